"""HealSparse maps, presented as tables of NESTED pixels and their values.

The first HDU gives, for each coarse pixel, where its block of fine pixels lies in the second.
Block 0 is a placeholder for all the coarse pixels that are not covered.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from massdist.inputs.chunk import CHUNK_ROWS
from massdist.inputs.files import is_compressed, problem
from massdist.inputs.formats.base import Block, Table, count_parts, row_ranges
from massdist.inputs.formats.fits import Hdu, read_slab, verify_checksum
from massdist.inputs.formats.fits_table import FitsTable, fits_table


@dataclass(frozen=True, kw_only=True)
class SparseTable(Table):
    rows: int
    coverage: Hdu
    values: Hdu
    records: FitsTable | None  # for a map with several fields

    def read(self, names: Sequence[str], part: int, step: int = CHUNK_ROWS) -> Iterator[Block]:
        size = (self.header["NSIDE"] // self.coverage.header["NSIDE"]) ** 2
        coarse = self._coarse_pixels(size)
        fields = [name for name in names if name != "PIXEL"]
        sentinel = self.values.header.get("SENTINEL")
        primary = self.header.get("PRIMARY") if self.records else fields[0]
        primary = primary if primary in self.names else fields[0]  # it says which pixels are valid
        for start, block in self._stored(list(dict.fromkeys([primary, *fields])), part, step):
            first = block[primary]
            index = np.arange(start, start + len(first))
            used = coarse[index // size] >= 0
            if sentinel is not None:
                used &= first != np.array(sentinel).astype(first.dtype)
            index = index[used]
            pixels = coarse[index // size] * size + index % size
            yield {"PIXEL": pixels} | {name: block[name][used] for name in fields}

    def _coarse_pixels(self, size: int) -> np.ndarray:
        """The coarse pixel of each stored block, or −1."""
        shifts = read_slab(self.coverage, 0, self.coverage.shape[0]).astype(np.int64)
        blocks, remainders = np.divmod(shifts + np.arange(len(shifts)) * size, size)
        coarse = np.full(self.rows // size, -1)
        covered = np.flatnonzero(blocks)
        repeats = len(np.unique(blocks[covered])) < len(covered)
        if remainders.any() or blocks.min() < 0 or blocks.max() >= len(coarse) or repeats:
            raise problem(self.url, "its HealSparse coverage index is damaged. Copy it again.")
        coarse[blocks[covered]] = covered
        return coarse

    def _stored(self, fields: list[str], part: int, step: int) -> Iterator[tuple[int, Block]]:
        if self.records:
            start = self.records.first_row(part)
            for block in self.records.read(fields, part, step):
                yield start, block
                start += len(block[fields[0]])
            return
        if part == self.parts - 1:
            verify_checksum(self.values)
        if width := self.header.get("WWIDTH") if self.header.get("WIDEMASK") else 0:
            yield from self._any_bit(width, part, step)
            return
        length = self.values.shape[0]
        per_entry = self.rows // length
        for start, stop in row_ranges(length, self.parts, part, max(1, step // per_entry)):
            values = read_slab(self.values, start, stop).ravel()
            if self.values.header.get("BITPACK"):
                values = np.unpackbits(values.astype(np.uint8), bitorder="little")
            yield start * per_entry, {"VALUE": values}

    def _any_bit(self, width: int, part: int, step: int) -> Iterator[tuple[int, Block]]:
        """A wide mask has `width` bytes of flags for each pixel."""
        per_entry = math.prod(self.values.shape[1:])
        group = math.lcm(width, per_entry)  # whole pixels, and whole entries of the first axis
        entries, pixels = group // per_entry, group // width
        for start, stop in row_ranges(
            self.rows // pixels, self.parts, part, max(step // pixels, 1)
        ):
            flags = read_slab(self.values, start * entries, stop * entries).reshape(-1, width)
            yield start * pixels, {"VALUE": flags.any(axis=1).astype("u1")}


def sparse_table(coverage: Hdu, values: Hdu) -> SparseTable:
    url, header = values.url, values.header
    if coverage.shape != (12 * coverage.header["NSIDE"] ** 2,):
        raise problem(url, "its HealSparse coverage index does not fit its NSIDE. Copy it again.")
    records = fits_table(values) if values.is_table else None
    rows = (
        records.rows if records else math.prod(values.shape) * (8 if header.get("BITPACK") else 1)
    )
    rows //= header.get("WWIDTH", 1) if header.get("WIDEMASK") else 1
    return SparseTable(
        url=url,
        names=("PIXEL", *(records.names if records else ["VALUE"])),
        rows=rows,
        parts=1 if is_compressed(url) else count_parts(rows),
        header=header | {"ORDERING": "NESTED", "INDXSCHM": "EXPLICIT"},
        coverage=coverage,
        values=values,
        records=records,
    )
