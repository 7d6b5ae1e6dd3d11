"""Where the true peak of the smoothed map lies, from noise added to the observed one."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from massdist.inference.arrays import Floats, Ints, Seed, Shape
from massdist.inference.detection import SmoothedMaps, smoothed_noise
from massdist.inference.features import checked_pixel
from massdist.inference.fit import check_confidence
from massdist.inference.shear import Shear
from massdist.kernels.peaks import climb, mark_peaks, refine_peak

DRAWS = 300
WINDOW = 5  # smoothing lengths on each side of the peak
SAMPLES_PER_SMOOTHING = 2.5  # wider kernels are followed on a coarser grid, so cost no more
NEIGHBOUR_DISTANCE, NEIGHBOUR_SNR = 4.5, 3.0  # a peak this near and this high is a blend
STRAY_DISTANCE, STRAY_SHARE = 1.5, 0.05  # as is one that strays this far, this often
CALIBRATED_SNR = 5.0
LEAST_SNR = 4.0  # the correction stops growing below this
# Noise sharpens the peaks that it raises, so the plain scatter has tails that are too light. The
# error is taken as a Student t with ν = (S/N)²/TAIL and a scale of exp(−SCALE/(S/N)²), which
# becomes the plain scatter for a clear peak.
# `python -m benchmarks.location_coverage --fit` derives both on simulated fields.
SCALE, TAIL = 5.6, 9.8
# Holes and edges move a peak even without noise. In simulated fields, near ones move it about twice
# as far as they move it when applied again, and far ones by a few hundredths of the smoothing.
NEAR_HOLES, FAR_HOLES = 2.0, 0.035


@dataclass(frozen=True, eq=False)
class BootstrapLocation:
    """An ellipse about the sub-pixel `position` that holds the true peak at `confidence`.

    `significance` is the peak's S/N. `covariance` is the plain scatter of (row, col) plus the pull
    of any holes, before the correction. A `blended` peak has a close neighbour or a flat top, and
    may be several objects.
    """

    position: tuple[float, float]
    confidence: float
    significance: float
    blended: bool
    covariance: Floats

    @property
    def calibrated(self) -> bool:
        """Whether the peak is high enough for the region's coverage to have been measured."""
        return self.significance >= CALIBRATED_SNR

    @property
    def _radius(self) -> float:
        """The size of the region, in standard deviations of the plain scatter."""
        squared = max(self.significance, LEAST_SNR) ** 2
        scale, freedom = math.exp(-SCALE / squared), squared / TAIL
        return scale * math.sqrt(freedom * math.expm1(-2 * math.log1p(-self.confidence) / freedom))

    @property
    def contour(self) -> Floats:
        """(32, 2) rows and columns on the ellipse."""
        angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
        circle = self._radius * np.stack([np.cos(angles), np.sin(angles)], axis=1)
        return self.position + circle @ np.linalg.cholesky(self.covariance).T

    def contains(self, position: ArrayLike) -> bool:
        offset = np.subtract(position, self.position)
        return bool(offset @ np.linalg.solve(self.covariance, offset) <= self._radius**2)

    def at_confidence(self, confidence: float) -> "BootstrapLocation":
        check_confidence(confidence)
        return replace(self, confidence=confidence)


def summit(values: Floats, position: ArrayLike) -> tuple[float, float]:
    """The sub-pixel maximum reached by going uphill from `position`."""
    return refine_peak(values, *climb(values, *checked_pixel(position, values.shape)))


def _square(pixel: tuple[int, int], half: int, stride: int, shape: Shape) -> tuple[Ints, Ints]:
    """Every `stride`th pixel about `pixel`, which lands at (half, half). It wraps at the edges."""
    steps = stride * np.arange(-half, half)
    return (pixel[0] + steps[:, None]) % shape[0], (pixel[1] + steps[None, :]) % shape[1]


def _top(window: Floats) -> tuple[float, float]:
    half = len(window) // 2
    return refine_peak(window, *climb(window, half, half))


def _noisy_offsets(maps: SmoothedMaps, pixel: tuple[int, int], seed: Seed) -> Floats:
    """How far the peak moves, in pixels, under each of `DRAWS` draws of the noise."""
    shape, stride = maps.shear.shape, max(int(maps.smoothing / SAMPLES_PER_SMOOTHING), 1)
    smoothing, rng = maps.smoothing / stride, np.random.default_rng(seed)
    half = 2 * math.ceil(max(WINDOW * smoothing, 8) / 2)
    observed = maps.e[_square(pixel, half, stride, shape)]
    middle = (pixel[0] - stride // 2, pixel[1] - stride // 2)
    variance = maps._scatter[_square(middle, half * stride, 1, shape)] ** 2
    scatter = np.sqrt(variance.reshape(2 * half, stride, -1, stride).mean(axis=(1, 3))) / stride
    tops = [
        _top(noisy)
        for _ in range(DRAWS // 50)
        for noisy in observed + smoothed_noise(scatter, smoothing, 50, rng)
    ]
    return stride * np.subtract(tops, _top(observed))


def bootstrap_peak(
    maps: SmoothedMaps, position: ArrayLike, confidence: float, seed: Seed
) -> BootstrapLocation:
    """`bootstrap_location`, sharing the smoothed maps between peaks."""
    check_confidence(confidence)
    shape, smoothing = maps.shear.shape, maps.smoothing
    pixel = climb(maps.e, *checked_pixel(position, shape))
    half = math.ceil(WINDOW * smoothing) + 2
    index = _square(pixel, half, 1, shape)
    observed, snr = maps.e[index], maps.snr[index]
    centre = np.array(refine_peak(observed, half, half))
    # The search stays off the map's rim, where the summit may lie, so that adds to the error.
    offsets = _noisy_offsets(maps, pixel, seed) + (_top(observed) - centre)
    pull = NEAR_HOLES * np.subtract(_top(observed + maps._distortion[index]), _top(observed))
    floor = 1e-6 if maps.shear.footprint.all() else FAR_HOLES * smoothing
    distances = np.hypot(*(np.argwhere(mark_peaks(observed, snr > NEIGHBOUR_SNR)) - half).T)
    crowded = ((distances > 0) & (distances < NEIGHBOUR_DISTANCE * smoothing)).any()
    strays = np.mean(np.hypot(*offsets.T) > STRAY_DISTANCE * smoothing) > STRAY_SHARE
    return BootstrapLocation(
        (float(pixel[0] + centre[0] - half), float(pixel[1] + centre[1] - half)),
        confidence,
        float(snr[half, half]),
        bool(crowded or strays),
        offsets.T @ offsets / len(offsets) + np.outer(pull, pull) + floor**2 * np.eye(2),
    )


def bootstrap_location(
    shear: Shear,
    position: ArrayLike,
    smoothing: float = 3.0,
    confidence: float = 0.99,
    seed: Seed = 0,
) -> BootstrapLocation:
    """The region that holds the true map's peak near `position`, at the same `smoothing`.

    `smoothing` is the standard deviation of a Gaussian, in pixels.
    """
    return bootstrap_peak(SmoothedMaps(shear, smoothing), position, confidence, seed)
