"""Whether chains have mixed: the rank-normalised R-hat, and the bulk and tail effective sizes.

All follow Vehtari et al. 2021 (arXiv:1903.08008), for `traces` of shape (chains, draws).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from massdist.inference.arrays import Floats

# That paper asks for 1.01 and 400, so that Monte Carlo error can be ignored. The default 200 draws
# cannot reach those, and the limits on counts include that error instead. 1.1 is the older
# convention, and 25 effective draws fix a 68% limit to a quarter of a standard deviation.
MOST_R_HAT, LEAST_EFFECTIVE = 1.1, 25
TAILS = (0.05, 0.95)


@dataclass(frozen=True, eq=False)
class Mixing:
    """One value for each statistic."""

    r_hat: Floats
    effective: Floats
    tail_effective: Floats

    @property
    def mixed(self) -> np.ndarray:
        """Well enough for a mean."""
        return (self.r_hat <= MOST_R_HAT) & (self.effective >= LEAST_EFFECTIVE)

    @property
    def mixed_in_tails(self) -> np.ndarray:
        """Well enough for limits."""
        return self.mixed & (self.tail_effective >= LEAST_EFFECTIVE)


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
    return _plain_effective_draws(_normalised(_split(traces)))


def tail_effective_draws(traces: Floats) -> float:
    below = (1.0 * (traces <= limit) for limit in np.quantile(traces, TAILS))
    return min(_plain_effective_draws(_split(each)) for each in below)


def _plain_effective_draws(halves: Floats) -> float:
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
    measures = r_hat, effective_draws, tail_effective_draws
    return Mixing(*(np.array([*map(measure, each)]) for measure in measures))
