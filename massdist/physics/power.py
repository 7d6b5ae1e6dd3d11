"""The convergence power spectrum of large-scale structure, roughly."""

import numpy as np
from numpy.typing import ArrayLike

from massdist.physics.cosmology import Cosmology, Floats

REFERENCE_REDSHIFT = 0.9


def power_spectrum(ell: Floats) -> Floats:
    """C_ℓ for sources at `REFERENCE_REDSHIFT`, in the default cosmology."""
    return 4e-8 / (1 + ell / 15) / (1 + ell / 2500) ** 1.3


def structure_amplitude(source_z: ArrayLike, cosmology: Cosmology) -> Floats:
    """The square root of the factor on `power_spectrum` for other sources, or another cosmology.

    From ℓ = 300 to 2500, for sources from z = 0.5 to 2, the power is within a third of Halofit's.
    """
    usual = Cosmology()
    depth = cosmology.comoving_distance(source_z) / cosmology.comoving_distance(REFERENCE_REDSHIFT)
    clustering = (cosmology.sigma_8 / usual.sigma_8) ** 1.4 * (
        cosmology.omega_m / usual.omega_m
    ) ** 0.75
    return clustering * np.power(depth, 1.15)
