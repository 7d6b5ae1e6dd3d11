"""HealSparse maps, presented as tables of NESTED pixels and their values.

The first HDU gives, for each coarse pixel, where its block of fine pixels lies in the second.
Block 0 is a placeholder for all the coarse pixels that are not covered.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from massdist.inputs.chunk import CHUNK_ROWS
from massdist.inputs.files import is_compressed, problem
from massdist.inputs.formats.base import FileTable, RowBlock, count_parts, row_ranges
from massdist.inputs.formats.fits import Hdu, opened_image, read_slab, verify_checksum
from massdist.inputs.formats.fits_table import FitsTable, fits_table


@dataclass(frozen=True, kw_only=True)
class SparseTable(FileTable):
    rows: int
    coverage: Hdu
    values: Hdu
    records: FitsTable | None  # for a map with several fields

    @property
    def block(self) -> int:
        """The pixels in a coarse one."""
        return int(self.header["NSIDE"] // self.coverage.header["NSIDE"]) ** 2

    @property
    def is_bit_packed(self) -> bool:
        return bool(self.header.get("BITPACK"))

    def read(self, names: Sequence[str], part: int, step: int = CHUNK_ROWS) -> Iterator[RowBlock]:
        size, coarse = self.block, self.coarse_pixels()
        fields = [name for name in names if name != "PIXEL"]
        primary = self.header.get("PRIMARY") if self.records else fields[0]
        primary = primary if primary in self.names else fields[0]  # it says which pixels are valid
        for start, block in self._stored(list(dict.fromkeys([primary, *fields])), part, step):
            index = np.arange(start, start + len(block[primary]))
            used = (coarse[index // size] >= 0) & self.is_valid(block[primary])
            index = index[used]
            pixels = coarse[index // size] * size + index % size
            yield {"PIXEL": pixels} | {name: block[name][used] for name in fields}

    def is_valid(self, values: np.ndarray) -> np.ndarray:
        if (sentinel := self.header.get("SENTINEL")) is None:
            return np.ones(values.shape, bool)
        return values != np.array(sentinel).astype(values.dtype)

    def coarse_pixels(self) -> np.ndarray:
        """The coarse pixel of each stored block, or −1."""
        shifts = read_slab(self.coverage, 0, self.coverage.shape[0]).astype(np.int64)
        blocks, remainders = np.divmod(shifts + np.arange(len(shifts)) * self.block, self.block)
        coarse = np.full(self.rows // self.block, -1)
        covered = np.flatnonzero(blocks)
        repeats = len(np.unique(blocks[covered])) < len(covered)
        if remainders.any() or blocks.min() < 0 or blocks.max() >= len(coarse) or repeats:
            raise problem(self.url, "its HealSparse coverage index is damaged. Copy it again.")
        coarse[blocks[covered]] = covered
        return coarse

    @contextmanager
    def opened(self, *, last: bool) -> Iterator[Callable[[int, int], np.ndarray]]:
        """What reads the stored pixels from a start to a stop; eight to a byte, if bit-packed.

        Whoever reads the `last` part verifies the checksum.
        """
        if last:
            verify_checksum(self.values)
        width = self.header.get("WWIDTH", 1) if self.header.get("WIDEMASK") else 0
        per_entry = math.prod(self.values.shape[1:])

        def stored(start: int, stop: int) -> np.ndarray:
            start, stop = (
                n // 8 if self.is_bit_packed else n * (width or 1) for n in (start, stop)
            )
            entry = start // per_entry
            values = slab(entry, -(-stop // per_entry)).ravel()
            values = values[start - entry * per_entry : stop - entry * per_entry]
            if width:  # a wide mask has that many bytes of flags for each pixel
                return np.asarray(values.reshape(-1, width).any(axis=1), np.uint8)
            return values.astype(np.uint8, copy=False) if self.is_bit_packed else values

        with opened_image(self.values) as slab:
            yield stored

    def _stored(self, fields: list[str], part: int, step: int) -> Iterator[tuple[int, RowBlock]]:
        if self.records:
            start = self.records.first_row(part)
            for block in self.records.read(fields, part, step):
                yield start, block
                start += len(block[fields[0]])
            return
        unit = 8 if self.is_bit_packed else 1
        with self.opened(last=part == self.parts - 1) as stored:
            for start, stop in row_ranges(
                self.rows // unit, self.parts, part, max(step // unit, 1)
            ):
                values = stored(start * unit, stop * unit)
                if self.is_bit_packed:
                    values = np.unpackbits(values, bitorder="little")
                yield start * unit, {"VALUE": values}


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
