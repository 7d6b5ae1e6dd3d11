"""The halo of Navarro, Frenk & White: its projected profiles, and its mass by each definition."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from massdist.errors import InputError, one_of
from massdist.physics.cosmology import Cosmology, Floats, is_redshift

MassDefinition = Literal["200c", "500c", "200m", "vir"]
USUAL_DEFINITION: MassDefinition = "200c"
_NEAR_ONE = 1e-3  # of x² − 1, within which the closed forms lose their digits


def _arc(x: Floats) -> tuple[Floats, Floats]:
    """F(x), which is arcsec(x) / √(x² − 1) or its continuation, and (1 − F) / (x² − 1)."""
    excess = x**2 - 1
    near = np.abs(excess) < _NEAR_ONE
    root = np.sqrt(np.where(near, 1, np.abs(excess)))
    arc = np.where(excess > 0, np.arctan(root), np.log((1 + root) / x)) / root
    series = 1 / 3 - excess / 5 + excess**2 / 7
    slope = np.where(near, series, (1 - arc) / np.where(near, 1, excess))
    return np.where(near, 1 - excess * series, arc), slope


def surface_profile(x: ArrayLike) -> Floats:
    """Σ / (ρ_s·r_s), at x scale radii (Wright & Brainerd 2000)."""
    return 2 * _arc(np.asarray(x, float))[1]


def excess_profile(x: ArrayLike) -> Floats:
    """ΔΣ / (ρ_s·r_s): the mean of `surface_profile` within x, less its value there."""
    x = np.asarray(x, float)
    arc, slope = _arc(x)
    central = 1 + x**2 * (1.5 * np.log(x / 2) + 13 / 8)  # where the closed form's terms cancel
    return np.where(x < 1e-2, central, 4 * (arc + np.log(x / 2)) / x**2 - 2 * slope)


def mean_ellipticity(kappa: Floats, gamma: np.ndarray) -> np.ndarray:
    """The reduced shear g = γ / (1 − κ), or 1 / g* where |g| > 1."""
    return gamma * (1 - kappa) / np.maximum((1 - kappa) ** 2, np.abs(gamma) ** 2)


def enclosed(x: ArrayLike) -> Floats:
    """The mass in a sphere of x scale radii, over 4π·ρ_s·r_s³."""
    return np.log1p(x) - np.divide(x, np.add(1, x))


def boundary_density(definition: MassDefinition, cosmology: Cosmology, z: ArrayLike) -> Floats:
    """The mean density inside a halo's radius. "vir" follows Bryan & Norman (1998)."""
    critical = cosmology.critical_density(z)
    if definition in ("200c", "500c"):
        return int(definition[:3]) * critical
    matter = cosmology.matter_share(z)
    if definition == "200m":
        return 200 * matter * critical
    return (18 * math.pi**2 + 82 * (matter - 1) - 39 * (matter - 1) ** 2) * critical


def scales(mass: ArrayLike, concentration: ArrayLike, density: ArrayLike) -> tuple[Floats, Floats]:
    """r_s and ρ_s·r_s, for a halo whose mass is that within a mean `density`."""
    radius = np.divide(np.cbrt(np.divide(mass, density) * (3 / (4 * math.pi))), concentration)
    return radius, np.divide(mass, 4 * math.pi * radius**2 * enclosed(concentration))


_RADII = np.geomspace(1e4, 1e-2, 4096)
_LOG_MEAN_DENSITIES = np.log(enclosed(_RADII) / _RADII**3)  # which rise


def redefined(
    mass: ArrayLike, concentration: ArrayLike, density_ratio: ArrayLike
) -> tuple[Floats, Floats]:
    """The same halo's mass and concentration, within a mean density that many times as high."""
    wanted = np.log(
        np.multiply(density_ratio, enclosed(concentration)) / np.power(concentration, 3)
    )
    new = np.exp(np.interp(wanted, _LOG_MEAN_DENSITIES, np.log(_RADII)))
    return np.multiply(mass, enclosed(new) / enclosed(concentration)), new


def usual_concentration(mass_200c: ArrayLike, z: ArrayLike, cosmology: Cosmology) -> Floats:
    """The median c_200c of Dutton & Macciò (2014)."""
    level = 0.520 + (0.905 - 0.520) * np.exp(-0.617 * np.power(z, 1.21))
    slope = -0.101 + 0.026 * np.asarray(z)
    return 10**level * np.multiply(mass_200c, cosmology.h / 1e12) ** slope


@dataclass(frozen=True)
class NFW:
    """A spherical halo with the profile of Navarro, Frenk & White.

    Parameters
    ----------
    mass : float
        The mass, in M☉ with no h.
    concentration : float
        The halo's radius over its scale radius.
    z : float
        Its redshift.
    definition : {"200c", "500c", "200m", "vir"}
        The radius holds 200 or 500 times the critical density, 200 times the mean density of
        matter, or the virial density of Bryan & Norman (1998).
    cosmology : Cosmology
        By default, Ω_m = 0.3 and h = 0.7.

    Examples
    --------
    >>> f"{md.NFW(1e15, 4, 0.3).converted('500c').mass:.2e}"
    '6.92e+14'
    """

    mass: float
    concentration: float
    z: float
    definition: MassDefinition = USUAL_DEFINITION
    cosmology: Cosmology = field(default_factory=Cosmology)

    def __post_init__(self) -> None:
        one_of("mass definition", self.definition, get_args(MassDefinition))
        if not (1e6 <= self.mass <= 1e17 and 0.1 <= self.concentration <= 100):
            raise InputError(
                f"a halo cannot have a mass of {self.mass:g} and a concentration of "
                f"{self.concentration:g}. Give the mass in M☉, such as 5e14, and a concentration "
                "such as 4"
            )
        if not is_redshift(self.z):
            raise InputError(f"a halo cannot be at a redshift of {self.z:g}. Give one such as 0.3")

    def _density(self, definition: MassDefinition) -> Floats:
        return boundary_density(definition, self.cosmology, self.z)

    @property
    def _scales(self) -> tuple[Floats, Floats]:
        return scales(self.mass, self.concentration, self._density(self.definition))

    @property
    def radius(self) -> float:
        """The proper radius that holds `mass`, in Mpc."""
        return float(self._scales[0] * self.concentration)

    def converted(self, definition: MassDefinition) -> "NFW":
        """The same halo, with its mass and concentration by another definition.

        Parameters
        ----------
        definition : {"200c", "500c", "200m", "vir"}
            The new definition.

        Returns
        -------
        NFW
            It has the same profile.
        """
        one_of("mass definition", definition, get_args(MassDefinition))
        ratio = self._density(definition) / self._density(self.definition)
        mass, concentration = map(float, redefined(self.mass, self.concentration, ratio))
        return replace(self, mass=mass, concentration=concentration, definition=definition)

    def surface_density(self, radius: ArrayLike) -> Floats:
        """The surface density Σ.

        Parameters
        ----------
        radius : array_like
            The proper projected radius, in Mpc.

        Returns
        -------
        ndarray
            Σ, in M☉/Mpc².
        """
        scale, height = self._scales
        return height * surface_profile(np.divide(radius, scale))

    def excess_surface_density(self, radius: ArrayLike) -> Floats:
        """The excess surface density ΔΣ, which is the mean of Σ within a radius, less Σ there.

        Parameters
        ----------
        radius : array_like
            The proper projected radius, in Mpc.

        Returns
        -------
        ndarray
            ΔΣ, in M☉/Mpc².
        """
        scale, height = self._scales
        return height * excess_profile(np.divide(radius, scale))

    def lensing(self, radius: ArrayLike, source_z: ArrayLike) -> tuple[Floats, Floats]:
        """The convergence κ and the tangential shear γ. The reduced shear is γ / (1 − κ).

        Parameters
        ----------
        radius : array_like
            The proper projected radius, in Mpc.
        source_z : array_like
            The sources' redshifts. Those in front of the halo are not lensed.

        Returns
        -------
        kappa, gamma : ndarray
            The two, at each radius.
        """
        critical = self.cosmology.critical_surface_density(self.z, source_z)
        return (
            self.surface_density(radius) / critical,
            self.excess_surface_density(radius) / critical,
        )
