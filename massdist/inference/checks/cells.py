"""The coarse grid on which the checks work: about one cell to a smoothing length."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len

from massdist.inference.arrays import Flags, Floats, Ints, Shape
from massdist.inference.posterior.field_grid import coarsening


@dataclass(frozen=True)
class Cells:
    """Each merges `factor` × `factor` pixels. `smoothing` is in cells."""

    shape: Shape
    factor: int
    smoothing: float

    @classmethod
    def over(cls, pixels: Shape, smoothing: float) -> "Cells":
        factor = coarsening(smoothing)
        shape = tuple(next_fast_len(math.ceil(side / factor), real=True) for side in pixels)
        return cls(shape, factor, smoothing / factor)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Of each cell's pixels, in one map or a stack of them."""
        total = np.zeros((*values.shape[:-2], *self.shape), np.result_type(values, float))
        for row, col in np.ndindex(self.factor, self.factor):
            part = values[..., row :: self.factor, col :: self.factor]
            total[..., : part.shape[-2], : part.shape[-1]] += part
        return total

    def means(self, values: Floats) -> Floats:
        """Of the pixels that are not NaN. A cell with none is NaN."""
        known = np.isfinite(values)
        counts = self.sums(known)
        return self.sums(np.where(known, values, 0)) / np.where(counts > 0, counts, np.nan)

    def mostly(self, flags: Flags) -> Flags:
        """The cells that are at least half as full as the fullest."""
        counts = self.sums(flags)
        return counts >= max(counts.max() / 2, 1)

    def of(self, rows: Ints, cols: Ints) -> Ints:
        """The flat index of each pixel's cell."""
        return rows // self.factor * self.shape[1] + cols // self.factor
