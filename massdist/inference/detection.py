"""Smoothed Kaiser-Squires maps with their noise, and the peaks detected in them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from massdist.errors import InputError
from massdist.inference import fourier
from massdist.inference.arrays import Flags, Floats, Shape
from massdist.inference.peaks import peak_indices
from massdist.inference.shear import (
    Shear,
    ShearOperator,
    components,
    invert,
    is_white,
    precision,
    shear_kernel,
)
from massdist.kernels.peaks import refine_peak

DEPTH_SCALE = 3  # the survey's depth is averaged over this many smoothing lengths
LEAST_DEPTH = 0.2  # of the mean; shallower areas are not scaled up in full


def smoothing_response(shape: Shape, smoothing: float) -> np.ndarray:
    """What each shear component adds to the smoothed E mode, by Fourier mode."""
    return shear_kernel(shape).conj() * fourier.gaussian_response(shape, smoothing)


@dataclass(frozen=True, eq=False)
class SmoothedMaps:
    """Kaiser-Squires maps of inverse-variance weighted shear, smoothed by a Gaussian.

    `smoothing` is the Gaussian's standard deviation in pixels. `noise` is that of `e` and of `b`.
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
        """Inverse variance over its local mean, so that empty pixels do not dilute the signal."""
        if is_white(self.shear):
            return np.ones(self.shear.shape)
        weight, area = precision(self.shear), self.shear.footprint | self.shear.mask
        scale = DEPTH_SCALE * max(self.smoothing, 1)
        covered = np.maximum(fourier.smooth(area.astype(float), scale), 1e-9)
        depth = fourier.smooth(weight, scale) / covered
        return weight / np.maximum(depth, LEAST_DEPTH * weight.mean(where=area))

    @cached_property
    def _scatter(self) -> Floats:
        """The noise of one component of the weighted shear."""
        return self._weight * np.where(self.shear.mask, self.shear.sigma, 0)

    @cached_property
    def _modes(self) -> Floats:
        weighted = components(self.shear) * self._weight
        return fourier.smooth(np.array(invert(weighted)), self.smoothing)

    @cached_property
    def _distortion(self) -> Floats:
        """What observing `e` through the same holes and weights again would add to it."""
        if is_white(self.shear):
            return np.zeros(self.shear.shape)
        operator = ShearOperator(self.shear.shape)
        lost = operator.forward(self.e) * (self._weight - 1)
        return fourier.smooth(operator.adjoint(lost), self.smoothing)

    @property
    def e(self) -> Floats:
        return self._modes[0]

    @property
    def b(self) -> Floats:
        return self._modes[1]

    @cached_property
    def noise(self) -> Floats:
        shape = self.shear.shape
        kernels = fourier.to_map(smoothing_response(shape, self.smoothing), shape)
        variance = fourier.filtered(self._scatter**2, fourier.to_spectrum((kernels**2).sum(axis=0)))
        return np.sqrt(np.maximum(variance, 1e-12 * variance.max()))

    @cached_property
    def snr(self) -> Floats:
        return self.e / self.noise


def smoothed_noise(
    scatter: Floats, smoothing: float, count: int, rng: np.random.Generator
) -> Floats:
    """`count` smoothed maps of pure noise, given each pixel's `scatter`."""
    white = rng.standard_normal(((count + 1) // 2, 2, *scatter.shape))
    first, second = fourier.to_spectrum(scatter * white).swapaxes(0, 1)
    plus, cross = smoothing_response(scatter.shape, smoothing)
    # Noise turned by 45° is as likely as the noise itself, so each B mode serves as one more map.
    modes = np.concatenate([plus * first + cross * second, plus * second - cross * first])
    return fourier.to_map(modes[:count], scatter.shape)


def noise_only_snr(maps: SmoothedMaps, rng: np.random.Generator) -> Floats:
    """The S/N map of one fresh draw of the noise."""
    return smoothed_noise(maps._scatter, maps.smoothing, 1, rng)[0] / maps.noise


def detect(snr: Floats, countable: Flags, floor: float) -> tuple[Floats, Floats]:
    """The sub-pixel (row, col) and the S/N of each peak above `floor`, highest first."""
    indices = peak_indices(snr, countable & (snr > floor))
    indices = indices[np.argsort(-snr.ravel()[indices], kind="stable")]
    positions = [refine_peak(snr, *divmod(index, snr.shape[1])) for index in indices.tolist()]
    return np.array(positions).reshape(-1, 2), snr.ravel()[indices]
