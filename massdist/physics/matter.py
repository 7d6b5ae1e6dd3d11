"""How matter clusters, from the Core Cosmology Library. No other module imports it."""

from dataclasses import dataclass
from functools import lru_cache
from importlib.util import find_spec

import numpy as np

from massdist.errors import InputError
from massdist.physics.cosmology import Cosmology, Floats

NO_CCL = (
    "the physical sky needs pyccl, which is not installed. It has no wheel for Linux on Arm; "
    "there, install it from conda-forge. Elsewhere, run `pip install pyccl`"
)
WAVENUMBERS = np.geomspace(1e-5, 1e4, 720)  # per comoving Mpc
MASS_STEP = 0.05  # in log₁₀
LOG_MASS_EDGES = 12.5 + MASS_STEP * np.arange(73)  # of M_200c in M☉
MASSES = 10 ** (LOG_MASS_EDGES[:-1] + MASS_STEP / 2)


@dataclass(frozen=True, eq=False)
class Matter:
    """A row for each redshift, and a column for each of `WAVENUMBERS` or of `MASSES`."""

    linear_power: Floats  # in Mpc³
    power: Floats
    halo_density: Floats  # per comoving Mpc³, in each bin of mass
    bias: Floats
    concentration: Floats


def has_ccl() -> bool:
    """Without importing it, which takes half a second."""
    return find_spec("pyccl") is not None


@lru_cache(maxsize=4)
def matter_at(cosmology: Cosmology, redshifts: tuple[float, ...]) -> Matter:
    """Eisenstein & Hu's spectrum with Halofit, Tinker's halos, and Duffy's concentrations."""
    if not has_ccl():
        raise InputError(NO_CCL)
    import pyccl as ccl

    if cosmology.omega_b >= cosmology.omega_m:
        raise InputError(
            f"omega_m = {cosmology.omega_m:g} includes the baryons, so it must be above "
            f"omega_b = {cosmology.omega_b:g}"
        )
    expansions = 1 / (1 + np.array(redshifts))
    abundance = ccl.halos.MassFuncTinker08(mass_def="200c")
    bias = ccl.halos.HaloBiasTinker10(mass_def="200c")
    concentration = ccl.halos.ConcentrationDuffy08(mass_def="200c")
    try:
        universe = ccl.Cosmology(
            Omega_c=cosmology.omega_m - cosmology.omega_b,
            Omega_b=cosmology.omega_b,
            h=cosmology.h,
            sigma8=cosmology.sigma_8,
            n_s=cosmology.n_s,
            w0=cosmology.w,
            transfer_function="eisenstein_hu",
            matter_power_spectrum="halofit",
        )
        return Matter(
            linear_power=universe.linear_matter_power(WAVENUMBERS, expansions),
            power=universe.nonlin_matter_power(WAVENUMBERS, expansions),
            halo_density=MASS_STEP * np.array([abundance(universe, MASSES, a) for a in expansions]),
            bias=np.array([bias(universe, MASSES, a) for a in expansions]),
            concentration=np.array([concentration(universe, MASSES, a) for a in expansions]),
        )
    except ccl.CCLError as error:
        raise InputError(
            f"CCL cannot find the power spectrum of {cosmology}. Choose values nearer the usual "
            f"ones. It says: {str(error).strip()}"
        ) from None
