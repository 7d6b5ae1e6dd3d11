"""Exact draws from the posterior of one wavelet coefficient: a pair of truncated normals."""

import math

import numpy as np
from numpy.typing import NDArray

from massdist.kernels import compiled_exactly

Floats = NDArray[np.float64]


@compiled_exactly
def draw_coefficients(
    data: Floats,
    positive: Floats,
    row_scale: NDArray[np.int64],
    table: Floats,
    sigma: float,
    rng: np.random.Generator,
    out: Floats,
) -> None:
    """Draw each c from exp(−(c − data)²/2σ² − weight·|c|); it is above 0 with chance `positive`."""
    for i in range(data.shape[0]):
        weights = table[row_scale[i]]
        for j in range(data.shape[1]):
            chance = positive[i, j]
            side = 1.0 if chance == 1 or (chance > 0 and rng.random() < chance) else -1.0
            # |c|/σ is how far a unit normal, known to exceed `edge`, exceeds it.
            edge = weights[j] * sigma - side * data[i, j] / sigma
            if edge < -0.3:
                size = rng.standard_normal() - edge
                while size < 0:
                    size = rng.standard_normal() - edge
            else:
                rate = (edge + math.sqrt(edge * edge + 4)) / 2
                size = rng.standard_exponential() / rate
                while (edge + size - rate) ** 2 > 2 * rng.standard_exponential():
                    size = rng.standard_exponential() / rate
            out[i, j] = side * sigma * size
