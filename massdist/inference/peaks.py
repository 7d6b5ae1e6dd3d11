"""Peaks: pixels strictly higher than their eight neighbours."""

import numpy as np
from numpy.typing import ArrayLike

from massdist.errors import InputError
from massdist.inference.arrays import Flags, Floats, Ints, flag_map, real_map, real_numbers
from massdist.kernels.peaks import mark_peaks


def countable_pixels(footprint: Flags, owned: ArrayLike | None = None) -> Flags:
    """Where a peak may be: owned, with all nine pixels inside the map and the footprint."""
    across = footprint[:, :-2] & footprint[:, 1:-1] & footprint[:, 2:]
    countable = np.zeros_like(footprint)
    countable[1:-1, 1:-1] = across[:-2] & across[1:-1] & across[2:]
    return countable if owned is None else countable & flag_map(owned, "owned", footprint.shape)


def peak_indices(heights: Floats, countable: Flags) -> Ints:
    """Flat indices, in rising order."""
    return np.flatnonzero(mark_peaks(heights, countable))


def counts_above(heights: Floats, countable: Flags, thresholds: ArrayLike) -> Ints:
    values = np.sort(heights.ravel()[peak_indices(heights, countable)])
    return values.size - np.searchsorted(values, np.atleast_1d(thresholds), side="right")


def count_peaks(kappa: ArrayLike, thresholds: ArrayLike, mask: ArrayLike | None = None) -> Ints:
    """The number of peaks in a map above each threshold.

    A peak is a pixel that is higher than its eight neighbours, all of which are observed.

    Parameters
    ----------
    kappa : array_like
        The map, by row and column.
    thresholds : float or array_like
        Heights in κ, above the mean of the observed pixels.
    mask : array_like of bool, optional
        True where the map was observed. By default, everywhere.

    Returns
    -------
    ndarray of int
        A count for each threshold.

    Examples
    --------
    >>> kappa = np.zeros((16, 16))
    >>> kappa[4, 4], kappa[10, 12] = 0.1, 0.3
    >>> md.count_peaks(kappa, [0.05, 0.2])
    array([2, 1])
    """
    field = real_map(kappa, "kappa")
    observed = np.ones(field.shape, bool) if mask is None else flag_map(mask, "mask", field.shape)
    values = real_numbers(thresholds, "thresholds")
    if np.isnan(values).any():
        raise InputError("thresholds must be values of κ, not NaN")
    if not observed.any():
        raise InputError("the mask leaves no pixel. It must be True where κ was observed")
    return counts_above(field - field.mean(where=observed), countable_pixels(observed), values)
