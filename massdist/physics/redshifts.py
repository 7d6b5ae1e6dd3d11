"""Where the sources lie along the line of sight."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from massdist.physics.cosmology import Floats

STEP = 0.01  # in redshift, of the distributions that are made here


@dataclass(frozen=True, eq=False)
class RedshiftDistribution:
    """n(z), as the share of the sources' weight at each of some rising redshifts."""

    z: Floats
    shares: Floats

    @classmethod
    def of_density(cls, z: Floats, density: Floats) -> "RedshiftDistribution":
        """From dn/dz, in any normalisation."""
        shares = density * np.gradient(z)
        return cls(z, shares / shares.sum())

    @classmethod
    def at(cls, z: float) -> "RedshiftDistribution":
        """All the sources at one redshift. Its empty neighbours give it a density."""
        return cls(z + min(STEP, z) * np.array([-1.0, 0.0, 1.0]), np.array([0.0, 1.0, 0.0]))

    @property
    def density(self) -> Floats:
        """dn/dz, whose integral is 1."""
        return self.shares / np.gradient(self.z)

    @property
    def mean(self) -> float:
        """The mean redshift."""
        return float(self.shares @ self.z)

    def share_below(self, z: Floats | float) -> Floats:
        """The share of the sources that are nearer than `z`."""
        borders = np.r_[self.z[0], (self.z[:-1] + self.z[1:]) / 2, self.z[-1]]
        return np.interp(z, borders, np.append(0.0, np.cumsum(self.shares)))

    def shifted(self, dz: float) -> "RedshiftDistribution":
        """n(z − dz). Sources that would fall below z = 0 stay there, and are not lensed."""
        return RedshiftDistribution(np.maximum(self.z + dz, 0), self.shares)


def shared_out(places: Floats, weight: Floats, size: int) -> Floats:
    """The weight at each whole number below `size`. Two share each place, which keeps the mean."""
    below = places.astype(int)
    part = places - below
    weights = np.zeros(size)
    weights += np.bincount(below, weight * (1 - part), size)
    weights += np.bincount(below + 1, weight * part, size)
    return weights


def on_steps(z: Floats, weight: Floats) -> Floats:
    """The weight at each multiple of `STEP`."""
    return shared_out(z / STEP, weight, int(z.max(initial=0) / STEP) + 3)


def from_steps(weights: Floats) -> RedshiftDistribution:
    """The distribution that `on_steps` describes."""
    return RedshiftDistribution(
        np.linspace(0, STEP * (weights.size - 1), weights.size), weights / weights.sum()
    )


def mixture(
    parts: Sequence[RedshiftDistribution], weights: Sequence[float]
) -> RedshiftDistribution:
    """The distribution of several samples together."""
    shares = [weight * part.shares for part, weight in zip(parts, weights, strict=True)]
    if all(np.array_equal(part.z, parts[0].z) for part in parts):
        return RedshiftDistribution(parts[0].z, np.sum(shares, axis=0) / sum(weights))
    every_z = np.concatenate([part.z for part in parts])
    return from_steps(on_steps(every_z, np.concatenate(shares)))
