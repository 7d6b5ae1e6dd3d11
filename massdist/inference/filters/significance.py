"""What noise alone would give, and so whether the E mode is a detection and the B mode is clean."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erf, log_ndtr, ndtri_exp

from massdist.inference import fourier
from massdist.inference.arrays import Flags, Floats
from massdist.inference.filters.smoothed_maps import SmoothedMaps, snr_of
from massdist.inference.shear import ShearOperator

TAIL_FROM = 2.5  # S/N above which peaks follow the formula for a Gaussian field, to 2%
ENOUGH_PEAKS = 400  # in all the nulls together, for their mean to stand by itself
NOISE_ERROR = 0.02  # how well the noise's variance is known
UNMODELLED_LEAK = 0.05  # of the signal's variance: from what the MAP misses, and reduced shear
DETECTED_SIGMA, SUSPECT_P = 3.0, 0.003


def _log_tail(snr: ArrayLike, smoothing: float) -> Floats:
    """ln of the number of peaks above `snr`, up to a constant. Pixels miss a peak's very top."""
    height = np.asarray(snr, float)
    sharpness = height / (4 * smoothing)
    return np.log(height * (erf(sharpness) / sharpness) ** 2) - height**2 / 2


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
        """From the Euler characteristic of a Gaussian field."""
        count = (
            pixels
            * math.exp(_log_tail(TAIL_FROM, smoothing))
            / (16 * math.sqrt(2 * math.pi) * smoothing**2)
        )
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
class ModeSums:
    """Of a patch's S/N maps. B is what is left after the leak from the E mode is allowed for."""

    pixels: int
    e_squares: float
    b_squares: float
    e_highest: float
    b_largest: float


def mode_sums(maps: SmoothedMaps, kappa: Floats, area: Flags) -> ModeSums:
    """`kappa` is an estimate of the signal, of which holes and uneven weights turn some into B."""
    leak = snr_of(maps, ShearOperator(kappa.shape).forward(kappa))[1]
    doubt = fourier.smooth(
        leak**2 + UNMODELLED_LEAK * maps.snr**2 * (maps.snr > 4), 2 * maps.smoothing
    )
    e, b = maps.snr[area], ((maps.b / maps.noise - leak) / np.sqrt(1 + np.maximum(doubt, 0)))[area]
    return ModeSums(e.size, float(e @ e), float(b @ b), e.max(), np.abs(b).max())


def _log_chance(variance: float, freedom: float, log_peaks: float) -> float:
    """That noise would show such a variance, or a peak of which it gives exp(`log_peaks`)."""
    # Wilson and Hilferty: the cube root of χ² is normal.
    spread = math.sqrt(2 / freedom + NOISE_ERROR**2) / 3
    by_variance = log_ndtr((1 - spread**2 - variance ** (1 / 3)) / spread)
    by_peak = log_peaks if log_peaks < -20 else math.log(-math.expm1(-math.exp(log_peaks)))
    least = min(float(by_variance), by_peak)
    return least + math.log(2 - math.exp(least))  # either of two tests might have given it


@dataclass(frozen=True)
class Verdict:
    verdict: str
    detection_sigma: float
    b_mode_p: float
    e_variance: float
    b_variance: float


def verdict_of(patches: Sequence[ModeSums], noise: NoisePeaks) -> Verdict:
    pixels = sum(each.pixels for each in patches)
    freedom = max(pixels / max(2 * math.pi * noise.smoothing**2, 1), 1)
    e_variance = sum(each.e_squares for each in patches) / pixels
    b_variance = sum(each.b_squares for each in patches) / pixels
    e_peaks = float(noise.log_above(max(each.e_highest for each in patches)))
    b_peaks = float(noise.log_above(max(each.b_largest for each in patches))) + math.log(2)
    sigma = -float(ndtri_exp(min(_log_chance(e_variance, freedom, e_peaks), -1e-9)))
    allowed = 1 + UNMODELLED_LEAK * max(e_variance - 1, 0)
    clean = math.exp(_log_chance(b_variance / allowed, freedom, b_peaks))
    word = "detected" if sigma >= DETECTED_SIGMA else "consistent with noise"
    return Verdict("suspect" if clean < SUSPECT_P else word, sigma, clean, e_variance, b_variance)


def is_detected(patches: Sequence[ModeSums], smoothing: float) -> bool:
    noise = NoisePeaks.without_nulls(sum(each.pixels for each in patches), smoothing)
    return verdict_of(patches, noise).detection_sigma >= DETECTED_SIGMA
