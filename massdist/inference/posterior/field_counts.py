"""Intervals on the true number of peaks, from their counts in posterior maps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from massdist.inference.arrays import Floats, Ints
from massdist.inference.posterior.diagnostics import Mixing, mixing_of
from massdist.inference.posterior.field_model import PARAMETERS, Hyperprior
from massdist.inference.priors.fit import check_confidence

# The share of the peaks in doubt by which the model is off, in all patches alike.
# It was set on N-body maps, and `python -m benchmarks.field_coverage` shows how their totals fare.
MODEL_ERROR = 0.08
# Of the draws' spread, since a few hundred do not reach the 99% tails. It is a little under
# Silverman's rule for 200 draws, and widens an interval by 3%.
BANDWIDTH = 0.25
REACHED_TAIL = 0.01  # further out, that smoothing sets a limit, and its scatter stops growing
PRIOR_DOMINATED = 0.5  # of the variance: the prior then sets more of it than the data do
MOST_STUCK = 0.25  # of a total's peaks: so many may be in patches whose parameters have not mixed
SURPRISING = 16.8  # a χ² that 1% of the prior exceeds: such a sky is unlike those it was tested on


@dataclass(frozen=True, eq=False)
class CountDraws:
    """One patch's counts, by chain, draw and threshold.

    `sensitivity` is how far each mean count would move if a parameter's prior moved by its own
    deviation. That is their covariance over the deviation. `surprise` is the parameters' χ²
    against their prior. If they are `stuck`, the counts may seem to have mixed when they have not.
    """

    counts: Ints
    sensitivity: Floats
    surprise: float
    stuck: bool = False

    @cached_property
    def mixing(self) -> Mixing:
        return mixing_of(self.counts)

    @classmethod
    def of(cls, counts: Ints, parameters: Floats) -> "CountDraws":
        """`parameters` are the model's, by chain and draw."""
        mean, deviation = np.array([Hyperprior.mean, Hyperprior.deviation])
        scaled = (parameters - mean[: parameters.shape[-1]]) / deviation[: parameters.shape[-1]]
        centred = counts - counts.mean(axis=(0, 1))
        covariance = np.einsum("cdt,cdp->tp", centred, scaled) / (counts[..., 0].size - 1)
        pulls = scaled.mean(axis=(0, 1))[: len(PARAMETERS)]
        # A single plane has no tilts, and its counts may be added to those of several.
        covariance = np.pad(covariance, [(0, 0), (0, mean.size - scaled.shape[-1])])
        return cls(counts, covariance, pulls @ pulls, not mixing_of(parameters).mixed.all())


@dataclass(frozen=True, eq=False)
class PeakCounts:
    """The true number of peaks, as `FieldPosterior.peak_counts` gives it.

    Each array has an entry for each threshold.

    Attributes
    ----------
    confidence : float
        The confidence of the limits, between 0 and 1.
    lower, count, upper : ndarray
        The lower limit, the median and the upper limit.
    model_error, monte_carlo_error : ndarray
        Two standard deviations that the limits include. The first allows for the model of the sky,
        and the second for having few draws.
    prior_share : ndarray
        The share of the variance that the parameters' prior sets, and not the data.
    r_hat, effective_samples, tail_effective_samples : ndarray
        How well the chains have mixed in that count.
    label : ndarray of str
        How far to trust the limits. Quote them if it is "calibrated" or "upper limit".
    """

    confidence: float
    lower: Ints
    count: Ints
    upper: Ints
    model_error: Floats
    prior_share: Floats
    r_hat: Floats
    effective_samples: Floats
    label: np.ndarray
    tail_effective_samples: Floats = field(default_factory=lambda: np.empty(0))
    monte_carlo_error: Floats = field(default_factory=lambda: np.empty(0))


def _quantiles(draws: Ints, shares: Sequence[float], extra_variance: Floats) -> Ints:
    """Of the draws with a normal error added, on the square-root scale where counts are normal."""
    roots = np.sqrt(draws)
    added = extra_variance / (4 * np.maximum(draws.mean(axis=0), 1))
    width = np.sqrt(BANDWIDTH**2 * roots.var(axis=0) + added) + 1e-9
    high = np.tile(np.ceil((roots.max(axis=0) + 8 * width) ** 2).astype(int), (len(shares), 1))
    low = np.full_like(high, -1)
    while (open_ := high - low > 1).any():
        middle = np.maximum((low + high) // 2, 0)
        below = ndtr((np.sqrt(middle + 0.5)[:, None] - roots) / width).mean(axis=1)
        enough = below >= np.array(shares)[:, None]
        low, high = np.where(open_ & ~enough, middle, low), np.where(enough, middle, high)
    return high


def _by_draw(patches: Sequence[CountDraws]) -> Ints:
    """The counts by patch, draw and threshold."""
    return np.array([patch.counts.reshape(-1, patch.counts.shape[-1]) for patch in patches])


def _in_doubt(own: Ints) -> Floats:
    """A peak that the data have settled adds no variance, and the model cannot move it."""
    return np.minimum(own.var(axis=1), own.mean(axis=1)).sum(axis=0)


def model_covariance(patches: Sequence[CountDraws]) -> Floats:
    """What the limits on total counts allow for, beyond the draws' own scatter."""
    sensitivity = np.array([patch.sensitivity for patch in patches])
    total, error = sensitivity.sum(axis=0), MODEL_ERROR * _in_doubt(_by_draw(patches))
    # Each patch's draws already scatter by its own part of the prior's.
    shared = total @ total.T - np.einsum("ntp,nup->tu", sensitivity, sensitivity)
    variances, axes = np.linalg.eigh(shared)
    return (axes * np.maximum(variances, 0)) @ axes.T + np.outer(error, error)


def draws_covariance(patches: Sequence[CountDraws]) -> Floats:
    """Of the total counts. The patches' noise is independent, so their covariances add."""
    return np.sum([np.atleast_2d(np.cov(own.T)) for own in _by_draw(patches)], axis=0)


def side_by_side(cases: Sequence[CountDraws]) -> CountDraws:
    """Counts from the same chains, as if the thresholds of all the cases were of one."""
    counts = np.concatenate([each.counts for each in cases], axis=-1)
    sensitivity = np.concatenate([each.sensitivity for each in cases])
    return CountDraws(counts, sensitivity, cases[0].surprise)


def total_counts(
    patches: Sequence[CountDraws], confidence: float, *, detected: bool, misfitted: bool = False
) -> PeakCounts:
    """Over any number of patches.

    Their noise is independent, so their draws add. But they share one universe and one model, so
    what the prior gets wrong in one it gets wrong in all, and those errors add in full.

    The prior holds that there is always some signal. Unless one is `detected`, the lower limit
    would only repeat that, and is zero. Bins that are `misfitted` are not as the model has them.
    """
    check_confidence(confidence)
    own = _by_draw(patches)
    sensitivity, draws = np.array([patch.sensitivity for patch in patches]), own.sum(axis=0)
    from_prior = np.square(sensitivity.sum(axis=0)).sum(axis=-1)
    shared = np.maximum(from_prior - np.square(sensitivity).sum(axis=(0, 2)), 0)
    extra, tail = shared + (MODEL_ERROR * _in_doubt(own)) ** 2, (1 - confidence) / 2
    mixing = patches[0].mixing
    if len(patches) > 1:
        mixing = mixing_of(draws.reshape(patches[0].counts.shape))
    # The variance of that quantile of so many normal draws.
    worth = np.maximum(mixing.tail_effective, 1)
    reached = max(tail, REACHED_TAIL)
    density = math.exp(-(ndtri(reached) ** 2) / 2) / math.sqrt(2 * math.pi)
    from_chains = draws.var(axis=0) * reached * (1 - reached) / (worth * density**2)
    lower, count, upper = _quantiles(draws, (tail, 0.5, 1 - tail), extra + from_chains)
    lower *= detected
    share = np.minimum(from_prior / np.maximum(draws.var(axis=0) + extra, 1e-9), 1)
    weights = own.mean(axis=1).sum(axis=1) + 1e-9
    odd = np.average([patch.surprise for patch in patches], weights=weights) > SURPRISING
    stuck = np.average([patch.stuck for patch in patches], weights=weights) > MOST_STUCK
    unmixed = ~mixing.mixed_in_tails | stuck
    faults = [unmixed, misfitted, lower == 0, odd, share > PRIOR_DOMINATED]
    label = np.select(
        [np.full(lower.shape, fault) for fault in faults],
        ["unmixed", "uncalibrated", "upper limit", "uncalibrated", "prior-dominated"],
        "calibrated",
    )
    return PeakCounts(
        confidence=confidence,
        lower=lower,
        count=count,
        upper=upper,
        model_error=np.sqrt(extra),
        prior_share=share,
        r_hat=mixing.r_hat,
        effective_samples=mixing.effective,
        label=label,
        tail_effective_samples=mixing.tail_effective,
        monte_carlo_error=np.sqrt(from_chains),
    )
