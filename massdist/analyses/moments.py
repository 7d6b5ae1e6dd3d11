"""The mean and deviation maps of several chains, which keep only running sums."""

from collections.abc import Iterable

import numpy as np

from massdist.inference.arrays import Floats
from massdist.store.maps import Maps


def pooled_moments(chains: Iterable[Maps], samples: int) -> tuple[Floats, Floats]:
    """From each chain's `sum` and `sum_of_squares`. `samples` counts those of all chains."""
    total = squares = np.zeros(())
    for maps in chains:
        total, squares = total + maps["sum"], squares + maps["sum_of_squares"]
    variance = np.maximum(squares - total**2 / samples, 0) / (samples - 1)
    return total / samples, np.sqrt(variance)
