"""Covariances of a data vector, and how well it fits a set of mocks."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from massdist.inference.arrays import Floats

BLOCKS = 4  # along each side of a single field, for its jackknife
FILLED = 0.95  # an entry that is zero in more mocks than this leaves is far from normal
DEPENDENT = 1e-7  # of an entry's variance, left once the earlier entries are known


def _residuals(counts: np.ndarray, areas: Floats) -> Floats:
    shares = (areas / areas.sum()).reshape(-1, *[1] * (counts.ndim - 1))
    return (counts / shares - counts.sum(axis=0)) * np.sqrt(shares / (1 - shares))


def jackknife_errors(counts: np.ndarray, areas: Floats) -> Floats | None:
    return np.sqrt(np.mean(_residuals(counts, areas) ** 2, axis=0)) if len(counts) > 1 else None


def jackknife_covariance(counts: np.ndarray, areas: Floats) -> Floats | None:
    """Of the sum of (patches, thresholds) counts, deleting one patch of unequal area at a time."""
    if len(counts) < 2:
        return None
    residuals = _residuals(counts, areas)
    return residuals.T @ residuals / len(counts)


@dataclass(frozen=True)
class FitToMocks:
    """Of `size` independent entries. `chi2` has the Hartlap factor; both are NaN if it has none."""

    size: int
    chi2: float
    p_value: float


def usable(mocks: Floats) -> np.ndarray:
    return ((mocks != 0).mean(axis=0) >= FILLED) & (
        np.ptp(mocks, axis=0) > 1e-9 * np.abs(mocks).max(axis=0)
    )


def independent_entries(covariance: Floats) -> np.ndarray:
    """Which entries vary, and do not follow from the earlier ones, as `v0` does from `pdf`.

    Their covariance has a Cholesky factor, which is built here one entry at a time.
    """
    spread = np.sqrt(np.diag(covariance))
    chosen = np.zeros(len(spread), bool)
    varying = np.flatnonzero(spread > 0)
    correlation = covariance[np.ix_(varying, varying)] / np.outer(spread[varying], spread[varying])
    factor, rank = np.zeros_like(correlation), 0
    for place, entry in enumerate(varying):
        rest = correlation[place, place:] - factor[:rank, place] @ factor[:rank, place:]
        if rest[0] > DEPENDENT:
            factor[rank, place:] = rest / np.sqrt(rest[0])
            chosen[entry], rank = True, rank + 1
    return chosen


def hartlap_factor(mocks: int, size: int) -> float:
    """For `size` independent entries. It is not positive if the mocks are too few."""
    return (mocks - size - 2) / max(mocks - 1, 1)


def precision_of(covariance: Floats, mocks: int) -> Floats | None:
    """The inverse of a covariance of so many `mocks`, with the Hartlap factor; None if too few.

    Entries that are not independent get rows of zeros, so that they add nothing to a χ².
    """
    chosen = independent_entries(covariance)
    if (hartlap := hartlap_factor(mocks, int(chosen.sum()))) <= 0:
        return None
    block, precision = np.ix_(chosen, chosen), np.zeros_like(covariance)
    spread = np.sqrt(np.diag(covariance)[chosen])
    scale = np.outer(spread, spread)
    precision[block] = hartlap * np.linalg.inv(covariance[block] / scale) / scale
    return precision


def mock_covariance(mocks: Floats) -> Floats:
    return np.atleast_2d(np.cov(mocks.T))


def fit_to_mocks(values: Floats, mocks: Floats) -> FitToMocks:
    """The p-value is Hotelling's, which allows for the noise in the mocks' mean and covariance."""
    kept, count = usable(mocks), len(mocks)
    precision = precision_of(mock_covariance(mocks[:, kept]), count) if kept.any() else None
    if precision is None:
        return FitToMocks(int(kept.sum()), np.nan, np.nan)
    size, residual = np.count_nonzero(np.diag(precision)), (values - mocks.mean(axis=0))[kept]
    chi2 = float(residual @ precision @ residual)
    squared = chi2 / hartlap_factor(count, int(size))
    ratio = squared * count / (count + 1) * (count - size) / (size * (count - 1))
    return FitToMocks(int(size), chi2, fdtrc(size, count - size, ratio))
