"""One halo's parameters, their priors, and the lens that they describe.

The first parameter is a mass, which may be negative so that a fit is smooth where there is no
halo. Each of the others is in units of its prior, which is then a standard normal.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from massdist.inference.arrays import Flags, Floats
from massdist.inference.halos.sources import SourceGalaxies, SourceSamples
from massdist.kernels import nfw as kernels
from massdist.physics import nfw
from massdist.physics.cosmology import Cosmology

MASS, CONCENTRATION, EAST_WEST, NORTH_SOUTH, E1, E2, REDSHIFT = range(7)
PARAMETERS = 7

MASS_UNIT = 1e14  # M☉, of M_200c
LIGHTEST_SHAPE = 1e13  # a lighter halo has this one's profile, scaled down
CONCENTRATION_SCATTER = 0.4  # in ln c: halos' own 0.25, and their orientation and selection
ELLIPTICITY_SCATTER = 0.15  # of each component. An axis ratio of 0.6 is 0.25
INNER_RADIUS, OUTER_RADIUS = 0.07, 2.1  # in Mpc/h, so that h does not change the galaxies used
WIDEST_ARCMIN = 120.0
USUAL_REDSHIFT = 0.3  # which sizes the aperture of a halo that has none
_REDSHIFTS = np.geomspace(0.02, 2.5, 64)  # that such a halo may have
_ABUNDANCE_DECAY = 0.35  # in redshift, of clusters massive enough to be seen


@dataclass(frozen=True)
class HaloCandidate:
    """A known object or a peak. Its centre has a prior of width `leeway`, if it is let move."""

    x: float
    y: float
    z: float | None
    leeway: float
    peak_snr: float | None = None  # None for a known object

    @property
    def is_peak(self) -> bool:
        """Whether the shear itself chose it."""
        return self.peak_snr is not None


def aperture_of(z: float | None, cosmology: Cosmology) -> tuple[float, float]:
    """The inner and outer radii of the galaxies that a halo is fitted to, in arcminutes.

    Nearer the centre, lensing is strong and the halo's own galaxies dilute it. Further out, the
    halo is lost in its surroundings.
    """
    per_arcmin = cosmology.h * float(cosmology.mpc_per_arcmin(z or USUAL_REDSHIFT))
    outer = min(OUTER_RADIUS / per_arcmin, WIDEST_ARCMIN)
    return outer * INNER_RADIUS / OUTER_RADIUS, outer


@dataclass(frozen=True, eq=False)
class RedshiftPrior:
    """For a halo with no redshift: where the clusters that these galaxies can show lie."""

    cumulative: Floats
    strength: Floats  # the shear of a given mass, roughly, over that at the median

    @classmethod
    def behind(cls, galaxies: SourceGalaxies) -> "RedshiftPrior":
        """p(z) ∝ z² · ⟨β⟩² · exp(−z / 0.35)."""
        efficiency = galaxies.samples.efficiency_moments(_REDSHIFTS)[:, 0] @ galaxies.sample_shares
        per_step = _REDSHIFTS**3 * efficiency**2 * np.exp(-_REDSHIFTS / _ABUNDANCE_DECAY) + 1e-300
        cumulative = np.cumsum([0, *(per_step[1:] + per_step[:-1])])
        cumulative /= cumulative[-1]
        usual = max(float(np.interp(0.5, cumulative, efficiency)), 1e-9)
        return cls(cumulative, np.maximum(efficiency / usual, 0.02))

    def redshift(self, parameter: Floats) -> Floats:
        """From a standard normal."""
        return np.interp(ndtr(np.clip(parameter, -5, 5)), self.cumulative, _REDSHIFTS)

    def mass_factor(self, z: Floats) -> Floats:
        """It keeps the shear about the same, so that a wide range of masses favours no redshift."""
        return np.interp(z, _REDSHIFTS, self.strength) ** -1.4


@dataclass(frozen=True, eq=False)
class HaloProperties:
    """What some rows of parameters mean. The mass and concentration are those of 200c."""

    mass: Floats
    concentration: Floats
    z: Floats
    rows: Floats  # as the kernels take them


@dataclass(frozen=True, eq=False)
class Lens:
    """A candidate before some cells of galaxies, each a mixture of the source samples."""

    candidate: HaloCandidate
    moves: bool
    samples: SourceSamples
    sample_shares: Floats
    redshift_prior: RedshiftPrior

    @property
    def free(self) -> Flags:
        """Which of its parameters are fitted."""
        free = np.ones(PARAMETERS, bool)
        free[[EAST_WEST, NORTH_SOUTH]], free[REDSHIFT] = self.moves, self.candidate.z is None
        return free

    @cached_property
    def _core(self) -> float:
        """Cells cannot resolve a cusp that has moved in among them, so it is levelled off."""
        return aperture_of(self.candidate.z, self.samples.cosmology)[0] / 2

    def properties(self, parameters: Floats) -> HaloProperties:
        """Of parameters with shape (halos, `PARAMETERS`)."""
        candidate, cosmology = self.candidate, self.samples.cosmology
        mass = MASS_UNIT * parameters[:, MASS]
        if candidate.z is None:
            z = self.redshift_prior.redshift(parameters[:, REDSHIFT])
            mass *= self.redshift_prior.mass_factor(z)
        else:
            z = np.array([candidate.z])
        shaped_as = np.maximum(np.abs(mass), LIGHTEST_SHAPE)
        concentration = nfw.usual_concentration(shaped_as, z, cosmology) * np.exp(
            CONCENTRATION_SCATTER * np.clip(parameters[:, CONCENTRATION], -7, 7)
        )
        density = nfw.boundary_density("200c", cosmology, z)
        scale, height = nfw.scales(shaped_as, concentration, density)
        rows = np.empty((len(parameters), 7))
        rows[:, kernels.X] = candidate.x + candidate.leeway * parameters[:, EAST_WEST]
        rows[:, kernels.Y] = candidate.y + candidate.leeway * parameters[:, NORTH_SOUTH]
        rows[:, kernels.SCALE] = scale / cosmology.mpc_per_arcmin(z)
        rows[:, kernels.HEIGHT] = height * mass / shaped_as / cosmology.critical_surface_density(z)
        rows[:, [kernels.E1, kernels.E2]] = ELLIPTICITY_SCATTER * parameters[:, [E1, E2]]
        rows[:, kernels.CORE] = self._core
        return HaloProperties(mass, concentration, z, rows)

    @cached_property
    def _efficiencies(self) -> Floats:
        z = _REDSHIFTS if self.candidate.z is None else np.array([self.candidate.z])
        return for_reduced_shear(self.samples.efficiency_moments(z) @ self.sample_shares.T)

    def efficiencies(self, z: Floats) -> Floats:
        """Each cell's, with shape (redshifts, 2, cells)."""
        if self.candidate.z is not None:
            return self._efficiencies
        place = np.interp(z, _REDSHIFTS, np.linspace(0, _REDSHIFTS.size - 1.0001, _REDSHIFTS.size))
        row, upper = place.astype(int), place[:, None, None] % 1
        return (1 - upper) * self._efficiencies[row] + upper * self._efficiencies[row + 1]


def for_reduced_shear(moments: Floats) -> Floats:
    """⟨β⟩ and ⟨β²⟩/⟨β⟩, for g = ⟨β⟩γ / (1 − κ⟨β²⟩/⟨β⟩) (Seitz & Schneider 1997)."""
    first, second = moments[:, 0], moments[:, 1]
    return np.stack([first, second / np.maximum(first, 1e-30)], axis=1)
