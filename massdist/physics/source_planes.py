"""Maps at several source redshifts, mixed into what a sample of galaxies would see."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from massdist.physics.cosmology import Cosmology, Floats
from massdist.physics.redshifts import RedshiftDistribution
from massdist.physics.slabs import (
    alignment_strength,
    lensing_strength,
    slab_spreads,
    slab_weights,
)

SMALL_SHIFT = 0.02


@dataclass(frozen=True, eq=False)
class SourcePlanes:
    """`redshifts` rise. How faithful a mixture is, is judged by the slabs that it weights."""

    redshifts: Floats
    cosmology: Cosmology

    @cached_property
    def _distances(self) -> Floats:
        """With the observer's, where there is no lensing."""
        return self.cosmology.comoving_distance(np.append(0.0, self.redshifts))

    def _interpolating(self, sources: RedshiftDistribution) -> Floats:
        """A source shares the two maps about it, by distance. One beyond the last takes that."""
        at = self.cosmology.comoving_distance(sources.z)
        tents = np.eye(self._distances.size)[1:]
        return np.array([np.interp(at, self._distances, tent) for tent in tents]) @ sources.shares

    def _aligning(self, sources: RedshiftDistribution) -> Floats:
        """The density about each map's redshift follows from the second difference of χ·κ."""
        distances, inner = self._distances, self.redshifts[:-1]
        slopes = np.diff(np.diag(distances)[:, 1:], axis=0) / np.diff(distances)[:, None]
        curvatures = np.diff(slopes, axis=0) / ((distances[2:] - distances[:-2]) / 2)[:, None]
        strengths = alignment_strength(self.cosmology, inner)
        strengths /= lensing_strength(self.cosmology, inner)
        return (self._interpolating(sources)[:-1] * strengths) @ curvatures

    def weights(self, sources: RedshiftDistribution, alignment: float = 0.0) -> Floats:
        """One for each map. `alignment` is A_IA."""
        return self._interpolating(sources) + alignment * self._aligning(sources)

    @cached_property
    def _slabs_of_maps(self) -> Floats:
        alone = map(RedshiftDistribution.at, self.redshifts)
        return np.array([slab_weights(each, self.cosmology) for each in alone])

    def _mixed_and_true(self, sources: RedshiftDistribution, alignment: float = 0.0) -> Floats:
        mixed = self.weights(sources, alignment) @ self._slabs_of_maps
        return np.array([mixed, slab_weights(sources, self.cosmology, alignment)]) * slab_spreads(
            self.cosmology
        )

    def signal_ratio(self, sources: RedshiftDistribution) -> float:
        """The rms of the mixture, over that which the sources would really show."""
        mixed, true = np.linalg.norm(self._mixed_and_true(sources), axis=1)
        return float(mixed / true)

    def shift_ratio(self, sources: RedshiftDistribution) -> float:
        """How much a shift of n(z) changes that rms, over how much it really would."""
        nearer, farther = (
            np.linalg.norm(self._mixed_and_true(sources.shifted(dz)), axis=1)
            for dz in (-SMALL_SHIFT, SMALL_SHIFT)
        )
        mixed, true = farther - nearer
        return float(mixed / true)

    def alignment_share(self, sources: RedshiftDistribution) -> float:
        """The share of the alignments' variance that the mixture gets right."""
        mixed, true = self._mixed_and_true(sources, 1.0) - self._mixed_and_true(sources)
        return float(1 - np.sum((mixed - true) ** 2) / np.sum(true**2))
