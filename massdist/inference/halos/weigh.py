"""From the galaxies around a halo to all that is reported of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from massdist.inference.halos.lenses import HaloCandidate, aperture_of
from massdist.inference.halos.neighbours import (
    LEAST_SOURCES,
    CentreOffset,
    GroupFit,
    centre_offset,
    fit_group,
)
from massdist.inference.halos.posterior import LIMIT, HaloDraws, Percentiles, draw_first_halo
from massdist.inference.halos.rings import RingProfile, ring_profile
from massdist.inference.halos.sources import SourceGalaxies
from massdist.inference.halos.stack import mass_histogram
from massdist.kernels import nfw as kernels
from massdist.physics import nfw


@dataclass(frozen=True)
class WeighedHalo:
    """The mass and concentration are by the definition that was asked for."""

    mass: Percentiles
    mass_limit: float
    concentration: Percentiles
    z: Percentiles
    scale_arcmin: Percentiles
    kappa_s: Percentiles  # for the galaxies' mean efficiency
    centre: tuple[float, float]
    centre_error: float  # the radius that holds 68%
    redshift_narrowing: float  # the width of its redshift's posterior, over the prior's
    gain: float
    significance: float
    offset: CentreOffset | None
    neighbours: int
    effective_draws: float
    efficiency: tuple[float, float]  # ⟨β⟩ and ⟨β²⟩, as the rings weight the galaxies
    mass_histogram: list[float]
    profile: RingProfile


def _profile(galaxies: SourceGalaxies, group: GroupFit, draws: HaloDraws) -> RingProfile:
    """With the halo at its posterior's median, and its neighbours at their best."""
    fit = group.fit
    medians = [draws.quantiles(values, (0.5,))[0] for values in draws.parameters.T]
    parameters = np.vstack([medians, fit.parameters[1:]])
    halos = [lens.properties(own[None]) for lens, own in zip(fit.lenses, parameters, strict=True)]
    aperture = aperture_of(fit.lenses[0].candidate.z, galaxies.samples.cosmology)
    return ring_profile(galaxies, halos, *aperture)


def weigh_halo(
    galaxies: SourceGalaxies, candidates: Sequence[HaloCandidate], definition: nfw.MassDefinition
) -> WeighedHalo | None:
    """The first candidate, which lies at the origin, fitted together with the others.

    The result is None if too few of the galaxies lie behind it.
    """
    samples, z = galaxies.samples, candidates[0].z
    galaxies = galaxies.where(
        galaxies.x**2 + galaxies.y**2 < aperture_of(z, samples.cosmology)[1] ** 2
    )
    behind = galaxies if z is None else galaxies.weighted_for(z)
    if behind.x.size < LEAST_SOURCES or (group := fit_group(behind, candidates)) is None:
        return None
    draws = draw_first_halo(group.fit)
    halos, rows = draws.properties, draws.properties.rows
    densities = [
        nfw.boundary_density(each, samples.cosmology, halos.z) for each in (definition, "200c")
    ]
    mass, concentration = nfw.redefined(halos.mass, halos.concentration, np.divide(*densities))
    x, y = (float(draws.quantiles(rows[:, axis], (0.5,))[0]) for axis in (kernels.X, kernels.Y))
    offsets = np.hypot(rows[:, kernels.X] - x, rows[:, kernels.Y] - y)
    redshift = draws.estimate(halos.z)
    prior_width = np.ptp(group.fit.lenses[0].redshift_prior.redshift(np.array([-1.0, 1.0])))
    lens_z = np.linspace(halos.z.min(), halos.z.max(), 1 if z else 32)
    moments = samples.efficiency_moments(lens_z) @ behind.sample_shares
    first, second = (float(np.interp(redshift.median, lens_z, each)) for each in moments.T)
    return WeighedHalo(
        mass=draws.estimate(mass),
        mass_limit=float(draws.with_flat_prior().quantiles(mass, (LIMIT,))[0]),
        concentration=draws.estimate(concentration),
        z=redshift,
        scale_arcmin=draws.estimate(rows[:, kernels.SCALE]),
        kappa_s=draws.estimate(rows[:, kernels.HEIGHT] * np.interp(halos.z, lens_z, moments[:, 0])),
        centre=(x, y),
        centre_error=float(draws.quantiles(offsets, (0.68,))[0]),
        redshift_narrowing=(redshift.high - redshift.low) / max(float(prior_width), 1e-9),
        gain=group.gain,
        significance=group.significance,
        offset=centre_offset(group),
        neighbours=len(group.fit.lenses) - 1,
        effective_draws=draws.effective,
        efficiency=(first, second),
        mass_histogram=mass_histogram(mass, draws.weights).tolist(),
        profile=_profile(behind, group, draws),
    )
