"""The area that a survey covers, given pixels that may be empty by chance or finely masked."""

import math
from collections.abc import Callable

import numpy as np
from scipy.fft import dctn, idctn

from massdist.inference.arrays import Flags, Floats

OCCUPIED_UNDER_KERNEL = 40  # enough that chance gaps do not pass for holes
LEAST_DEPTH = 0.16  # of the usual share of pixels with data
PASSES = 3


def _smoother(values: np.ndarray) -> Callable[[float], Floats]:
    """Gaussian smoothing that mirrors the map at its edges, so that nothing wraps round."""
    modes = dctn(values.astype(float))

    def smoothed(sigma: float) -> Floats:
        down, along = (np.exp(-((np.pi * sigma * np.arange(n) / n) ** 2) / 2) for n in modes.shape)
        return idctn(modes * down[:, None] * along)

    return smoothed


def _neighbour_share(seen: Flags) -> float:
    """How often the pixel beside one with data has data too. It holds for a thin strip as well."""
    pairs = max((seen[1:] & seen[:-1]).sum(), (seen[:, 1:] & seen[:, :-1]).sum())
    return float(pairs / seen.sum())


def footprint_of(seen: Flags, smoothing: float) -> Flags:
    """Where at least half the local share of pixels has data, seen at the smoothing scale."""
    if seen.all() or not seen.any():
        return seen.copy()
    occupancy = _smoother(seen)
    usual = max(float(np.median(occupancy(4 * max(smoothing, 1))[seen])), _neighbour_share(seen))
    for _ in range(PASSES):
        chance = math.sqrt(OCCUPIED_UNDER_KERNEL * max(1 - usual, 0) / (4 * math.pi * usual))
        scale = max(smoothing, chance, 1)
        share = occupancy(scale)
        # Edges drag the share down, so it is measured well inside them.
        inner = _smoother(share >= LEAST_DEPTH * usual)(scale) > 0.97
        if seen[inner].any():
            usual = float(seen[inner].mean())
    filled, extent = (_smoother(flags)(2 * scale) for flags in (seen & inner, inner))
    local = (filled + 0.02 * usual) / (extent + 0.02)  # the usual share, far from any inner pixel
    return share >= np.maximum(local / 2, LEAST_DEPTH * usual)
