"""A table as users name its columns: with partition keys, vectors' elements and whole angles."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from massdist.inputs.chunk import CHUNK_ROWS
from massdist.inputs.files import partition_keys
from massdist.inputs.formats.base import Block, Table
from massdist.inputs.names import USUAL, among
from massdist.inputs.numbers import Column, as_arrow, as_floats, as_text

MOST_ELEMENTS = 64
# How journals split a position: each field's name, and its size in degrees. 0 marks the sign.
_SPLIT_ANGLES = {
    "RA": {"rah": 15, "ram": 1 / 4, "radm": 1 / 40, "ras": 1 / 240, "rads": 1 / 2400},
    "Dec": {"de-": 0, "de_": 0, "design": 0, "ded": 1, "dem": 1 / 60, "dedm": 1 / 600}
    | {"des": 1 / 3600},
}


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
class _View(Table):
    """The rows of another table."""

    stored: Table

    def first_row(self, part: int) -> int:
        return self.stored.first_row(part)

    def all_zero(self, names: Sequence[str]) -> set[str]:
        return self.stored.all_zero(names)


def _view_of(table: Table, **changes: Any) -> dict[str, Any]:
    shared = ("url", "label", "rows", "parts", "decimal", "linked", "units", "vectors")
    return {key: getattr(table, key) for key in shared} | {"stored": table} | changes


@dataclass(frozen=True, kw_only=True)
class NamedTable(_View):
    constants: dict[str, str]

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


@dataclass(frozen=True, kw_only=True)
class WholeAngles(_View):
    """With RA and Dec in degrees, put together from `fields`: their columns, with their sizes."""

    fields: dict[str, dict[str, float]]

    def _angle(self, block: Block, name: str) -> np.ndarray:
        fields = self.fields[name]
        whole, *parts = (
            as_floats(block[column], decimal=self.decimal, scale=size)
            for column, size in fields.items()
            if size
        )
        negative = np.signbit(whole)  # which −00 is too
        for sign in (column for column, size in fields.items() if not size):
            marked = pc.is_in(as_text(block[sign]), pa.array(["-", "−", "-1"]))
            negative |= marked.to_numpy(zero_copy_only=False)
        # A journal leaves the seconds blank where a position is rough.
        return np.where(negative, -1, 1) * (np.abs(whole) + np.nansum(np.abs(parts), axis=0))

    def read(self, names: Sequence[str], part: int, step: int = CHUNK_ROWS) -> Iterator[Block]:
        sources = dict.fromkeys(own for name in names for own in self.fields.get(name, [name]))
        for block in self.stored.read(list(sources), part, step):
            yield {n: self._angle(block, n) if n in self.fields else block[n] for n in names}


@dataclass(frozen=True, kw_only=True)
class JoinedTable(_View):
    """With the columns that only a `lender` has, whose rows are of the same galaxies."""

    lender: Table

    def read(self, names: Sequence[str], part: int, step: int = CHUNK_ROWS) -> Iterator[Block]:
        own = [name for name in names if name in self.stored.names]
        lent = [name for name in names if name not in own]
        streams = [
            table.read(wanted, part, step)
            for table, wanted in ((self.stored, own), (self.lender, lent))
            if wanted
        ]
        for blocks in zip(*streams, strict=True):
            yield {name: column for block in blocks for name, column in block.items()}


def joined(table: Table, lender: Table) -> Table:
    """Both must be of one file and one length, so that they stream in the same blocks."""
    own = {name.lower() for name in table.names}
    names = (*table.names, *(name for name in lender.names if name.lower() not in own))
    linked = tuple(sorted({*table.linked, *lender.linked}))
    return JoinedTable(**_view_of(table, linked=linked), names=names, lender=lender)


def with_whole_angles(table: Table) -> Table:
    """With columns RA and Dec, if it has them only as a journal's RAh, RAm, RAs and so on."""
    held = {name.lower().replace("dec", "de"): name for name in table.names}
    if not held.keys() >= {"rah", "ram", "ded"} or among(table.names, USUAL["ra"]):
        return table
    fields = {
        angle: {held[field]: float(size) for field, size in sizes.items() if field in held}
        for angle, sizes in _SPLIT_ANGLES.items()
    }
    units = table.units | dict.fromkeys(fields, "deg")
    names = (*fields, *table.names)
    return WholeAngles(**_view_of(table, units=units), names=names, fields=fields)


def with_all_columns(table: Table) -> Table:
    table = with_whole_angles(table)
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
    return NamedTable(**_view_of(table, units=units), names=tuple(names), constants=constants)
