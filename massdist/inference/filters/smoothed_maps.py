"""Smoothed Kaiser-Squires maps with their noise, and the peaks detected in them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from massdist.errors import InputError
from massdist.inference import fourier
from massdist.inference.arrays import Complexes, Flags, Floats, Shape
from massdist.inference.peaks import peak_indices
from massdist.inference.shear import (
    Shear,
    ShearOperator,
    components,
    is_white,
    precision,
    shear_kernel,
)
from massdist.kernels.peaks import refine_peaks

DEPTH_SCALE = 3  # the survey's depth is averaged over this many smoothing lengths
LEAST_DEPTH = 0.2  # of the mean; shallower areas are not scaled up in full
FINE_SCALE, FINE_LEAST_DEPTH = 0.5, 0.03  # chosen on halos beside a tenfold step in depth


def smoothing_response(shape: Shape, smoothing: float) -> np.ndarray:
    """What each shear component adds to the smoothed E mode, by Fourier mode."""
    return shear_kernel(shape).conj() * fourier.gaussian_response(shape, smoothing)


def levelled_weight(shear: Shear, smoothing: float, *, finely: bool = False) -> Floats:
    """Inverse variance over its local mean, so that empty pixels do not dilute the signal.

    Done `finely`, it makes a noisier map, which a step in depth does not distort.
    """
    if is_white(shear):
        return np.ones(shear.shape)
    weight, area = precision(shear), shear.footprint | shear.mask
    scale, least = DEPTH_SCALE * max(smoothing, 1), LEAST_DEPTH
    if finely:
        scale, least = max(FINE_SCALE * smoothing, 1), FINE_LEAST_DEPTH
    covered = np.maximum(fourier.smooth(area.astype(float), scale), 1e-9)
    depth = fourier.smooth(weight, scale) / covered
    return weight / np.maximum(depth, least * weight.mean(where=area))


def filtered_variance(variance: Floats, response: Complexes) -> Floats:
    """Of the E or the B mode, given that of each pixel's weighted shear."""
    kernels = fourier.to_map(response.copy(), variance.shape)
    spread = fourier.filtered(variance, fourier.to_spectrum((kernels**2).sum(axis=0)))
    return np.maximum(spread, 1e-12 * spread.max())


def _both_modes(first: Complexes, second: Complexes, response: Complexes) -> Complexes:
    plus, cross = response
    return np.array([plus * first + cross * second, plus * second - cross * first])


@dataclass(frozen=True, eq=False)
class SmoothedMaps:
    """Kaiser-Squires maps of the shear, weighted by its inverse variance and smoothed.

    Parameters
    ----------
    shear : Shear
        The data.
    smoothing : float
        The standard deviation of the Gaussian that smooths them, in pixels.

    Examples
    --------
    >>> shear = md.mock_shear(md.simulate_field((64, 64), 0.5), sigma=0.1)
    >>> md.SmoothedMaps(shear, smoothing=2).snr.shape
    (64, 64)
    """

    shear: Shear
    smoothing: float

    def __post_init__(self) -> None:
        if not 0 < self.smoothing < max(self.shear.shape):
            raise InputError(
                f"smoothing must be positive and smaller than the map, not {self.smoothing} pixels"
            )

    @cached_property
    def _weight(self) -> Floats:
        return levelled_weight(self.shear, self.smoothing)

    @cached_property
    def _scatter(self) -> Floats:
        """The noise of one component of the weighted shear."""
        return self._weight * np.where(self.shear.mask, self.shear.sigma, 0)

    def _modes_of(self, gamma: Floats) -> Floats:
        """The E and B maps of any shear, seen through the same weights."""
        first, second = fourier.to_spectrum(gamma * self._weight)
        return fourier.to_map(_both_modes(first, second, self._response), self.shear.shape)

    @cached_property
    def _response(self) -> Complexes:
        return smoothing_response(self.shear.shape, self.smoothing)

    @cached_property
    def _modes(self) -> Floats:
        return self._modes_of(components(self.shear))

    @cached_property
    def _distortion(self) -> Floats:
        """What observing `e` through the same holes and weights again would add to it."""
        if is_white(self.shear):
            return np.zeros(self.shear.shape)
        operator = ShearOperator(self.shear.shape)
        lost = operator.forward(self.e) * (self._weight - 1)
        return fourier.smooth(operator.adjoint(lost), self.smoothing)

    @cached_property
    def _levelled_e(self) -> Floats:
        """A noisier `e`, whose peaks uneven depth does not pull aside."""
        weight = levelled_weight(self.shear, self.smoothing, finely=True)
        spectra = fourier.to_spectrum(components(self.shear) * weight) * self._response
        return fourier.to_map(spectra.sum(axis=0), self.shear.shape)

    @property
    def e(self) -> Floats:
        """The E mode, which is the smoothed κ."""
        return self._modes[0]

    @property
    def b(self) -> Floats:
        """The B mode, which lensing cannot make."""
        return self._modes[1]

    @cached_property
    def noise(self) -> Floats:
        """The standard deviation of the noise in `e`, and in `b`, at each pixel."""
        return np.sqrt(filtered_variance(self._scatter**2, self._response))

    @cached_property
    def snr(self) -> Floats:
        """The signal-to-noise ratio, which is `e` over `noise`."""
        return self.e / self.noise


def smoothed_noise(
    scatter: Floats, smoothing: float, count: int, rng: np.random.Generator
) -> Floats:
    """`count` smoothed maps of pure noise, given each pixel's `scatter`."""
    white = rng.standard_normal(((count + 1) // 2, 2, *scatter.shape))
    first, second = fourier.to_spectrum(scatter * white).swapaxes(0, 1)
    # Noise turned by 45° is as likely as the noise itself, so each B mode serves as one more map.
    modes = np.concatenate(_both_modes(first, second, smoothing_response(scatter.shape, smoothing)))
    return fourier.to_map(modes[:count], scatter.shape)


def drawn_noise(shear: Shear, rng: np.random.Generator) -> Floats:
    return np.where(shear.mask, shear.sigma, 0) * rng.standard_normal((2, *shear.shape))


def snr_of(maps: SmoothedMaps, gamma: Floats) -> Floats:
    """The S/N in the E and B modes of other (2, rows, cols) shear. Noise gives two nulls."""
    return maps._modes_of(gamma) / maps.noise


def detect(snr: Floats, countable: Flags, floor: float) -> tuple[Floats, Floats]:
    """The sub-pixel (row, col) and the S/N of each peak above `floor`, highest first."""
    indices = peak_indices(snr, countable & (snr > floor))
    indices = indices[np.argsort(-snr.ravel()[indices], kind="stable")]
    return refine_peaks(snr, indices), snr.ravel()[indices]
