"""Total-variation smoothing of the observed pixels of a map."""

import numpy as np
from numpy.typing import NDArray

from massdist.kernels import compiled

Floats = NDArray[np.float64]


@compiled
def _add_divergence(image: Floats, field: Floats, out: Floats) -> None:
    for i in range(image.shape[0]):
        for j in range(image.shape[1]):
            total = image[i, j] + field[0, i, j] + field[1, i, j]
            out[i, j] = total - (field[0, i - 1, j] + field[1, i, j - 1])  # the last links are zero


@compiled
def smooth_by_variation(
    image: Floats, links: NDArray[np.bool_], weight: float, steps: int
) -> Floats:
    """argmin ½‖u − image‖² + weight·TV(u), by accelerated projection on the dual.

    `links[axis]` is True where a pixel's difference from the next along that axis counts.
    """
    rows, cols = image.shape
    dual, ahead, result = np.zeros(links.shape), np.zeros(links.shape), np.empty(image.shape)
    for step in range(1, steps + 1):
        _add_divergence(image, ahead, result)
        momentum = (step - 1) / (step + 2)
        for i in range(rows):
            here, below = result[i], result[min(i + 1, rows - 1)]
            for j in range(cols):
                y = ahead[0, i, j] + links[0, i, j] * (below[j] - here[j]) / 8
                x = ahead[1, i, j] + links[1, i, j] * (here[min(j + 1, cols - 1)] - here[j]) / 8
                shrink = weight / max(np.sqrt(y * y + x * x), weight)
                y, x = y * shrink, x * shrink
                ahead[0, i, j] = y + momentum * (y - dual[0, i, j])
                ahead[1, i, j] = x + momentum * (x - dual[1, i, j])
                dual[0, i, j], dual[1, i, j] = y, x
    _add_divergence(image, dual, result)
    return result
