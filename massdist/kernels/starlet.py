"""The undecimated B3-spline (starlet) transform, fused with the penalty on its bands.

The loops work in the precision of their arrays, single or double.
"""

import numpy as np

from massdist.kernels import compiled, unsigned


@compiled
def _blur_row(image: np.ndarray, i: int, step: int, line: np.ndarray, out: np.ndarray) -> None:
    """Row i of `image` filtered by [1 4 6 4 1]/16 along both axes, with taps `step` apart."""
    rows, cols = image.shape
    real = line.dtype.type
    four, six, norm = real(4), real(6), real(1 / 256)
    a, b, c = image[(i - 2 * step) % rows], image[(i - step) % rows], image[i]
    d, e = image[(i + step) % rows], image[(i + 2 * step) % rows]
    s, width = unsigned(step), unsigned(cols)
    s2, s3, s4 = s + s, s + s + s, s + s + s + s
    for j in range(width):
        line[s2 + j] = a[j] + e[j] + four * (b[j] + d[j]) + six * c[j]
    for j in range(s2):
        line[j] = line[width + j]
        line[width + s2 + j] = line[s2 + j]
    for j in range(width):
        total = line[j] + line[j + s4] + four * (line[j + s] + line[j + s3]) + six * line[j + s2]
        out[j] = total * norm


@compiled
def penalise_bands(
    kappa: np.ndarray,
    curvature: np.ndarray,
    corner: np.ndarray,
    smooth: np.ndarray,
    slopes: np.ndarray,
    kept: float = 0.0,
) -> float:
    """Sum the penalty over every band, leaving its derivative in `slopes`, unless that is one row.

    A coefficient w costs ½·curvature·w² below `corner`, and goes on above it with only the
    share `kept` of that curvature.
    `smooth` is two maps of workspace. The widest filter's half-width must fit inside the map.
    """
    rows, cols = kappa.shape
    last, real = curvature.size - 1, kappa.dtype.type
    line = np.empty(cols + 4 * 2**last, kappa.dtype)
    nothing = np.zeros(cols, kappa.dtype)
    total, share = 0.0, real(kept)
    current = kappa
    for band in range(last + 1):
        following = smooth[band % 2]
        weight, limit = real(curvature[band]), real(corner[band])
        for i in range(rows):
            fine = current[i]
            coarse = nothing
            slope = slopes[band % len(slopes), i % slopes.shape[1]]
            if band < last:
                coarse = following[i]
                _blur_row(current, i, 2**band, line, coarse)
            twice = real(0)
            for j in range(cols):
                value = fine[j] - coarse[j]
                capped = min(value, limit)
                excess = value - capped
                pull = capped + share * excess
                slope[j] = weight * pull
                twice += weight * (capped * value + pull * excess)
            total += twice / 2
        current = following
    return total


@compiled
def add_band_gradient(slopes: np.ndarray, gradient: np.ndarray) -> None:
    """Add the adjoint transform of `slopes` to `gradient`. Overwrites `slopes`."""
    bands, rows, cols = slopes.shape
    line, blurred = np.empty(cols + 4 * 2**bands, slopes.dtype), np.empty(cols, slopes.dtype)
    # The adjoint is s₀ + B₀(s₁ − s₀ + B₁(s₂ − s₁ + …)), built from the innermost bracket out.
    for band in range(bands - 1, -1, -1):
        for i in range(rows):
            blurred[:] = 0
            if band < bands - 1:
                _blur_row(slopes[band + 1], i, 2**band, line, blurred)
            here = slopes[band, i]
            if band:
                finer = slopes[band - 1, i]
                for j in range(cols):
                    here[j] += blurred[j] - finer[j]
            else:
                total = gradient[i]
                for j in range(cols):
                    total[j] += here[j] + blurred[j]
