"""A table as users name its columns: with partition keys, vectors' elements, and masks applied."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from massdist.inputs.chunk import CHUNK_ROWS
from massdist.inputs.files import partition_keys
from massdist.inputs.formats.base import Block, Table
from massdist.inputs.numbers import Column, as_arrow, as_floats

MOST_ELEMENTS = 64


def _element(column: Column, index: int) -> Column:
    if isinstance(column, np.ndarray):
        return column.reshape(len(column), -1)[:, index]
    return pc.list_element(column, index)


def _blanked(column: Column, mask: Column) -> Column:
    """Astropy saves a masked column's values as they are, and the mask beside them."""
    if not (hidden := as_floats(mask) == 1).any():
        return column
    return pc.if_else(hidden, None, as_arrow(column))


@dataclass(frozen=True, kw_only=True)
class NamedTable(Table):
    stored: Table
    constants: dict[str, str]

    def first_row(self, part: int) -> int:
        return self.stored.first_row(part)

    def _source(self, name: str) -> tuple[str, int | None]:
        base, _, index = name.rpartition("[")
        return (name, None) if name in self.stored.names else (base, int(index[:-1]))

    def read(self, names: Sequence[str], part: int, step: int = CHUNK_ROWS) -> Iterator[Block]:
        sources = {name: self._source(name) for name in names if name not in self.constants}
        bases = [base for base, _ in sources.values()] or [self.stored.names[0]]
        masks = [f"{base}.mask" for base in bases if f"{base}.mask" in self.stored.names]
        for stored in self.stored.read(list(dict.fromkeys(bases + masks)), part, step):
            rows, block = len(stored[bases[0]]), {}
            for name in names:
                if name in self.constants:
                    block[name] = pa.repeat(self.constants[name], rows)
                    continue
                base, index = sources[name]
                parts = [stored[key] for key in (base, f"{base}.mask") if key in stored]
                parts = parts if index is None else [_element(each, index) for each in parts]
                block[name] = _blanked(*parts) if len(parts) == 2 else parts[0]
            yield block


def with_all_columns(table: Table) -> Table:
    constants = {k: v for k, v in partition_keys(table.url).items() if k not in table.names}
    masks = {f"{name}.mask" for name in table.names} & set(table.names)
    if not (constants or masks or table.vectors):
        return table
    names, units = list(constants), dict(table.units)
    for name in (name for name in table.names if name not in masks):
        size = table.vectors.get(name, 0)
        own = [f"{name}[{n}]" for n in range(size)] if 0 < size <= MOST_ELEMENTS else [name]
        names += own
        units |= dict.fromkeys(own, table.units.get(name, ""))
    common = {
        key: getattr(table, key) for key in ("url", "label", "rows", "parts", "decimal", "linked")
    }
    return NamedTable(**common, names=tuple(names), units=units, stored=table, constants=constants)
