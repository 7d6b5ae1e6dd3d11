"""Whether chains have mixed: the rank-normalised R-hat and bulk effective sample size.

Both follow Vehtari et al. 2021 (arXiv:1903.08008), for `traces` of shape (chains, draws).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from massdist.inference.arrays import Floats

MOST_R_HAT, LEAST_EFFECTIVE = 1.1, 25


@dataclass(frozen=True, eq=False)
class Mixing:
    """One value for each statistic."""

    r_hat: Floats
    effective: Floats

    @property
    def mixed(self) -> np.ndarray:
        return (self.r_hat <= MOST_R_HAT) & (self.effective >= LEAST_EFFECTIVE)


def _split(traces: Floats) -> Floats:
    half = traces.shape[1] // 2
    return np.concatenate([traces[:, :half], traces[:, -half:]])


def _normalised(traces: Floats) -> Floats:
    ordered = np.sort(traces, axis=None)
    ranks = (np.searchsorted(ordered, traces) + np.searchsorted(ordered, traces, "right") + 1) / 2
    return ndtri((ranks - 3 / 8) / (traces.size + 1 / 4))


def _plain_r_hat(traces: Floats) -> float:
    draws, within = traces.shape[1], traces.var(axis=1, ddof=1).mean()
    if not np.ptp(traces):
        return 1.0
    between = traces.mean(axis=1).var(ddof=1)
    return math.sqrt(between / within + (draws - 1) / draws) if within else math.inf


def r_hat(traces: Floats) -> float:
    halves = _split(traces)
    folded = np.abs(halves - np.median(halves))
    return max(_plain_r_hat(_normalised(halves)), _plain_r_hat(_normalised(folded)))


def effective_draws(traces: Floats) -> float:
    halves = _normalised(_split(traces))
    if not np.ptp(halves):
        return float(halves.size)
    draws, centred = halves.shape[1], halves - halves.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(centred, 2 * draws)) ** 2
    covariance = np.fft.irfft(power)[:, :draws].mean(axis=0) / draws
    variance = covariance[0] + halves.mean(axis=1).var(ddof=1)
    correlation = 1 - (covariance[0] * draws / (draws - 1) - covariance) / variance
    correlation[0] = 1
    # Geyer's sum: over pairs of lags, for as long as they are positive, and made to fall.
    pairs = correlation[: (draws - 1) // 2 * 2].reshape(-1, 2).sum(axis=1)
    used = min(int(np.logical_and.accumulate(pairs > 0).sum()), pairs.size - 1)
    time = 2 * np.minimum.accumulate(pairs[:used]).sum() - 1 + max(correlation[2 * used], 0)
    return halves.size / max(time, 1 / math.log10(halves.size))


def mixing_of(traces: np.ndarray) -> Mixing:
    """For (chains, draws, statistics)."""
    each = np.moveaxis(traces.astype(float), -1, 0)
    return Mixing(np.array([*map(r_hat, each)]), np.array([*map(effective_draws, each)]))
