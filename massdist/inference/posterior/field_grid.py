"""The coarse grid on which the field is sampled, and the way back to the shear's own."""

import math

import numpy as np

from massdist.inference import fourier
from massdist.inference.arrays import Floats, Shape
from massdist.inference.shear import Shear, precision

PIXELS_PER_SMOOTHING = 1.1  # the smoothing then leaves 0.3% of a mode at the grid's limit


def coarsening(smoothing: float) -> int:
    """How many pixels along each side can be merged."""
    return max(int(smoothing / PIXELS_PER_SMOOTHING), 1)


def coarsened(shear: Shear, factor: int, shape: Shape) -> Shear:
    """The weighted means of blocks of pixels, cut or padded with empty ones to `shape`."""
    rows, cols = (min(old, factor * new) for old, new in zip(shear.shape, shape, strict=True))
    weight, sums = precision(shear), np.zeros((2, factor * shape[0], factor * shape[1]), complex)
    sums[:, :rows, :cols] = np.array([weight, weight * shear.gamma])[:, :rows, :cols]
    weight, total = sums.reshape(2, shape[0], factor, shape[1], factor).sum(axis=(2, 4))
    seen = weight.real > 0
    weight = np.where(seen, weight.real, 1)
    return Shear(total / weight, weight**-0.5, seen)


def refined(spectrum: np.ndarray, shape: Shape, factor: int, smoothing: float = 0.0) -> Floats:
    """A coarse map of `shape`, from its spectrum, on fine pixels and smoothed by that many."""
    # A block's mean has had some of the smoothing already.
    remaining = math.sqrt(max(smoothing**2 - (factor**2 - 1) / 12, 0)) / factor
    modes = spectrum * fourier.gaussian_response(shape, remaining)
    if factor == 1:
        return fourier.to_map(modes, shape)
    (ky, kx), fine = fourier.frequencies(shape), (factor * shape[0], factor * shape[1])
    for k in (ky, kx):  # a block's centre is not its first pixel's
        modes *= factor * (np.abs(k) < 0.5) * np.exp(-1j * np.pi * k * (factor - 1) / factor)
    wide = np.zeros((fine[0], fine[1] // 2 + 1), complex)
    wide[np.rint(ky[:, 0] * shape[0]).astype(int), : modes.shape[1]] = modes
    return fourier.to_map(wide, fine)
