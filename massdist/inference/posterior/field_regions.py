"""Where the true peak lies, from the summits that posterior maps have near a position."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from massdist.inference.arrays import Floats
from massdist.inference.filters.bootstrap import ellipse
from massdist.inference.priors.fit import check_confidence

CALIBRATED_SNR = 4.0  # `python -m benchmarks.field_coverage` measures coverage from here up
# In smoothing lengths. Two maxima of a smoothed map are never nearer than about this, so a summit
# further off is another peak.
NEAR = 2.0
FREEDOM = 3  # of the Student t that shapes the ellipse, so that strays do not
# With more strays than this, even the 68% region has to reach over to other peaks.
MOST_STRAYS = 0.32
LEAST_OWN = 0.2  # of the maps: the nearest always count, so that there is an ellipse to draw
LEAST_SPREAD = 1e-3  # pixels
ROUNDS = 12


@dataclass(frozen=True, eq=False)
class FieldLocation:
    """An ellipse that holds the true peak, for the S/N map's maximum uphill from a position.

    Attributes
    ----------
    position : tuple of float
        The row and column of the ellipse's centre.
    confidence : float
        How often it holds the true peak.
    probability : float
        The chance that the true peak lies within two smoothing lengths of the given position, and
        stands higher than the smoothed map's noise.
    shape : ndarray
        The ellipse, as a 2 × 2 covariance.
    split : bool
        Whether over 32% of the maps have no summit within two smoothing lengths of that maximum.
        The ellipse is then stretched over other peaks, and says little about this one.
    offset_p : float
        The chance that the true peak is as far from the centre as the given position is. With n
        samples, it is at least 1 / (n + 1).
    """

    position: tuple[float, float]
    confidence: float
    probability: float
    shape: Floats
    split: bool = False
    offset_p: float = math.nan

    @property
    def contour(self) -> Floats:
        """The rows and columns of 32 points on the ellipse, with shape (32, 2)."""
        return ellipse(self.position, self.shape)

    def contains(self, position: ArrayLike) -> bool:
        """Whether a position lies inside the ellipse.

        Parameters
        ----------
        position : (float, float)
            A row and a column.

        Returns
        -------
        bool
            True if it is inside.
        """
        offset = np.subtract(position, self.position)
        return bool(offset @ np.linalg.solve(self.shape, offset) <= 1)


def _distances(points: Floats, origin: ArrayLike) -> Floats:
    return np.hypot(*np.subtract(points, origin).T)


def region_of(
    summits: Floats,
    start: ArrayLike,
    smoothing: float,
    noise: float,
    confidence: float,
    asked: ArrayLike | None = None,
) -> FieldLocation:
    """`summits` has a row, a column and a height for each map, found by climbing from `start`.

    That is a maximum of the S/N map. `asked` is the user's own position, if it is another.
    """
    check_confidence(confidence)
    points, asked = summits[:, :2].astype(float), start if asked is None else asked
    near = (from_start := _distances(points, start)) <= NEAR * smoothing
    # Only this peak's own summits place the ellipse, or it would lie between two. All set its size.
    own = near | (from_start <= np.quantile(from_start, LEAST_OWN))
    weights = 1.0 * own
    for _ in range(ROUNDS):
        centre = weights @ points / weights.sum()
        offsets = points - centre
        shape = (weights * offsets.T) @ offsets / weights.sum() + LEAST_SPREAD**2 * np.eye(2)
        squared = np.einsum("ni,ij,nj->n", offsets, np.linalg.inv(shape), offsets)
        weights = own / (FREEDOM + squared)
    # The truth is one more draw, so the kth of n holds it k/(n + 1) of the time.
    size = np.sort(squared)[min(math.ceil(confidence * (own.size + 1)), own.size) - 1]
    there = (_distances(points, asked) <= NEAR * smoothing) & (summits[:, 2] > noise)
    further = np.count_nonzero(_distances(points, centre) >= _distances(centre, asked))
    return FieldLocation(
        position=(float(centre[0]), float(centre[1])),
        confidence=confidence,
        probability=float(there.mean()),
        shape=max(size, 1) * shape,
        split=bool(1 - near.mean() > MOST_STRAYS),
        offset_p=(further + 1) / (len(points) + 1),
    )
