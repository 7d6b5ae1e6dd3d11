"""Real two-dimensional Fourier transforms, on one thread."""

import numpy as np
from ducc0 import fft

from massdist.inference.arrays import Complexes, Floats, Shape


def to_spectrum(maps: Floats, out: Complexes | None = None) -> Complexes:
    """As `numpy.fft.rfft2`."""
    return fft.r2c(maps, axes=(maps.ndim - 2, maps.ndim - 1), out=out)


def to_map(spectrum: Complexes, shape: Shape, out: Floats | None = None) -> Floats:
    """As `numpy.fft.irfft2`. Overwrites `spectrum`."""
    axes = (spectrum.ndim - 2, spectrum.ndim - 1)
    return fft.c2r(
        spectrum,
        axes,
        lastsize=shape[1],
        forward=False,
        inorm=2,
        out=out,
        allow_overwriting_input=True,
    )


def filtered(values: Floats, response: Floats | Complexes) -> Floats:
    """Multiply each Fourier mode of a map by `response`."""
    spectrum = to_spectrum(values)
    spectrum *= response
    return to_map(spectrum, values.shape[-2:])


def frequencies(shape: Shape) -> tuple[Floats, Floats]:
    """(ky, kx) in cycles per pixel, broadcasting to the shape of a spectrum."""
    # Divided exactly: `fftfreq` multiplies by 1/n, and misses the Nyquist 0.5 when n is 98, say.
    rows, cols = shape
    ky = (np.arange(rows) + rows // 2) % rows - rows // 2
    return ky[:, None] / rows, np.arange(cols // 2 + 1)[None, :] / cols


def multiplicity(shape: Shape) -> Floats:
    """How many modes of the full plane each entry of a spectrum stands for."""
    ky, kx = frequencies(shape)
    return np.where((kx == 0) | (kx == 0.5), 1.0, 2.0) * np.ones_like(ky)


def gaussian_response(shape: Shape, sigma: float) -> Floats:
    ky, kx = frequencies(shape)
    return np.exp(-2 * (np.pi * sigma * ky) ** 2) * np.exp(-2 * (np.pi * sigma * kx) ** 2)


def smooth(values: Floats, sigma: float) -> Floats:
    """Periodic convolution with a Gaussian of standard deviation `sigma` pixels."""
    return filtered(values, gaussian_response(values.shape[-2:], sigma))
