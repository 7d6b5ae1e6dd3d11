"""Peaks and the greedy bounds, with every map searched and evaluated in full."""

import numpy as np
from scipy import ndimage

NEIGHBOURS = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], bool)


def peaks(heights, observed, owned=True):
    highest = ndimage.maximum_filter(heights, footprint=NEIGHBOURS)
    return (heights > highest) & ndimage.binary_erosion(observed, np.ones((3, 3))) & owned


def count(heights, threshold, observed, owned=True):
    return np.count_nonzero(peaks(heights, observed, owned) & (heights > threshold))


def edited_maps(heights, threshold, observed, owned=True, *, raising):
    """Each map that a bound visits after the MAP, until the peaks run out."""
    heights, tried = heights.copy(), np.zeros(heights.shape, bool)
    squared_radius = np.rint(ndimage.distance_transform_edt(heights > 0) ** 2)
    rows, cols = np.indices(heights.shape)
    while True:
        eligible = (heights > 0) & (heights <= threshold) if raising else heights > threshold
        eligible &= peaks(heights, observed, owned) & ~tried
        if not eligible.any():
            return
        first = np.where(eligible, -heights if raising else heights, np.inf).argmin()
        peak = np.unravel_index(first, heights.shape)
        aperture = (rows - peak[0]) ** 2 + (cols - peak[1]) ** 2 <= squared_radius[peak]
        if raising:
            tried[peak] = True
            factor = threshold * (1 + 1e-4) / heights[peak]
        else:
            factor = threshold / heights[aperture].max()
            while heights[aperture].max() * factor > threshold:
                factor = np.nextafter(factor, 0)
        heights[aperture] *= factor
        yield heights


def bound(kappa, objective, level, threshold, observed, owned=True, *, raising):
    """The most extreme count before the first map above `level`, and whether it is clipped."""
    mean = kappa[observed].mean()
    counts = [count(kappa - mean, threshold, observed, owned)]
    extreme = max if raising else min
    for heights in edited_maps(kappa - mean, threshold, observed, owned, raising=raising):
        if objective(heights + mean) > level:
            return extreme(counts), False
        counts.append(count(heights, threshold, observed, owned))
    return extreme(counts), True
