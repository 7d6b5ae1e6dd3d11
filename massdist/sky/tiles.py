"""Sets of NESTED HEALPix pixels, as tiles that hold one bit for each pixel."""

from dataclasses import dataclass

import numpy as np

from massdist.sky.healpix import Ints

LARGEST_SHIFT, SMALLEST_SHIFT = 18, 4  # a tile has 2^shift pixels: at most 512 × 512
_BITS_FOR_EACH_PIXEL = 64  # the most that a scattered set may take


@dataclass(frozen=True, eq=False)
class Tiles:
    """A row of `bits`, lowest first, for each of the tiles' rising `numbers`. None is empty."""

    numbers: Ints
    bits: np.ndarray

    @property
    def shift(self) -> int:
        """Pixel p lies in the tile p >> shift."""
        return (8 * self.bits.shape[1]).bit_length() - 1

    @property
    def count(self) -> int:
        return int(np.bitwise_count(self.bits).sum())

    def cells(self, shift: int) -> Ints:
        """The coarser pixels, each of 2^shift of these, that hold any."""
        if (finer := self.shift - shift) <= 0:
            return np.unique(self.numbers >> -finer)
        values = self.bits if shift > 3 else np.unpackbits(self.bits, axis=1, bitorder="little")
        tile, cell = np.nonzero(values.reshape(len(values), 1 << finer, -1).any(axis=2))
        return (self.numbers[tile] << finer) + cell


def filled_tiles(numbers: Ints, bits: np.ndarray) -> Tiles:
    """From tiles in any order, some of which may be empty."""
    kept = np.flatnonzero(bits.any(axis=1))
    kept = kept[np.argsort(numbers[kept])]
    return Tiles(numbers[kept], bits[kept])


def tiles_of(pixels: Ints) -> Tiles:
    """In the largest tiles that waste little room."""
    pixels = np.sort(pixels)
    for shift in range(LARGEST_SHIFT, SMALLEST_SHIFT - 1, -2):
        starts = np.diff(pixels >> shift, prepend=-1) > 0
        if np.count_nonzero(starts) << shift <= _BITS_FOR_EACH_PIXEL * pixels.size:
            break
    numbers = pixels[starts] >> shift
    bits = np.zeros((numbers.size, 1 << (shift - 3)), np.uint8)
    within = pixels % (1 << shift)
    np.bitwise_or.at(bits, (np.cumsum(starts) - 1, within >> 3), (1 << (within & 7)).astype("u1"))
    return Tiles(numbers, bits)


def is_set(bits: np.ndarray, within: Ints) -> np.ndarray:
    """Whether one tile holds these pixels, counted from its first."""
    return ((bits[within >> 3] >> (within & 7)) & 1).astype(bool)
