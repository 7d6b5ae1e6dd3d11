"""Aperture-mass S/N maps: √2·Σ w·Q·e_t / √(Σ w²·Q²·|e|²), by convolution in single precision."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from ducc0.fft import good_size

from massdist.inference import fourier
from massdist.inference.arrays import Floats, Shape
from massdist.inference.filters.kinds import Filter
from massdist.inference.priors.differentiable import band_responses
from massdist.inference.shear import Shear, components, precision, shear_kernel

SCHIRMER_CORE = 0.15
SUBPIXELS, AVERAGED = 5, 48  # Q is averaged over each pixel, out to this many from its centre

PROFILES: dict[str, Callable[[Floats], Floats]] = {
    "gaussian": lambda x: -(np.expm1(-(x**2) / 2) + x**2 / 2 * np.exp(-(x**2) / 2)) / x**2,
    "schirmer": lambda x: (
        np.tanh(x / SCHIRMER_CORE)
        / x
        / (1 + np.exp(6 - 150 * x) + np.exp(50 * np.minimum(x, 3) - 47))
    ),
    "schneider": lambda x: x**2 * np.maximum(1 - x**2, 0),
    "crittenden": lambda x: x**2 * np.exp(-(x**2) / 2),
}


@dataclass(frozen=True, eq=False)
class Band:
    """Spectra on a grid of `shape`: of the kernel for each shear component, and of its square."""

    name: str
    shape: Shape
    response: np.ndarray
    squared: np.ndarray
    length: float  # pixels: the sigma of a Gaussian that leaves noise as smooth


def _aperture_kernel(kind: str, radius: float, reach: float, shape: Shape) -> Floats:
    def at(y: Floats, x: Floats) -> Floats:
        squared = np.maximum(x**2 + y**2, 1e-12)
        profile = PROFILES[kind](np.sqrt(squared) / radius) * (squared <= reach**2) / squared
        return np.array([(y**2 - x**2) * profile, -2 * x * y * profile])

    y, x = (np.rint(np.fft.fftfreq(side) * side) for side in shape)
    kernel, steps = at(y[:, None], x), (np.arange(SUBPIXELS) + 0.5) / SUBPIXELS - 0.5
    rows, cols = np.flatnonzero(abs(y) <= AVERAGED), np.flatnonzero(abs(x) <= AVERAGED)
    parts = [at(y[rows, None] + down, x[cols] + along) for down in steps for along in steps]
    kernel[:, rows[:, None], cols] = np.mean(parts, axis=0)
    return kernel


def responses(chosen: Filter, pixel_arcmin: float, shape: Shape, reach: float) -> list[np.ndarray]:
    """For each band, what each shear component adds to it, by Fourier mode."""
    if chosen.kind == "starlet":
        bands = band_responses(*fourier.frequencies(shape), len(chosen.bands))
        return [shear_kernel(shape).conj() * band for band in bands[: len(chosen.bands)]]
    kernel = _aperture_kernel(chosen.kind, chosen.scale / pixel_arcmin, reach, shape)
    return [fourier.to_spectrum(kernel / np.abs(kernel).sum())]


def correlation_length(response: np.ndarray, shape: Shape) -> float:
    ky, kx = fourier.frequencies(shape)
    power = (np.abs(response) ** 2).sum(axis=0) * fourier.multiplicity(shape)
    return 1 / (2 * math.pi * math.sqrt(np.average(ky**2 + kx**2, weights=power)))


@lru_cache(maxsize=16)
def bands_of(chosen: Filter, pixel_arcmin: float, shape: Shape, *, alone: bool) -> list[Band]:
    """A field that is `alone` is padded, so that nothing wraps round. A patch has its margin."""
    reach = chosen.reach_arcmin(pixel_arcmin) / pixel_arcmin
    if alone:
        reach = math.inf if chosen.kind == "gaussian" else reach  # its tail has no end
        shape = tuple(good_size(side + math.ceil(min(reach, side)), True) for side in shape)
    bands = []
    for name, response in zip(
        chosen.bands, responses(chosen, pixel_arcmin, shape, reach), strict=True
    ):
        squared = fourier.to_spectrum((fourier.to_map(response.copy(), shape) ** 2).sum(axis=0))
        length = correlation_length(response, shape)
        bands.append(Band(name, shape, response.astype("c8"), squared.astype("c8"), length))
    return bands


def sums_of(shear: Shear) -> np.ndarray:
    """What `snr_maps` takes, for data that come gridded."""
    weight = precision(shear)
    return np.array([*(weight * components(shear)), 2 * weight])


def snr_maps(sums: np.ndarray, bands: Sequence[Band], *, with_b: bool) -> Iterator[np.ndarray]:
    """For each band, (1 or 2, rows, cols). `sums` are each pixel's Σw·e1, Σw·e2 and Σ|w·e|²."""
    (rows, cols), spectra = sums.shape[1:], {}
    scale = math.sqrt(sums[2].max()) or 1.0  # weights may be of any size
    for band in bands:
        if band.shape not in spectra:
            padded = np.zeros((3, *band.shape), "f4")
            for own, power, out in zip(sums, (1, 1, 2), padded, strict=True):
                np.divide(own, scale**power, out=out[:rows, :cols])
            spectra[band.shape] = fourier.to_spectrum(padded)
        (first, second, scatter), (plus, cross) = spectra[band.shape], band.response
        modes = np.empty((2 + with_b, *plus.shape), "c8")
        modes[0], modes[1] = band.squared * scatter, plus * first + cross * second
        if with_b:
            modes[2] = plus * second - cross * first
        maps = fourier.to_map(modes, band.shape)[:, :rows, :cols]
        yield maps[1:] / np.sqrt(np.maximum(maps[0], 1e-6 * maps[0].max() + 1e-35) / 2)
