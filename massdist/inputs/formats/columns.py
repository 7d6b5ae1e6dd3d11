"""A table as users name its columns: with partition keys, vectors' elements and whole angles."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from massdist.inputs.chunk import CHUNK_ROWS
from massdist.inputs.files import partition_keys
from massdist.inputs.formats.base import FileTable, RowBlock, View, view_of
from massdist.inputs.formats.numbers import Column, as_arrow, as_floats
from massdist.inputs.formats.split_angles import with_whole_angles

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
class NamedTable(View):
    constants: dict[str, str]

    def _source(self, name: str) -> tuple[str, int | None]:
        base, _, index = name.rpartition("[")
        return (name, None) if name in self.stored.names else (base, int(index[:-1]))

    def read(self, names: Sequence[str], part: int, step: int = CHUNK_ROWS) -> Iterator[RowBlock]:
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


@dataclass(frozen=True, kw_only=True)
class JoinedTable(View):
    """With the columns that only a `lender` has, whose rows are of the same galaxies."""

    lender: FileTable

    def read(self, names: Sequence[str], part: int, step: int = CHUNK_ROWS) -> Iterator[RowBlock]:
        own = [name for name in names if name in self.stored.names]
        lent = [name for name in names if name not in own]
        streams = [
            table.read(wanted, part, step)
            for table, wanted in ((self.stored, own), (self.lender, lent))
            if wanted
        ]
        for blocks in zip(*streams, strict=True):
            yield {name: column for block in blocks for name, column in block.items()}


def joined(table: FileTable, lender: FileTable) -> FileTable:
    """Both must be of one file and one length, so that they stream in the same blocks."""
    own = {name.lower() for name in table.names}
    names = (*table.names, *(name for name in lender.names if name.lower() not in own))
    linked = tuple(sorted({*table.linked, *lender.linked}))
    return JoinedTable(**view_of(table, linked=linked), names=names, lender=lender)


def with_all_columns(table: FileTable, keys: Mapping[str, str] | None = None) -> FileTable:
    """`keys` are further columns that have one value in the whole table."""
    table, keys = with_whole_angles(table), {**(keys or {}), **partition_keys(table.url)}
    constants = {name: value for name, value in keys.items() if name not in table.names}
    masks = {f"{name}.mask" for name in table.names} & set(table.names)
    if not (constants or masks or table.vectors):
        return table
    names, units = list(constants), dict(table.units)
    for name in (name for name in table.names if name not in masks):
        size = table.vectors.get(name, 0)
        own = [f"{name}[{n}]" for n in range(size)] if 0 < size <= MOST_ELEMENTS else [name]
        names += own
        units |= dict.fromkeys(own, table.units.get(name, ""))
    return NamedTable(**view_of(table, units=units), names=tuple(names), constants=constants)
