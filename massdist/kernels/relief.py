"""The lie of a map's land: where going uphill leads, and the saddles between its peaks."""

import numpy as np
from numpy.typing import NDArray

from massdist.kernels import compiled_exactly
from massdist.kernels.peaks import climb, refine_peak

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


@compiled_exactly
def summits(values: Floats, pixels: Ints) -> Floats:
    """The sub-pixel row and column, and the height, reached by going uphill from each pixel."""
    found = np.empty((len(pixels), 3))
    for n in range(len(pixels)):
        row, col = climb(values, pixels[n, 0], pixels[n, 1])
        found[n, 0], found[n, 1] = refine_peak(values, row, col)
        found[n, 2] = values[row, col]
    return found


@compiled_exactly
def _top_of(leads_to: Ints, pixel: int) -> int:
    while leads_to[pixel] != pixel:
        leads_to[pixel] = leads_to[leads_to[pixel]]
        pixel = leads_to[pixel]
    return pixel


@compiled_exactly
def saddles(values: Floats, descending: Ints, peaks: NDArray[np.bool_]) -> tuple[Floats, Ints]:
    """For each of `peaks`, the highest saddle that leads to a higher one, and that one's index.

    Only the pixels of `descending`, which is sorted by height, may be crossed. Both results are
    flat maps. They hold 0 and −1 where there is no such saddle.
    """
    (rows, cols), heights = values.shape, values.ravel()
    leads_to, higher = np.full(heights.size, -1), np.full(heights.size, -1)
    saddle, standing = np.zeros(heights.size), np.where(peaks.ravel(), heights, -np.inf)
    for pixel in descending:
        leads_to[pixel] = own = pixel
        row, col = divmod(pixel, cols)
        for i in range(max(row - 1, 0), min(row + 2, rows)):
            for j in range(max(col - 1, 0), min(col + 2, cols)):
                if leads_to[i * cols + j] < 0:
                    continue
                other = _top_of(leads_to, i * cols + j)
                if other != own:
                    low, own = (own, other) if standing[own] <= standing[other] else (other, own)
                    leads_to[low], higher[low], saddle[low] = own, own, heights[pixel]
    return saddle, higher
