"""A weighed halo's label, its row of `halos`, and its rows of `profiles`."""

from dataclasses import dataclass

import numpy as np

from massdist.analyses.base import Row
from massdist.analyses.halos.targets import Target
from massdist.analyses.setup import Setup
from massdist.inference.halos.posterior import HEAVIEST, Percentiles
from massdist.inference.halos.weigh import WeighedHalo
from massdist.physics.cosmology import ARCMIN
from massdist.sky import healpix
from massdist.sky.grids import Grid, deproject, tangent_frame

DETECTED_SIGMA = 2.0  # below which a mass is an upper limit
UNBIASED_SNR = 10.0  # a lower peak's mass is biased by its having been chosen
LEAST_DRAWS = 100
LEAST_EFFICIENCY = 0.12  # there, moving the sources by 0.05 in z changes the shear by a quarter
PRIOR_DOMINATED = 0.7  # the width of a fitted redshift's interval, over its prior's
VACUOUS_LIMIT = 0.8 * HEAVIEST  # an upper limit so high is the prior's own


@dataclass(frozen=True)
class FittedTarget:
    """`halo` is None if too few galaxies lie behind it."""

    target: Target
    halo: WeighedHalo | None


def is_seen(halo: WeighedHalo) -> bool:
    """Whether the data ask for any halo there."""
    return halo.gain >= DETECTED_SIGMA**2


def is_barely_behind(halo: WeighedHalo) -> bool:
    """Whether its sources are so near it that a small error in their redshifts would matter."""
    return halo.efficiency[0] < LEAST_EFFICIENCY


def label_of(fitted: FittedTarget, *, has_sources: bool) -> str:
    """The gravest thing that a reader must know."""
    target, halo = fitted.target, fitted.halo
    if halo is None:
        return "vacuous"
    if halo.effective_draws < LEAST_DRAWS:
        return "unmixed"
    if not has_sources:
        return "angular"
    if not is_seen(halo):
        if target.z is None:  # a heavy halo could hide just in front of the sources
            return "prior-dominated"
        return "vacuous" if halo.mass_limit > VACUOUS_LIMIT else "upper limit"
    if is_barely_behind(halo):
        return "uncalibrated"
    if not target.known and (target.snr or 0) < UNBIASED_SNR:
        return "selected"
    return "prior-dominated" if halo.redshift_narrowing > PRIOR_DOMINATED else "calibrated"


def mass_columns(mass: Percentiles, limit: float, *, seen: bool) -> Row:
    """What is not `seen` has no lower limit, as the data allow no halo at all."""
    return {
        "mass": mass.median,
        "mass_low": mass.low if seen else 0.0,
        "mass_high": mass.high,
        "mass_limit": limit,
    }


def _interval(name: str, estimate: Percentiles, median: str = "") -> Row:
    return {
        median or name: estimate.median,
        f"{name}_low": estimate.low,
        f"{name}_high": estimate.high,
    }


def _place(fitted: FittedTarget, grid: Grid) -> Row:
    target = fitted.target
    x, y = np.multiply(fitted.halo.centre if fitted.halo else (0, 0), ARCMIN)
    vector = deproject(tangent_frame(target.ra, target.dec), y, x)
    ra, dec = (target.ra, target.dec) if target.known else map(float, healpix.coordinates(vector))
    row, col = map(float, grid.pixels(vector))
    sky = {"ra": ra, "dec": dec} if grid.wcs else {}
    return sky | {"patch": target.patch, "row": row, "col": col}


def halo_row(fitted: FittedTarget, setup: Setup) -> Row:
    """`setup` is that of its patch."""
    target, halo = fitted.target, fitted.halo
    label = label_of(fitted, has_sources=setup.sources is not None)
    row = {"name": target.name, "known": target.known, "snr": target.snr, "z": target.z}
    row |= _place(fitted, setup.patch.grid) | {"label": label}
    if halo is None:
        return row
    row |= {
        "significance": halo.significance,
        "chi2_gain": halo.gain,
        "neighbours": halo.neighbours,
        "effective_draws": halo.effective_draws,
        "centre_error_arcmin": None if target.known else halo.centre_error,
    }
    if halo.offset:
        row |= {"offset_arcmin": halo.offset.arcmin, "offset_p": halo.offset.chance}
    if label != "vacuous":
        row |= _interval("scale", halo.scale_arcmin, "scale_arcmin")
        row |= _interval("kappa_s", halo.kappa_s)
    if label != "vacuous" and setup.sources:
        row |= mass_columns(halo.mass, halo.mass_limit, seen=is_seen(halo))
        row |= _interval("concentration", halo.concentration)
        row |= _interval("z", halo.z) if target.z is None else {}
        row["definition"] = setup.config.clusters.mass
    return row


def profile_rows(row: Row, halo: WeighedHalo, setup: Setup) -> list[Row]:
    """For the halo of that `row`."""
    profile, universe = halo.profile, setup.config.cosmology.universe
    scale = float(universe.mpc_per_arcmin(row["z"])) if row["z"] else np.nan
    return [
        {
            "name": row["name"],
            "radius_arcmin": profile.radius[ring],
            "radius_mpc": profile.radius[ring] * scale,
            "g_t": profile.tangential[ring],
            "g_x": profile.cross[ring],
            "error": profile.error[ring],
            "model": profile.model[ring],
            "structure_error": profile.structure_error[ring],
            "galaxies": count,
        }
        for ring, count in enumerate(profile.count)
        if count
    ]
