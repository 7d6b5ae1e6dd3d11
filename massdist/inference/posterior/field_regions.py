"""Where the true peak lies, from the summits that posterior maps have near a position."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from massdist.inference.arrays import Floats
from massdist.inference.filters.bootstrap import ellipse
from massdist.inference.priors.fit import check_confidence

CALIBRATED_SNR = 4.0  # coverage is measured from here up
NEAR = 2.0  # smoothing lengths: a summit further off is another peak
FREEDOM = 3  # of the Student t that shapes the ellipse, so that strays do not
LEAST_SPREAD = 1e-3  # pixels


@dataclass(frozen=True, eq=False)
class FieldLocation:
    """An ellipse about `position`, of `shape` (a covariance), that holds the true peak.

    The true peak is the summit uphill from the given position. `probability` is the chance that it
    lies within two smoothing lengths, and stands higher than the smoothed map's noise.
    """

    position: tuple[float, float]
    confidence: float
    probability: float
    shape: Floats

    @property
    def contour(self) -> Floats:
        """(32, 2) rows and columns on the ellipse."""
        return ellipse(self.position, self.shape)

    def contains(self, position: ArrayLike) -> bool:
        offset = np.subtract(position, self.position)
        return bool(offset @ np.linalg.solve(self.shape, offset) <= 1)


def region_of(
    summits: Floats, start: ArrayLike, smoothing: float, noise: float, confidence: float
) -> FieldLocation:
    """`summits` has a row, a column and a height for each map."""
    check_confidence(confidence)
    points, weights = summits[:, :2].astype(float), np.ones(len(summits))
    for _ in range(12):
        centre = weights @ points / weights.sum()
        offsets = points - centre
        shape = (weights * offsets.T) @ offsets / weights.sum() + LEAST_SPREAD**2 * np.eye(2)
        squared = np.einsum("ni,ij,nj->n", offsets, np.linalg.inv(shape), offsets)
        weights = 1 / (FREEDOM + squared)
    # The truth is one more draw, so the kth of n holds it k/(n + 1) of the time.
    size = np.sort(squared)[min(math.ceil(confidence * (len(points) + 1)), len(points)) - 1]
    there = (np.hypot(*(points - start).T) <= NEAR * smoothing) & (summits[:, 2] > noise)
    return FieldLocation(
        (float(centre[0]), float(centre[1])), confidence, float(there.mean()), max(size, 1) * shape
    )
