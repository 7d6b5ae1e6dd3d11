"""A HEALPix mask, streamed as tiles of bits. A fine one has far too many pixels to list."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from massdist.inputs.chunk import CHUNK_ROWS, Chunk
from massdist.inputs.files import is_compressed, reading
from massdist.inputs.formats.base import count_parts, row_ranges
from massdist.inputs.formats.sparse import SparseTable
from massdist.inputs.maps.cleaning import clean_layers
from massdist.inputs.maps.healpix import HealpixMap
from massdist.sky.tiles import LARGEST_SHIFT, Tiles, filled_tiles, tiles_of

CHUNK_PIXELS, PART_PIXELS = 2**25, 2**27
JUDGED_AT_ONCE = CHUNK_ROWS // 4  # pixels, each of which is then a double
SMALLEST_BLOCK = 1024  # pixels. HealSparse blocks any smaller are not worth keeping as tiles


@dataclass(frozen=True)
class TiledMask:
    """Its chunks have the columns "numbers" and "bits", which make `Tiles` of what it marks."""

    mask: HealpixMap

    @property
    def url(self) -> str:
        return self.mask.url

    @property
    def urls(self) -> tuple[str, ...]:
        return self.mask.urls

    @property
    def _sparse(self) -> SparseTable | None:
        """The file, if it is laid out in tiles already."""
        table = self.mask.files[0].pixels.table
        if isinstance(table, SparseTable) and not table.records and table.block >= SMALLEST_BLOCK:
            return table
        return None

    @property
    def parts(self) -> int:
        if (table := self._sparse) is None:
            return self.mask.parts
        if is_compressed(self.url):
            return 1
        return min(count_parts(table.rows, PART_PIXELS), table.rows // table.block)

    def read(self, part: int) -> Iterator[Chunk]:
        if table := self._sparse:
            with reading(self.url):
                yield from self._from_blocks(table, part)
            return
        for chunk in self.mask.read(part):
            yield _as_chunk(tiles_of(chunk.columns["pixel"]), chunk.dropped, chunk.warnings)

    def _from_blocks(self, table: SparseTable, part: int) -> Iterator[Chunk]:
        coarse, size = table.coarse_pixels(), min(table.block, 1 << LARGEST_SHIFT)
        inner = np.arange(table.block // size)
        blocks_in_chunk = max(CHUNK_PIXELS // table.block, 1)
        blocks_at_once = max(JUDGED_AT_ONCE // table.block, 1)
        with table.opened(last=part == self.parts - 1) as stored:
            for start, stop in row_ranges(len(coarse), self.parts, part, blocks_in_chunk):
                judge = _Judge(self.mask, table)
                step = blocks_in_chunk if table.is_bit_packed else blocks_at_once
                bits = [
                    judge.marked(stored(first * table.block, min(first + step, stop) * table.block))
                    for first in range(start, stop, step)
                ]
                numbers = (coarse[start:stop, None] * inner.size + inner).ravel()
                rows, used = np.concatenate(bits).reshape(-1, size // 8), numbers >= 0
                rows[~used] = 0  # of the placeholder
                yield _as_chunk(filled_tiles(numbers, rows), judge.dropped, tuple(judge.warnings))


class _Judge:
    """Turns a HealSparse file's values into bits, and keeps account of those left out."""

    def __init__(self, mask: HealpixMap, table: SparseTable) -> None:
        self._mask, self._table = mask, table
        self.dropped: Counter[str] = Counter()
        self.warnings: set[str] = set()

    def _kept(self, values: np.ndarray) -> np.ndarray:
        valid = self._table.is_valid(values)
        layers = {"mask": self._mask.files[0].pixels.as_values(values[valid])}
        _, sieve, warnings = clean_layers(self._mask.url, layers, self._mask.cleaning)
        self.dropped.update(sieve.dropped)
        self.warnings.update(warnings)
        valid[valid] = sieve.kept
        return valid

    def marked(self, stored: np.ndarray) -> np.ndarray:
        if self._table.is_bit_packed:  # a clear bit is below any threshold
            return stored * np.uint8(self._kept(np.ones(1, np.uint8)).item())
        pieces = (stored[at : at + JUDGED_AT_ONCE] for at in range(0, stored.size, JUDGED_AT_ONCE))
        return np.concatenate([np.packbits(self._kept(p), bitorder="little") for p in pieces])


def _as_chunk(tiles: Tiles, dropped: dict[str, int], warnings: tuple[str, ...]) -> Chunk:
    return Chunk(vars(tiles), dict(dropped), {"rows": float(tiles.count)}, warnings)
