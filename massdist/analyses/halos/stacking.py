"""The known objects together: their mean mass, and their mean profile."""

import math
from collections.abc import Iterator

import numpy as np

from massdist.analyses.base import Piece, Row
from massdist.analyses.halos.rows import DETECTED_SIGMA, mass_columns
from massdist.analyses.halos.schema import PROFILES, STACK
from massdist.inference.arrays import Floats
from massdist.inference.halos.stack import stacked_mass
from massdist.inference.halos.weigh import WeighedHalo
from massdist.physics import nfw
from massdist.physics.cosmology import Cosmology
from massdist.store.schema import STACK_NAME

LEAST_STACKED = 2


def _own_shear(
    halos: list[WeighedHalo],
    masses: Floats,
    radius_mpc: Floats,
    cosmology: Cosmology,
    definition: nfw.MassDefinition,
) -> Floats:
    """Each halo's, at the mass that it has as one of the stack. Its own fit follows its noise."""
    z, concentration, first, second = np.array(
        [(each.z.median, each.concentration.median, *each.efficiency) for each in halos]
    ).T[..., None]
    density = nfw.boundary_density(definition, cosmology, z)
    scale, height = nfw.scales(masses[:, None], concentration, density)
    x, height = np.maximum(radius_mpc / scale, 1e-3), height / cosmology.critical_surface_density(z)
    kappa = second / first * height * nfw.surface_profile(x)
    return nfw.mean_ellipticity(kappa, first * height * nfw.excess_profile(x))


def _profile(
    halos: list[WeighedHalo], masses: Floats, cosmology: Cosmology, definition: nfw.MassDefinition
) -> Row:
    """Each halo counts in a ring by the inverse of its variance there."""

    def rings(name: str) -> Floats:
        return np.array([getattr(each.profile, name) for each in halos])

    filled = rings("count") > 0
    used = filled.any(axis=0)
    variance = rings("error") ** 2 + rings("structure_error") ** 2
    weights = np.divide(1, variance, out=np.zeros(variance.shape), where=filled)[:, used]
    weights /= weights.sum(axis=0)

    def mean(values: Floats) -> Floats:
        return np.sum(weights * values[:, used], axis=0)

    def scatter(errors: Floats) -> Floats:
        return np.linalg.norm(weights * errors[:, used], axis=0)

    scales = cosmology.mpc_per_arcmin([[each.z.median] for each in halos])
    radius_mpc = rings("radius") * scales
    own = _own_shear(halos, masses, radius_mpc, cosmology, definition)
    return {
        "name": STACK_NAME,
        "radius_arcmin": mean(rings("radius")),
        "radius_mpc": mean(radius_mpc),
        "g_t": mean(rings("tangential")),
        "g_x": mean(rings("cross")),
        "error": scatter(rings("error")),
        "model": mean(own + rings("neighbours")),
        "structure_error": scatter(rings("structure_error")),
        "galaxies": rings("count").sum(axis=0)[used],
    }


def stack_tables(
    halos: list[WeighedHalo], cosmology: Cosmology, definition: nfw.MassDefinition
) -> Iterator[Piece]:
    """The row of `stack`, and its rows of `profiles`."""
    if len(halos) < LEAST_STACKED:
        return
    stacked = stacked_mass(np.array([each.mass_histogram for each in halos]))
    significance = sum(each.significance for each in halos) / math.sqrt(len(halos))
    seen = significance >= DETECTED_SIGMA
    row = {
        "halos": len(halos),
        "z": np.mean([each.z.median for each in halos]),
        "significance": significance,
        "label": "calibrated" if seen else "upper limit",
        "definition": definition,
    }
    yield STACK, [row | mass_columns(stacked.mean, stacked.limit, seen=seen)]
    yield PROFILES, _profile(halos, stacked.masses, cosmology, definition)
