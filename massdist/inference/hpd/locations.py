"""The Bayesian location: where a feature can be moved without leaving the credible region."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull, QhullError

from massdist.errors import InputError
from massdist.inference.arrays import Floats, check_count
from massdist.inference.hpd import physicality
from massdist.inference.hpd.physicality import Feature
from massdist.inference.priors.fit import Fit

Shift = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Location:
    """Where a feature may lie, by the paper's method, as `locate` gives it.

    Attributes
    ----------
    position : (int, int)
        The row and column of the feature.
    confidence : float
        The confidence of the region, between 0 and 1.
    physical : bool
        Whether the data need the feature at all.
    margin : float
        How far the objective of the map without the feature lies above the credible level.
    contour : ndarray
        The rows and columns of the region's corners, with shape (n, 2). It may be one point or a
        line, and is empty if the feature is not physical.
    """

    position: tuple[int, int]
    confidence: float
    physical: bool
    margin: float
    contour: Floats


class Mover:
    """The objective with one feature moved by whole pixels."""

    def __init__(self, fit: Fit, feature: Feature) -> None:
        self._feature, self._objective = feature, physicality.without_feature(fit, feature)
        self._white = fit._likelihood.white_precision is not None
        self._penalties: dict[Shift, float] = {}
        self._reach = max(min(fit.shear.shape) // 2 - 1, 1)
        self.when_removed = self._objective.at_base

    @cached_property
    def _misfits(self) -> Floats:
        return self._objective.misfit_at_every_shift(self._feature.block, self._feature.values)

    def _accepts(self, shift: Shift, level: float) -> bool:
        block, values = self._feature.block.moved(*shift), self._feature.values
        misfit = self._objective.misfit(block, values) if self._white else self._misfits[shift]
        if shift not in self._penalties:
            if misfit + self._objective.least_penalty(block, values) > level:
                return False
            self._penalties[shift] = self._objective.penalty(block, values)
        return misfit + self._penalties[shift] <= level

    def along_pointings(self, indices: Iterable[int], pointings: int, level: float) -> list[Shift]:
        """N-splitting: the furthest accepted shift along each pointing, clockwise from +y."""
        return [self._bisect(2 * math.pi * index / pointings, level) for index in indices]

    def _bisect(self, angle: float, level: float) -> Shift:
        def shift(distance: int) -> Shift:
            return round(distance * math.cos(angle)), round(distance * math.sin(angle))

        accepted, rejected = 0, min(math.ceil(math.sqrt(self._feature.area)), self._reach)
        while self._accepts(shift(rejected), level):
            if rejected == self._reach:
                return shift(rejected)
            accepted, rejected = rejected, min(2 * rejected, self._reach)
        while rejected - accepted > 1:
            middle = (accepted + rejected) // 2
            if self._accepts(shift(middle), level):
                accepted = middle
            else:
                rejected = middle
        return shift(accepted)

    def ring_by_ring(self, level: float) -> list[Shift]:
        """Inverse nesting: every accepted shift, out to the first wholly rejected ring."""
        accepted = [(0, 0)]
        for ring in range(1, self._reach + 1):
            side = range(-ring, ring + 1)
            shifts = [(y, x) for y in side for x in side if ring in (abs(y), abs(x))]
            kept = [shift for shift in shifts if self._accepts(shift, level)]
            if not kept:
                break
            accepted += kept
        return accepted


def contour_about(position: tuple[int, int], shifts: ArrayLike) -> Floats:
    """The corners of the convex hull of a position and its accepted shifts."""
    points = np.unique(np.vstack([(0, 0), shifts]), axis=0).astype(float) + position
    try:
        return points[ConvexHull(points).vertices]
    except QhullError:  # a point or a line
        return np.unique(points[[0, -1]], axis=0)


def locate(
    fit: Fit,
    position: ArrayLike,
    radius: float | None = None,
    pointings: int = 32,
    confidence: float = 0.99,
    *,
    region: ArrayLike | None = None,
    method: str = "n-splitting",
) -> Location:
    """The region over which a feature can be moved while the map stays credible.

    This is the paper's method, which needs clean data. At survey noise, use `bootstrap_location`
    or `FieldPosterior.location`.

    Parameters
    ----------
    fit : Fit
        The MAP, from `reconstruct`.
    position : (int, int)
        The row and column of the feature.
    radius : float, optional
        The feature's radius, in pixels. By default it is found from the feature's profile.
    pointings : int
        In how many directions the feature is moved.
    confidence : float
        The confidence, between 0 and 1.
    region : array_like of bool, optional
        The feature's own pixels, in place of a disc.
    method : {"n-splitting", "inverse-nesting"}
        The first searches along each pointing. The second tries every position, ring by ring.

    Returns
    -------
    Location
        The region, and whether the data need the feature at all.

    Examples
    --------
    >>> kappa = md.simulate_field((96, 96), 0.3, seed=1)
    >>> fit = md.reconstruct(md.mock_shear(kappa, snr_db=20))
    >>> peak = np.unravel_index(kappa.argmax(), kappa.shape)
    >>> bool(md.locate(fit, peak, radius=8).physical)
    True
    """
    if method not in ("n-splitting", "inverse-nesting"):
        raise InputError(f'method must be "n-splitting" or "inverse-nesting", not "{method}"')
    check_count(pointings, "pointings", 3)
    if region is not None and radius is not None:
        raise InputError("give the feature as either radius or region")
    centre, level = physicality.checked_pixel(position, fit.shear.shape), fit.level(confidence)
    if region is None:
        size = physicality.profile_radius(fit.heights, centre) if radius is None else radius
        region = physicality.disc(fit.shear.shape, centre, size)
    mover = Mover(fit, physicality.extract_feature(fit, region))
    margin = mover.when_removed - level
    if margin <= 0:
        return Location(centre, confidence, False, margin, np.empty((0, 2)))
    if method == "n-splitting":
        shifts = mover.along_pointings(range(pointings), pointings, level)
    else:
        shifts = mover.ring_by_ring(level)
    return Location(centre, confidence, True, margin, contour_about(centre, shifts))
