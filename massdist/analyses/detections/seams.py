"""Giving each peak on a boundary to one patch.

Two patches see such a peak at slightly different places, so both may claim it, or neither. Their
sightings are matched, and one is kept: an owner's, and then the highest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from massdist.engine.tasks import Array
from massdist.inference.arrays import Flags, Floats
from massdist.sky import healpix
from massdist.survey.patches import Patch, owned_by

_COMPASS = np.array([(np.sin(a), np.cos(a)) for a in np.arange(8) * np.pi / 4])


@dataclass(frozen=True)
class Sightings:
    """A patch's peaks on either side of its boundary, in several maps: by `map`, highest first."""

    map: Array
    snr: Array
    owned: Array
    ra: Array
    dec: Array


def match_radius(smoothing: float) -> float:
    """How far apart, in pixels, two patches may see one peak."""
    return max(smoothing, 1.5)


def ownership(patch: Patch, points: Floats, smoothing: float) -> tuple[Flags, Flags]:
    """Which points the patch owns, and which lie near enough to its boundary to be in doubt."""
    if patch.nside is None or not len(points):
        return np.ones(len(points), bool), np.zeros(len(points), bool)
    around = np.concatenate([points[None], points + match_radius(smoothing) * _COMPASS[:, None]])
    owned = owned_by(patch, patch.grid.vectors(around[..., 0], around[..., 1]))
    return owned[0], (owned != owned[0]).sum(axis=0) > 0


def settle(patches: Sequence[Patch], seen: Sequence[Sightings], smoothing: float) -> list[Flags]:
    """Which of each patch's sightings it keeps."""
    sizes, nside = [each.snr.size for each in seen], patches[0].nside
    if nside is None or not sum(sizes):
        return [np.zeros(0, bool)] * len(seen)
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    which, snr, owned, ra, dec = map(
        np.concatenate, zip(*(vars(s).values() for s in seen), strict=True)
    )
    seer, vectors = np.repeat([p.index for p in patches], sizes), healpix.unit_vectors(ra, dec)
    radius = math.radians(match_radius(smoothing) * (patches[0].grid.pixel_arcmin or 0) / 60)
    tree = KDTree(np.column_stack([vectors, 4 * which]))  # so that different maps never match
    one, other = tree.query_pairs(radius, output_type="ndarray").T
    apart = seer[one] != seer[other]
    links = coo_array((np.ones(apart.sum()), (one[apart], other[apart])), (snr.size, snr.size))
    group = connected_components(links, directed=False)[1]
    order = np.lexsort((seer, -snr, owned == 0, group))
    best = order[np.flatnonzero(np.diff(group[order], prepend=-1))][group]
    # A sighting that no patch claims counts only if the patch that it lies in saw it too.
    confirmed = np.bincount(group, seer == healpix.pixel_of(nside, vectors)[best])[group] > 0
    kept = np.where(best == np.arange(snr.size), confirmed, (owned != 0) & (seer == seer[best]))
    return np.split(kept, np.cumsum(sizes)[:-1])
