"""The smoothed κ at given points, summed from the shear about each, and so on no grid."""

import math
from collections.abc import Iterable

import numpy as np

from massdist.inference.arrays import Complexes, Floats
from massdist.inference.shear import Shear, precision
from massdist.kernels.gridding import add_to_apertures

REACH = 8.0  # smoothing lengths
# The filter's integral within that reach, in units of κ.
INTEGRAL = math.log(REACH**2 / 2) + np.euler_gamma - 1

Shapes = tuple[
    Floats, Floats, Complexes, Floats
]  # (2, n) places; weight; shear; one part's variance


def pixels_as_shapes(shear: Shear) -> Shapes:
    weight = precision(shear)[shear.mask]
    return np.array(np.nonzero(shear.mask), float), weight, shear.gamma[shear.mask], 1 / weight


def smoothed_at(points: Floats, sigmas: Floats, chunks: Iterable[Shapes]) -> tuple[Floats, Floats]:
    """κ smoothed by a Gaussian, less its mean within `REACH`, and its noise, at (n, 2) points."""
    sums = np.zeros((len(points), 3))
    for chunk in chunks if len(points) else ():
        add_to_apertures(sums, np.ascontiguousarray(points.T), sigmas, REACH, *chunk)
    scale = INTEGRAL / np.where(sums[:, 1] > 0, sums[:, 1], np.nan)
    return scale * sums[:, 0], scale * np.sqrt(sums[:, 2])
