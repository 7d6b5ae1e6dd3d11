"""Positions that a journal's table splits over columns: RAh, RAm, RAs, DE-, DEd, DEm and DEs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from massdist.inputs.chunk import CHUNK_ROWS
from massdist.inputs.files import problem
from massdist.inputs.formats.base import FileTable, RowBlock, View, sample_labels, view_of
from massdist.inputs.formats.numbers import NotNumericError, as_floats, as_text
from massdist.inputs.names import USUAL, among, listing, simplify

_DEGREES = {
    "RA": {"rah": 15.0, "ram": 1 / 4, "radm": 1 / 40, "ras": 1 / 240, "rads": 1 / 2400},
    "Dec": {"ded": 1.0, "dem": 1 / 60, "dedm": 1 / 600, "des": 1 / 3600},
}
_SIGN_NAMES = ("de", "design", "desgn")
_MINUS = ("-", "−", "-1")


@dataclass(frozen=True, kw_only=True)
class WholeAngles(View):
    """With RA and Dec in degrees. `fields` are the columns of each, with their units in degrees."""

    fields: dict[str, dict[str, float]]
    sign: str | None  # the column of Dec's

    def _field(self, block: RowBlock, name: str, degrees: float) -> np.ndarray:
        try:
            return as_floats(block[name], decimal=self.decimal, scale=degrees)
        except NotNumericError as error:
            text = (
                f'column "{name}" holds {str(error.value)[:60]!r}, which is not a number. Mend it.'
            )
            raise problem(self.url, text) from None

    def _angle(self, block: RowBlock, name: str) -> np.ndarray:
        fields = [self._field(block, *field) for field in self.fields[name].items()]
        negative = np.signbit(fields[0])  # which −00 is too
        if self.sign and name == "Dec":
            marked = pc.is_in(as_text(block[self.sign]), pa.array(_MINUS))
            negative |= marked.to_numpy(zero_copy_only=False)
        return np.where(negative, -1, 1) * np.abs(fields).sum(axis=0)

    def read(self, names: Sequence[str], part: int, step: int = CHUNK_ROWS) -> Iterator[RowBlock]:
        sources = [own for name in names for own in self.fields.get(name, [name])]
        sources += [self.sign] if self.sign and "Dec" in names else []
        for block in self.stored.read(list(dict.fromkeys(sources)), part, step):
            yield {n: self._angle(block, n) if n in self.fields else block[n] for n in names}


def _holds_signs(table: FileTable, name: str) -> bool:
    held = sample_labels(table, name) - {""}
    return bool(held) and held <= {"+", "-", "−"}


def _sign_column(table: FileTable, held: dict[str, str]) -> str | None:
    """Without it, every southern object would be put in the north."""
    if named := [held[name] for name in _SIGN_NAMES if name in held]:
        return named[0]
    found = [name for name in table.names if _holds_signs(table, name)]
    if len(found) > 1:
        raise problem(
            table.url, f'any of {listing(found)} could be the sign of Dec. Name it "DE-".'
        )
    return found[0] if found else None


def with_whole_angles(table: FileTable) -> FileTable:
    """With columns RA and Dec, if it has them only in pieces."""
    held = {simplify(name).replace("dec", "de"): name for name in table.names}
    if not held.keys() >= {"rah", "ram", "ded"} or among(table.names, USUAL["ra"]):
        return table
    fields = {
        angle: {held[field]: size for field, size in sizes.items() if field in held}
        for angle, sizes in _DEGREES.items()
    }
    sign = _sign_column(table, held)
    return WholeAngles(
        **view_of(table, units=table.units | dict.fromkeys(fields, "deg")),
        names=(*fields, *(name for name in table.names if name != sign)),
        fields=fields,
        sign=sign,
    )
