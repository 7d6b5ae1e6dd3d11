"""The line of sight in slabs, and how much of each slab's matter a sample of galaxies shows."""

from functools import cache

import numpy as np

from massdist.physics.cosmology import HIGHEST_REDSHIFT, Cosmology, Floats
from massdist.physics.redshifts import RedshiftDistribution

# A slab's thickness at these distances, all in Mpc. Near ones are thin, because the angle that a
# length spans changes quickly there.
DISTANCES, THICKNESSES = (0, 1500, 4000, 7000), (80, 250, 250, 700)
STEPS = 8  # within a slab, for its mean efficiency
HUBBLE_LENGTH = 2997.92458  # c / H0, in Mpc/h
ALIGNMENT = 0.0134  # C1·ρ_crit, of Bridle & King (2007)


@cache
def slab_edges() -> Floats:
    """In redshift. They are the same in every cosmology, so that skies can share their phases."""
    z = np.linspace(0, HIGHEST_REDSHIFT, 4001)
    distance, edges = Cosmology().comoving_distance(z), [0.0]
    while edges[-1] < distance[-1]:
        edges.append(edges[-1] + np.interp(edges[-1], DISTANCES, THICKNESSES))
    return np.interp(edges, distance, z).round(4)


def slab_redshifts() -> Floats:
    """The middle of each slab."""
    return (slab_edges()[:-1] + slab_edges()[1:]) / 2


def lensing_strength(cosmology: Cosmology, z: Floats) -> Floats:
    """κ for each Mpc of unit overdensity at `z`, if the sources are infinitely far."""
    constant = 1.5 * cosmology.omega_m * (cosmology.h / HUBBLE_LENGTH) ** 2
    return constant * cosmology.comoving_distance(z) * (1 + z)


def alignment_strength(cosmology: Cosmology, z: Floats) -> Floats:
    """The κ that galaxies in a unit overdensity mimic, in the non-linear alignment model."""
    return -ALIGNMENT * cosmology.omega_m / cosmology.growth(z)


def slab_spreads(cosmology: Cosmology) -> Floats:
    """Roughly, how each slab's mean density scatters on the scales of peaks."""
    z, thickness = slab_redshifts(), np.diff(cosmology.comoving_distance(slab_edges()))
    return cosmology.growth(z) / np.sqrt(thickness * cosmology.comoving_distance(z) ** 0.7)


def slab_weights(
    sources: RedshiftDistribution, cosmology: Cosmology, alignment: float = 0.0
) -> Floats:
    """The convergence that a unit overdensity of each slab gives. `alignment` is A_IA."""
    edges = slab_edges()
    steps = np.linspace(edges[:-1], edges[1:], STEPS + 1, axis=1)
    z, lengths = (steps[:, :-1] + steps[:, 1:]) / 2, np.diff(cosmology.comoving_distance(steps))
    efficiency = cosmology.efficiency(z[..., None], sources.z) @ sources.shares
    lensing = (lensing_strength(cosmology, z) * efficiency * lengths).sum(axis=1)
    within = np.diff(sources.share_below(edges))
    return lensing + alignment * alignment_strength(cosmology, slab_redshifts()) * within
