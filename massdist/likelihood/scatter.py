"""The covariance of the compressed vector, from the residuals of all the sets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma

from massdist.inference.arrays import Floats

MOST_COMPARED = 40  # sets, to find how much noise they share


@dataclass(frozen=True, eq=False, kw_only=True)
class Scatter:
    """A sky with more signal scatters more, so the covariance follows the leading summary."""

    covariance: Floats  # where the leading summary is 0
    growth: Floats  # of each summary's ln variance, with the leading summary
    span: tuple[float, float]  # of that summary's mean, among the sets
    shared: float  # the correlation between the same mock of two sets
    freedom: float  # how many independent residuals the sets' are worth

    def near(self, leading: float) -> Floats:
        """The covariance of skies whose leading summary is about that."""
        factors = np.exp(self.growth * np.clip(leading, *self.span) / 2)
        return self.covariance * np.outer(factors, factors)


def scatter_of(leading: Floats, residuals: Sequence[Floats]) -> Scatter:
    """From each set's mean leading summary, and its residuals [mock, summary]."""
    freedoms = np.array([len(own) - 1 for own in residuals])
    variances = np.array([own.var(axis=0, ddof=1) for own in residuals])
    # The logarithm of a variance from few mocks is biased low.
    logs = (
        np.log(np.maximum(variances, 1e-4))
        - (digamma(freedoms / 2) - np.log(freedoms / 2))[:, None]
    )
    weights = np.sqrt(np.minimum(freedoms, np.median(freedoms)))
    growth = _credible_slopes(leading, logs, weights)
    pairs = zip(residuals, leading, strict=True)
    levelled = [own * np.exp(-growth * at / 2) for own, at in pairs]
    shared, shared_variance = _sharing(levelled)
    # The nth mocks of m sets are worth m / (1 + (m − 1)·ρ²) independent ones. So the further mocks
    # of one large set count for more.
    holders = (freedoms[:, None] >= np.arange(freedoms.max() + 1)).sum(axis=0)
    worths = 1 / (1 + (holders - 1) * shared_variance)
    products = sum((own.T * worths[: len(own)]) @ own for own in levelled)
    freedom = sum(worths[: count + 1].mean() * count for count in freedoms)
    return Scatter(
        covariance=np.asarray(products / freedom),
        growth=growth,
        span=(leading.min(), leading.max()),
        shared=shared,
        freedom=float(freedom),
    )


def _credible_slopes(x: Floats, y: Floats, weights: Floats) -> Floats:
    """Of each column of `y`, shrunk towards 0 as far as its error allows."""
    (slopes, _), covariance = np.polyfit(x, y, 1, w=weights, cov=True)
    return slopes * np.maximum(1 - covariance[0, 0] / np.maximum(slopes**2, 1e-300), 0)


def _sharing(residuals: Sequence[Floats]) -> tuple[float, float]:
    """The mean correlation ρ between two sets' residuals, and the mean of ρ²."""
    some = residuals[:: -(-len(residuals) // MOST_COMPARED)]
    count = min(map(len, some))
    flat = np.array([(own[:count] - own[:count].mean(axis=0)).ravel() for own in some])
    flat /= np.maximum(np.linalg.norm(flat, axis=1, keepdims=True), 1e-300)
    correlations = (flat @ flat.T)[np.triu_indices(len(some), 1)]
    chance = 1 / ((count - 1) * some[0].shape[1])  # the mean ρ² of independent sets
    squared = (np.mean(correlations**2) - chance) / (1 - chance)
    return float(max(correlations.mean(), 0)), float(max(squared, 0))
