"""The galaxies around one halo, and how strongly a lens at any redshift would shear them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from massdist.inference.arrays import Complexes, Flags, Floats, Ints
from massdist.physics.cosmology import Cosmology
from massdist.physics.power import structure_amplitude
from massdist.physics.redshifts import STEP, RedshiftDistribution

LAYERS = 3  # of source redshift, that are kept apart to measure a lens's own


@dataclass(frozen=True, eq=False)
class SourceSamples:
    """Groups of galaxies that share an n(z): each has a row of `shares`, over the same `z`."""

    z: Floats
    shares: Floats
    cosmology: Cosmology

    @classmethod
    def of_distributions(
        cls, distributions: Sequence[RedshiftDistribution], cosmology: Cosmology
    ) -> "SourceSamples":
        """One sample for each."""
        z = np.unique(np.concatenate([each.z for each in distributions]))
        shares = np.zeros((len(distributions), z.size))
        for own, each in zip(shares, distributions, strict=True):
            own[np.searchsorted(z, each.z)] = each.shares
        return cls(z, shares, cosmology)

    @classmethod
    def of_redshifts(cls, z: Floats, cosmology: Cosmology) -> tuple["SourceSamples", Ints]:
        """Narrow samples for galaxies that have their own redshifts, and each galaxy's sample."""
        steps = np.rint(z / STEP).astype(int)
        counts = np.bincount(steps)
        used = counts > 0
        means = np.bincount(steps, z)[used] / counts[used]
        return cls(means, np.eye(means.size), cosmology), (np.cumsum(used) - 1)[steps]

    def efficiency_moments(self, lens_z: Floats) -> Floats:
        """⟨β⟩ and ⟨β²⟩, with shape (lenses, 2, samples)."""
        efficiency = self.cosmology.efficiency(lens_z[:, None], self.z)
        return np.stack([efficiency, efficiency**2], axis=1) @ self.shares.T

    @property
    def structure(self) -> Floats:
        """How strongly large-scale structure shears each sample."""
        return self.shares @ structure_amplitude(self.z, self.cosmology)


@dataclass(frozen=True, eq=False)
class SourceGalaxies:
    """x runs to the west and y to the north, and `shapes` are in that frame."""

    x: Floats
    y: Floats
    shapes: Complexes
    weight: Floats
    sample: Ints
    samples: SourceSamples

    def where(self, kept: Flags) -> "SourceGalaxies":
        """Only some of them."""
        rows = np.flatnonzero(kept)
        arrays = ("x", "y", "shapes", "weight", "sample")
        return replace(self, **{name: getattr(self, name).take(rows) for name in arrays})

    @property
    def sample_shares(self) -> Floats:
        """Each sample's share of the weight."""
        return np.bincount(self.sample, self.weight, len(self.samples.shares)) / self.weight.sum()

    def weighted_for(self, lens_z: float) -> "SourceGalaxies":
        """Those behind a lens, each weighted by how strongly it is sheared."""
        efficiency = self.samples.efficiency_moments(np.array([lens_z]))[0, 0, self.sample]
        return replace(self, weight=self.weight * efficiency).where(efficiency > 0)

    def layers(self) -> Ints:
        """For each galaxy, which of a few equally heavy layers of redshift it is in."""
        order = np.argsort(self.samples.shares @ self.samples.z)
        shares, layer = self.sample_shares[order], np.empty(order.size, int)
        layer[order] = np.minimum(LAYERS * (np.cumsum(shares) - shares / 2), LAYERS - 1)
        return layer[self.sample]
