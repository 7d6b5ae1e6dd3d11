"""Where the true peak of the smoothed map lies, from noise added to the observed one."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from massdist.inference.arrays import Floats, Seed
from massdist.inference.detection import SmoothedMaps, smoothed_noise
from massdist.inference.features import checked_pixel
from massdist.inference.fit import check_confidence
from massdist.inference.shear import Shear
from massdist.inference.window import Block
from massdist.kernels.peaks import climb, mark_peaks, refine_peak

DRAWS = 300
WINDOW = 6  # smoothing lengths on each side of the peak
NEIGHBOUR_DISTANCE, NEIGHBOUR_SNR = 4.5, 3.0  # a peak this near and this high is a blend
STRAY_DISTANCE, STRAY_SHARE = 1.5, 0.05  # as is one that strays this far, this often
CALIBRATED_SNR = 5.0
# Noise sharpens the peaks that it raises, so the plain scatter is too small and its tails too
# light. The error is taken as a Student t whose scale and tail weight (1/ν) are a + b/(S/N).
# `python -m benchmarks.location_coverage --fit` derives them on simulated fields.
SCALE, TAIL = (1.0, 0.0), (0.1, 0.0)


@dataclass(frozen=True, eq=False)
class BootstrapLocation:
    """An ellipse about the sub-pixel `position` that holds the true peak at `confidence`.

    `significance` is the peak's S/N. `covariance` is the plain scatter of (row, col), before the
    correction. A `blended` peak has a close neighbour or a flat top, and may be several objects.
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
        snr = max(self.significance, 3.0)
        scale, tail = SCALE[0] + SCALE[1] / snr, TAIL[0] + TAIL[1] / snr
        return scale * math.sqrt(((1 - self.confidence) ** (-2 * tail) - 1) / tail)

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


def bootstrap_peak(
    maps: SmoothedMaps, position: ArrayLike, confidence: float, seed: Seed
) -> BootstrapLocation:
    """`bootstrap_location`, sharing the smoothed maps between peaks."""
    check_confidence(confidence)
    shape, smoothing = maps.shear.shape, maps.smoothing
    row, col = climb(maps.e, *checked_pixel(position, shape))
    half = 4 * math.ceil(max(WINDOW * smoothing, 8) / 4)
    index = Block(row - half, col - half, 2 * half, 2 * half).index(shape)
    observed, rng = maps.e[index], np.random.default_rng(seed)
    centre = np.array(refine_peak(observed, half, half))
    offsets = -centre + [
        refine_peak(noisy, *climb(noisy, half, half))
        for _ in range(DRAWS // 50)
        for noisy in observed + smoothed_noise(maps._scatter[index], smoothing, 50, rng)
    ]
    snr = maps.snr[index]
    distances = np.hypot(*(np.argwhere(mark_peaks(observed, snr > NEIGHBOUR_SNR)) - half).T)
    crowded = ((distances > 0) & (distances < NEIGHBOUR_DISTANCE * smoothing)).any()
    strays = np.mean(np.hypot(*offsets.T) > STRAY_DISTANCE * smoothing) > STRAY_SHARE
    return BootstrapLocation(
        (float(row + centre[0] - half), float(col + centre[1] - half)),
        confidence,
        float(snr[half, half]),
        bool(crowded or strays),
        offsets.T @ offsets / len(offsets) + 1e-12 * np.eye(2),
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
