"""What noise alone would give, and so whether the E mode is a detection."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erf, log_ndtr, ndtri_exp

from massdist.inference.arrays import Floats

TAIL_FROM = 2.5  # S/N above which peaks follow the formula for a Gaussian field, to 2%
ENOUGH_PEAKS = 400  # in all the nulls together, which fixes their mean to 5%
# How well the noise's variance is taken to be known: to one standard error of the 5,000 galaxies
# that each pixel's comes from, and a little more. A large survey is never judged more finely.
NOISE_ERROR = 0.02
DETECTED_SIGMA = 3.0  # the convention


def _log_tail(snr: ArrayLike, smoothing: float) -> Floats:
    """ln of the number of peaks above `snr`, up to a constant. Pixels miss a peak's very top."""
    height = np.asarray(snr, float)
    sharpness = height / (4 * smoothing)
    return np.log(height * (erf(sharpness) / sharpness) ** 2) - height**2 / 2


def peaks_above(snr: float, pixels: float, perimeter: float, smoothing: float) -> float:
    """That smoothed noise gives in an area: the Euler characteristic of a Gaussian field."""
    inner = pixels * math.exp(_log_tail(snr, smoothing)) / (16 * math.sqrt(2 * math.pi))
    on_edge = perimeter * math.exp(-(snr**2) / 2) / (4 * math.sqrt(2) * math.pi)
    return inner / smoothing**2 + on_edge / smoothing


@dataclass(frozen=True, eq=False)
class NoisePeaks:
    """The peaks that noise gives above any S/N, from the mean `counts` above `levels` in `nulls`.

    Where the nulls have too few, the count goes on as it does for a Gaussian field.
    """

    levels: Floats
    counts: Floats
    nulls: int
    smoothing: float

    @classmethod
    def without_nulls(cls, pixels: int, smoothing: float) -> "NoisePeaks":
        count = peaks_above(TAIL_FROM, pixels, 0, smoothing)
        return cls(np.array([TAIL_FROM]), np.array([count]), 10**9, smoothing)

    @property
    def anchor(self) -> int:
        """The highest level at which the nulls are used."""
        enough = np.count_nonzero(self.counts * self.nulls >= ENOUGH_PEAKS) - 1
        return max(int(enough), int(np.searchsorted(self.levels, TAIL_FROM)))

    def log_above(self, snr: ArrayLike) -> Floats:
        known, top = np.log(np.maximum(self.counts, 0.5 / self.nulls)), self.levels[self.anchor]
        tail = _log_tail(np.maximum(snr, top), self.smoothing) - _log_tail(top, self.smoothing)
        return np.interp(np.minimum(snr, top), self.levels, known) + tail


@dataclass(frozen=True)
class SignalSums:
    """Of a patch's S/N map."""

    pixels: int
    squares: float
    highest: float

    @classmethod
    def of(cls, snr: Floats) -> "SignalSums":
        return cls(snr.size, float(snr @ snr), snr.max())


def excess_deviations(mean_square: float, freedom: float) -> float:
    """By how many standard deviations the mean square of an S/N map exceeds 1."""
    # Wilson and Hilferty: the cube root of χ² is normal.
    spread = math.sqrt(2 / freedom + NOISE_ERROR**2) / 3
    return (mean_square ** (1 / 3) - 1 + spread**2) / spread


def mean_square(patches: Sequence[SignalSums]) -> float:
    return sum(each.squares for each in patches) / sum(each.pixels for each in patches)


def detection_sigma(patches: Sequence[SignalSums], noise: NoisePeaks) -> float:
    """From the chance that noise would show such a variance, or so high a peak."""
    pixels = sum(each.pixels for each in patches)
    freedom = max(pixels / max(2 * math.pi * noise.smoothing**2, 1), 1)
    by_variance = float(log_ndtr(-excess_deviations(mean_square(patches), freedom)))
    log_peaks = float(noise.log_above(max(each.highest for each in patches)))
    by_peak = log_peaks if log_peaks < -20 else math.log(-math.expm1(-math.exp(log_peaks)))
    least = min(by_variance, by_peak)
    either = least + math.log(2 - math.exp(least))  # of the two tests might have given it
    return -float(ndtri_exp(min(either, -1e-9)))


def is_detected(patches: Sequence[SignalSums], smoothing: float) -> bool:
    noise = NoisePeaks.without_nulls(sum(each.pixels for each in patches), smoothing)
    return detection_sigma(patches, noise) >= DETECTED_SIGMA
