"""A patch, what it owns, and the padding of its maps."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len

from massdist.inference.arrays import Flags, Floats, Shape
from massdist.inference.shear import Shear
from massdist.sky import healpix
from massdist.sky.grids import Grid
from massdist.store.maps import Maps

Point = tuple[float, float]


@dataclass(frozen=True)
class Patch:
    """A grid that owns HEALPix pixel `index` of `nside`; or all of itself, with no `nside`."""

    index: int
    grid: Grid
    nside: int | None


def owned_by(patch: Patch, vectors: Floats) -> Flags:
    if patch.nside is None:
        return np.ones(vectors.shape[:-1], bool)
    return healpix.pixel_of(patch.nside, vectors) == patch.index


def fast_size(pixels: float) -> int:
    """The next side that suits both Fourier and wavelet transforms."""
    step = 16 if pixels > 128 else 8
    return step * next_fast_len(math.ceil(pixels / step - 1e-9), real=True)


def padded_shape(shape: Shape, padding: float) -> Shape:
    return tuple(fast_size(side * (1 + padding)) for side in shape) if padding else shape


def extended(values: np.ndarray, shape: Shape, fill: float = 0) -> np.ndarray:
    """Padding goes at the high ends, so that rows and columns keep their numbers."""
    if values.shape == shape:
        return values
    extra = [(0, new - old) for new, old in zip(shape, values.shape, strict=True)]
    return np.pad(values, extra, constant_values=fill)


def cropped(maps: Maps, shape: Shape) -> Maps:
    return {name: values[: shape[0], : shape[1]] for name, values in maps.items()}


def stored_shear(maps: Maps, shape: Shape) -> Shear:
    gamma = extended(maps["gamma1"] + 1j * maps["gamma2"], shape)
    sigma = extended(maps["sigma"], shape, np.inf)
    return Shear(gamma, sigma, np.isfinite(sigma), footprint=extended(maps["observed"], shape))
