"""Covariances of a data vector, and how well it fits a set of mocks."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from massdist.inference.arrays import Floats

FILLED = 0.95  # an entry that is zero in more mocks than this leaves is far from normal
SINGULAR = 1e-7  # of an eigenvalue of the correlation: area, say, is given twice over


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


def fit_to_mocks(values: Floats, mocks: Floats) -> FitToMocks:
    """The p-value is Hotelling's, which allows for the noise in the mocks' mean and covariance."""
    kept, count = usable(mocks), len(mocks)
    if not 0 < kept.sum() < count - 2:
        return FitToMocks(int(kept.sum()), np.nan, np.nan)
    mean, spread = mocks[:, kept].mean(axis=0), mocks[:, kept].std(axis=0, ddof=1)
    scaled = (mocks[:, kept] - mean) / spread
    variances, directions = np.linalg.eigh(scaled.T @ scaled / (count - 1))
    real = variances > SINGULAR
    size = int(real.sum())
    squared = np.sum(((values[kept] - mean) / spread @ directions[:, real]) ** 2 / variances[real])
    ratio = squared * count / (count + 1) * (count - size) / (size * (count - 1))
    return FitToMocks(
        size, squared * (count - size - 2) / (count - 1), fdtrc(size, count - size, ratio)
    )
