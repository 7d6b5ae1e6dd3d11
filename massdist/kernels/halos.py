"""Halos added to a periodic map."""

import numpy as np
from numpy.typing import NDArray

from massdist.kernels import compiled


@compiled
def add_halo(
    kappa: NDArray[np.float64], row: float, col: float, width: float, height: float, reach: int
) -> None:
    """height·(1 + r²/width²)^(−3/2), over a square of 2·reach + 1 pixels."""
    cols = np.arange(int(col) - reach, int(col) + reach + 1)
    across, places = 1 + ((cols - col) / width) ** 2, cols % kappa.shape[1]
    for i in range(int(row) - reach, int(row) + reach + 1):
        line, down = kappa[i % kappa.shape[0]], ((i - row) / width) ** 2
        for j in range(cols.size):
            line[places[j]] += height / ((down + across[j]) * np.sqrt(down + across[j]))
