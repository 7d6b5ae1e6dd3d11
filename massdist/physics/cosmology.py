"""A flat universe: its distances and densities, from astropy, and how well it lenses."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from massdist.errors import InputError

Floats = NDArray[np.float64]

ARCMIN = math.pi / 10800
HIGHEST_REDSHIFT = 10.0  # any higher value stands for a missing one
_LOG_EXPANSIONS = np.linspace(0, math.log(1200), 8192)  # ln(1 + z), as far as the CMB


@dataclass(frozen=True)
class _Background:
    """What astropy gives, tabulated at `_LOG_EXPANSIONS` so that a look-up takes microseconds."""

    comoving_distance: Floats
    log_critical_density: Floats
    lensing_constant: float  # c² / 4πG


@lru_cache(maxsize=16)
def _background(omega_m: float, h: float, w: float) -> _Background:
    # astropy's units leave tracebacks in reference cycles. On this thread, those would keep every
    # caller's maps alive until a full collection.
    with ThreadPoolExecutor(1) as apart:
        return apart.submit(_from_astropy, omega_m, h, w).result()


def _from_astropy(omega_m: float, h: float, w: float) -> _Background:
    # The units and the constants import each other. Threads that began at both could deadlock.
    import astropy.units  # noqa: F401
    from astropy import constants
    from astropy.cosmology import FlatwCDM
    from scipy.integrate import cumulative_simpson

    universe, z = FlatwCDM(H0=100 * h, Om0=omega_m, w0=w), np.expm1(_LOG_EXPANSIONS)
    steps = (1 + z) * universe.inv_efunc(z) * universe.hubble_distance.to_value("Mpc")
    return _Background(
        comoving_distance=cumulative_simpson(steps, x=_LOG_EXPANSIONS, initial=0),
        log_critical_density=np.log(universe.critical_density(z).to_value("Msun / Mpc3")),
        lensing_constant=(constants.c**2 / (4 * math.pi * constants.G)).to_value("Msun / Mpc"),
    )


@dataclass(frozen=True, kw_only=True)
class Cosmology:
    """A flat universe without radiation. Lengths are in Mpc and masses in M☉, with no h.

    Parameters
    ----------
    omega_m, omega_b : float
        Today's density of all matter, and of baryons, over the critical density.
    h : float
        The Hubble constant over 100 km/s/Mpc.
    sigma_8, n_s : float
        The amplitude and the slope of the linear power spectrum.
    w : float
        Dark energy's equation of state.

    Examples
    --------
    >>> round(md.Cosmology(omega_m=0.3, h=0.7).angular_distance(0.3))
    919
    """

    omega_m: float = 0.3
    h: float = 0.7
    sigma_8: float = 0.8
    omega_b: float = 0.049
    n_s: float = 0.965
    w: float = -1.0

    def __post_init__(self) -> None:
        if not (0 < self.omega_m <= 1 and 0 < self.h <= 2):
            raise InputError(
                f"omega_m = {self.omega_m} and h = {self.h} are no cosmology. omega_m lies between "
                "0 and 1, and h is the Hubble constant over 100, such as 0.7"
            )

    @property
    def _tables(self) -> _Background:
        return _background(self.omega_m, self.h, self.w)

    def comoving_distance(self, z: ArrayLike) -> Floats:
        """The comoving distance to a redshift.

        Parameters
        ----------
        z : array_like
            The redshift.

        Returns
        -------
        ndarray
            The distance, in Mpc.
        """
        return np.interp(np.log1p(z), _LOG_EXPANSIONS, self._tables.comoving_distance)

    def angular_distance(self, z: ArrayLike) -> Floats:
        """The angular diameter distance to a redshift.

        Parameters
        ----------
        z : array_like
            The redshift.

        Returns
        -------
        ndarray
            The distance, in Mpc.
        """
        return self.comoving_distance(z) / np.add(1, z)

    def mpc_per_arcmin(self, z: ArrayLike) -> Floats:
        """The proper length that one arcminute spans at a redshift.

        Parameters
        ----------
        z : array_like
            The redshift.

        Returns
        -------
        ndarray
            The length, in Mpc.
        """
        return ARCMIN * self.angular_distance(z)

    def critical_density(self, z: ArrayLike) -> Floats:
        """The critical density at a redshift.

        Parameters
        ----------
        z : array_like
            The redshift.

        Returns
        -------
        ndarray
            The density, in M☉/Mpc³.
        """
        return np.exp(np.interp(np.log1p(z), _LOG_EXPANSIONS, self._tables.log_critical_density))

    def matter_share(self, z: ArrayLike) -> Floats:
        """Ω_m at a redshift.

        Parameters
        ----------
        z : array_like
            The redshift.

        Returns
        -------
        ndarray
            The density of matter over the critical density.
        """
        today = self.omega_m * self.critical_density(0.0)
        return today * np.add(1, z) ** 3 / self.critical_density(z)

    def growth(self, z: ArrayLike) -> Floats:
        """The linear growth factor at a redshift, by the formula of Linder (2005).

        Parameters
        ----------
        z : array_like
            The redshift.

        Returns
        -------
        ndarray
            The factor, which is 1 today.
        """
        index = 0.55 + (0.05 if self.w > -1 else 0.02) * (1 + self.w)
        rate = self.matter_share(np.expm1(_LOG_EXPANSIONS)) ** index
        decline = (np.cumsum(rate) - (rate + rate[0]) / 2) * _LOG_EXPANSIONS[1]
        return np.exp(-np.interp(np.log1p(z), _LOG_EXPANSIONS, decline))

    def efficiency(self, lens_z: ArrayLike, source_z: ArrayLike) -> Floats:
        """The lensing efficiency, β = D_ls / D_s.

        Parameters
        ----------
        lens_z, source_z : array_like
            The redshifts of the lens and of the source.

        Returns
        -------
        ndarray
            It is 0 for a source in front of the lens.
        """
        source = np.maximum(self.comoving_distance(source_z), 1e-9)
        return np.maximum(1 - self.comoving_distance(lens_z) / source, 0)

    def critical_surface_density(
        self, lens_z: ArrayLike, source_z: ArrayLike | None = None
    ) -> Floats:
        """Σ_crit = c² / (4πG · D_l · β), in M☉/Mpc².

        Parameters
        ----------
        lens_z : array_like
            The lens's redshift.
        source_z : array_like, optional
            The source's redshift. If it is left out, β is 1.

        Returns
        -------
        ndarray
            It is infinite for a source in front of the lens.
        """
        efficiency = 1.0 if source_z is None else self.efficiency(lens_z, source_z)
        with np.errstate(divide="ignore"):
            return self._tables.lensing_constant / (self.angular_distance(lens_z) * efficiency)


def is_redshift(values: ArrayLike) -> NDArray[np.bool_]:
    """Catalogues mark a missing redshift with NaN, 0, a negative number or 99."""
    return np.greater(values, 0) & np.less_equal(values, HIGHEST_REDSHIFT)
