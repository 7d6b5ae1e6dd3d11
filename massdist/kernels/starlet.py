"""The undecimated B3-spline (starlet) transform, fused with the penalty on its bands."""

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from massdist.kernels import compiled

Floats = NDArray[np.float64]


@compiled
def _blur_row(image: Floats, i: int, step: int, line: Floats, out: Floats) -> None:
    """Row i of `image` filtered by [1 4 6 4 1]/16 along both axes, with taps `step` apart."""
    rows, cols = image.shape
    a, b, c = image[(i - 2 * step) % rows], image[(i - step) % rows], image[i]
    d, e = image[(i + step) % rows], image[(i + 2 * step) % rows]
    s = uint64(step)
    s2, s3, s4 = s + s, s + s + s, s + s + s + s
    for j in range(uint64(cols)):
        line[s2 + j] = a[j] + e[j] + 4 * (b[j] + d[j]) + 6 * c[j]
    for j in range(s2):
        line[j] = line[uint64(cols) + j]
        line[uint64(cols) + s2 + j] = line[s2 + j]
    for j in range(uint64(cols)):
        total = line[j] + line[j + s4] + 4 * (line[j + s] + line[j + s3]) + 6 * line[j + s2]
        out[j] = total * (1 / 256)


@compiled
def penalise_bands(
    kappa: Floats, curvature: Floats, corner: Floats, smooth: Floats, slopes: Floats
) -> float:
    """Sum the penalty over every band, leaving its derivative in `slopes`.

    A coefficient w costs ½·curvature·w² below `corner`, and goes on in a straight line above it.
    `smooth` is two maps of workspace. The widest filter's half-width must fit inside the map.
    """
    rows, cols = kappa.shape
    last = curvature.size - 1
    line = np.empty(cols + 4 * 2**last)
    nothing = np.zeros(cols)
    total = 0.0
    current = kappa
    for band in range(last + 1):
        following = smooth[band % 2]
        weight, limit = curvature[band], corner[band]
        for i in range(rows):
            fine, coarse, slope = current[i], nothing, slopes[band, i]
            if band < last:
                coarse = following[i]
                _blur_row(current, i, 2**band, line, coarse)
            for j in range(cols):
                value = fine[j] - coarse[j]
                capped = min(value, limit)
                slope[j] = weight * capped
                total += weight * capped * (value - 0.5 * capped)
        current = following
    return total


@compiled
def add_band_gradient(slopes: Floats, gradient: Floats) -> None:
    """Add the adjoint transform of `slopes` to `gradient`. Overwrites `slopes`."""
    bands, rows, cols = slopes.shape
    line, blurred = np.empty(cols + 4 * 2**bands), np.empty(cols)
    for band in range(bands - 2, -1, -1):
        for i in range(rows):
            coarse, fine = slopes[band + 1, i], slopes[band, i]
            for j in range(cols):
                coarse[j] -= fine[j]
        for i in range(rows):
            _blur_row(slopes[band + 1], i, 2**band, line, blurred)
            fine = slopes[band, i]
            for j in range(cols):
                fine[j] += blurred[j]
    for i in range(rows):
        total, fine = gradient[i], slopes[0, i]
        for j in range(cols):
            total[j] += fine[j]
