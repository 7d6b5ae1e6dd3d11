"""Filling pixels that happen to hold no data."""

import numpy as np

from massdist.inference import fourier
from massdist.inference.arrays import Flags, Floats

ENOUGH = 0.02  # of a kernel's weight, on known pixels


def fill_gaps(values: Floats, known: Flags, wanted: Flags) -> Floats:
    """Give each `wanted` pixel that is not `known` the mean of the nearest known ones.

    `values` is one map or a stack of them. All other pixels become zero.
    """
    given = np.where(known, values, 0.0)
    filled, missing, width = given.copy(), wanted & ~known, 0.8
    while missing.any() and width < max(known.shape):
        weight = fourier.smooth(known.astype(float), width)
        reached = missing & (weight > ENOUGH)
        filled[..., reached] = fourier.smooth(given, width)[..., reached] / weight[reached]
        missing, width = missing & ~reached, 2 * width
    return filled
