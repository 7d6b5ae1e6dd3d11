"""The line of sight in a few lens planes, which is as many as redshift bins can tell apart."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from massdist.physics.cosmology import Cosmology, Floats
from massdist.physics.redshifts import RedshiftDistribution
from massdist.physics.slabs import slab_edges, slab_redshifts, slab_spreads, slab_weights

MOST_PLANES = 8
UNSEEN = 1e-3  # of a bin's variance: so much may lie beyond the last plane


@dataclass(frozen=True)
class LensPlanes:
    """Each bin's κ is its row of `efficiency` times the planes', which all have the same rms.

    `edges` are in redshift. `depths` are the logarithms of the planes' distances, measured from
    where the mean bin's signal comes from. The mean bin's row has a length of one.
    """

    edges: tuple[float, ...]
    depths: tuple[float, ...]
    efficiency: tuple[tuple[float, ...], ...]

    @property
    def count(self) -> int:
        return len(self.depths)

    def seen_by(self, weights: ArrayLike) -> Floats:
        """The efficiency of a weighted sum of the bins."""
        return np.asarray(weights) @ np.array(self.efficiency)

    def of_bins(self, numbers: Sequence[int]) -> "LensPlanes":
        """The same planes, where only some of the bins have data."""
        return LensPlanes(self.edges, self.depths, tuple(self.efficiency[n] for n in numbers))


ONE_PLANE = LensPlanes((0.0, float("inf")), (0.0,), ((1.0,),))


def _cuts(bins: Sequence[RedshiftDistribution], slabs: int) -> list[int]:
    """The slabs at which planes start, and one beyond the last."""
    edges = slab_edges()
    medians = sorted({int(np.argmax(own.share_below(edges) >= 0.5)) for own in bins})
    halfway = int(np.abs(edges - edges[medians[0]] / 2).argmin())
    inner = [cut for cut in sorted({halfway, *medians[:-1]}) if 0 < cut < slabs]
    if len(inner) >= MOST_PLANES:
        inner = [inner[round(n)] for n in np.linspace(0, len(inner) - 1, MOST_PLANES - 1)]
    return [0, *inner, slabs]


def lens_planes(bins: Sequence[RedshiftDistribution], cosmology: Cosmology) -> LensPlanes:
    """A plane ends at each bin's median redshift, and one more halfway to the nearest of those.

    Fewer would map ordinary structure as well. But a cluster behind a bin could then share a plane
    with matter that the bin does see, and the bin would be given its signal. And without the first,
    the nearest bin would be given too little of a near cluster's, and too much of a farther one's.
    """
    if len(bins) == 1:
        return ONE_PLANE
    signal = np.array([slab_weights(own, cosmology) for own in bins]) * slab_spreads(cosmology)
    beyond = np.cumsum(signal[:, ::-1] ** 2, axis=1)
    cuts = _cuts(bins, int(np.count_nonzero((beyond > UNSEEN * beyond[:, -1:]).any(axis=0))))
    groups = [slice(*pair) for pair in itertools.pairwise(cuts)]
    efficiency = np.transpose([np.linalg.norm(signal[:, group], axis=1) for group in groups])
    efficiency /= np.linalg.norm(efficiency.mean(axis=0))
    distance, weight = np.log(cosmology.comoving_distance(slab_redshifts())), signal.mean(0) ** 2
    depths = np.array([np.average(distance[group], weights=weight[group]) for group in groups])
    depths -= np.average(depths, weights=[weight[group].sum() for group in groups])
    return LensPlanes(
        edges=tuple(slab_edges()[cuts].tolist()),
        depths=tuple(depths.round(4).tolist()),
        efficiency=tuple(map(tuple, efficiency.round(5).tolist())),
    )
