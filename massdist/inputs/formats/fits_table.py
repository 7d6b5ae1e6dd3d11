"""FITS tables, binary and ASCII, read by row range."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import IO

import numpy as np

from massdist.inputs.chunk import CHUNK_ROWS
from massdist.inputs.files import is_compressed, open_file, problem, read_exactly
from massdist.inputs.formats.base import FileTable, RowBlock, count_parts, row_ranges
from massdist.inputs.formats.fits import Hdu, physical, verify_checksum

_READ_BYTES = 2**24
_PAST_PADDING = 2880
_NUMERIC = {"L": "u1", "B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_BYTES = dict(zip("LBIJKEDACMPQ", (1, 1, 2, 4, 8, 4, 8, 1, 8, 16, 8, 16), strict=True))


@dataclass(frozen=True)
class _Field:
    number: int
    offset: int
    code: str  # the letter of its TFORM
    repeat: int  # the width, for text


@dataclass(frozen=True, kw_only=True)
class FitsTable(FileTable):
    """A row of the file may hold `repeat` values of each column, as in HEALPix maps."""

    rows: int
    repeat: int
    offset: int
    hdu: Hdu = field(repr=False, compare=False)
    fields: dict[str, _Field] = field(repr=False, compare=False)

    def read(self, names: Sequence[str], part: int, step: int = CHUNK_ROWS) -> Iterator[RowBlock]:
        width = self.header["NAXIS1"]
        stored_rows, stored_step = self.rows // self.repeat, max(1, step // self.repeat)
        with open_file(self.url) as file:
            for start, stop in row_ranges(stored_rows, self.parts, part, stored_step):
                file.seek(self.offset + start * width)
                stored = self._gather(file, names, stop - start)
                yield {name: self._decode(self.fields[name], stored[name]) for name in names}
            file.read(_PAST_PADDING)  # a compressed file's own check comes at its end
        if part == self.parts - 1:
            verify_checksum(self.hdu)

    def first_row(self, part: int) -> int:
        return self.rows // self.repeat * part // self.parts * self.repeat

    def _gather(self, file: IO[bytes], names: Sequence[str], rows: int) -> dict[str, np.ndarray]:
        """Pick columns out of a few megabytes at a time, as a row may be kilobytes wide."""
        width = self.header["NAXIS1"]
        types = {name: self._dtype(name) for name in names}
        each = {name: self.vectors.get(name, self.repeat) for name in names}
        columns = {n: np.empty((rows, each[n]), t.newbyteorder("=")) for n, t in types.items()}
        for start, stop in row_ranges(rows, 1, 0, max(1, _READ_BYTES // width)):
            data = read_exactly(file, (stop - start) * width)
            for name, dtype in types.items():
                shape, strides = (stop - start, each[name]), (width, dtype.itemsize)
                offset = self.fields[name].offset
                columns[name][start:stop] = np.ndarray(shape, dtype, data, offset, strides)
        return {n: values if n in self.vectors else values.ravel() for n, values in columns.items()}

    def _dtype(self, name: str) -> np.dtype:
        column = self.fields[name]
        if column.code == "A" and self.repeat == 1:
            return np.dtype(f"S{column.repeat}")
        if column.code in _NUMERIC and (column.repeat == self.repeat or name in self.vectors):
            return np.dtype(_NUMERIC[column.code])
        raise problem(
            self.url,
            f'column "{name}" does not hold one real number per row. '
            "Choose another in input.columns.",
        )

    def _decode(self, column: _Field, stored: np.ndarray) -> np.ndarray:
        scale, zero, null = (
            self.header.get(f"{key}{column.number}", default)
            for key, default in (("TSCAL", 1), ("TZERO", 0), ("TNULL", None))
        )
        if column.code == "L":
            return np.where(stored == 0, np.nan, stored == ord("T"))
        if column.code != "A":
            return physical(stored, scale, zero, null)
        if (scale, zero) != (1, 0):
            raise problem(self.url, "has scaled text columns. Save it as a binary table.")
        if null is None:
            return stored
        return np.where(np.char.strip(stored) == str(null).strip().encode(), b"", stored)


def fits_table(hdu: Hdu) -> FitsTable:
    header = hdu.header
    fields = _ascii_fields(hdu) if header["XTENSION"] == "TABLE" else _binary_fields(hdu)
    names = tuple(str(header.get(f"TTYPE{f.number}") or f"col{f.number}") for f in fields)
    units = [str(header.get(f"TUNIT{f.number}", "")) for f in fields]
    repeat = min((f.repeat for f in fields if f.code in _NUMERIC and f.repeat), default=1)
    rows = header["NAXIS2"] * repeat
    return FitsTable(
        url=hdu.url,
        label=hdu.name,
        names=names,
        rows=rows,
        parts=1 if is_compressed(hdu.url) else min(count_parts(rows), max(1, header["NAXIS2"])),
        units=dict(zip(names, units, strict=True)),
        header=header,
        repeat=repeat,
        offset=hdu.offset,
        hdu=hdu,
        vectors={
            n: f.repeat
            for n, f in zip(names, fields, strict=True)
            if f.code in _NUMERIC and repeat == 1 < f.repeat
        }
        | {n: 0 for n, f in zip(names, fields, strict=True) if f.code in "PQ"},
        fields=dict(zip(names, fields, strict=True)),
    )


def _binary_fields(hdu: Hdu) -> list[_Field]:
    fields, offset = [], 0
    for number in range(1, hdu.header["TFIELDS"] + 1):
        count, code = _form(hdu, number, r"(\d*)([LXBIJKAEDCMPQ])")
        repeat = int(count or 1)
        fields.append(_Field(number, offset, code, repeat))
        offset += -(-repeat // 8) if code == "X" else repeat * _BYTES[code]
    if offset != hdu.header["NAXIS1"]:
        raise ValueError("the widths of its columns do not add up to NAXIS1")
    return fields


def _ascii_fields(hdu: Hdu) -> list[_Field]:
    return [
        _Field(n, hdu.header[f"TBCOL{n}"] - 1, "A", int(_form(hdu, n, r"[AIFED](\d+)")[0]))
        for n in range(1, hdu.header["TFIELDS"] + 1)
    ]


def _form(hdu: Hdu, number: int, pattern: str) -> tuple[str, ...]:
    form = re.match(pattern, str(hdu.header.get(f"TFORM{number}", "")).strip().upper())
    if not form:
        raise ValueError(f"the FITS card TFORM{number} is missing or malformed")
    return form.groups()
