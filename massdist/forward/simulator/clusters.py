"""NFW halos of known mass, planted before a catalogue's galaxies."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from massdist.errors import InputError
from massdist.inference.arrays import Complexes, Floats
from massdist.physics.cosmology import ARCMIN, Cosmology
from massdist.physics.nfw import NFW, usual_concentration
from massdist.sky import healpix
from massdist.sky.grids import SkyGrid

KEYS = ("mass", "z", "ra", "dec", "concentration")


@dataclass(frozen=True)
class PlantedCluster:
    """Its mass is M_200c, in the default cosmology."""

    ra: float
    dec: float
    halo: NFW


def planted_clusters(
    given: Iterable[Mapping[str, float]], ra: float, dec: float
) -> list[PlantedCluster]:
    """One that has no position lies at (`ra`, `dec`), and has the usual concentration."""
    clusters = []
    for each in given:
        if not {"mass", "z"} <= set(each) <= set(KEYS) or abs(each.get("dec", dec)) > 90:
            raise InputError(
                f"{dict(each)} is no cluster. Give its mass in M☉ and its z, and perhaps its ra "
                "and dec in degrees and its concentration"
            )
        NFW(each["mass"], 4.0, each["z"])  # which refuses what has no usual concentration
        usual = float(usual_concentration(each["mass"], each["z"], Cosmology()))
        halo = NFW(each["mass"], each.get("concentration", usual), each["z"])
        clusters.append(PlantedCluster(each.get("ra", ra), each.get("dec", dec), halo))
    return clusters


def cluster_lensing(
    cluster: PlantedCluster, vectors: Floats, source_z: Floats | float
) -> tuple[Floats, Complexes]:
    """κ, and γ in the sky's frame, for sources in those directions."""
    grid, halo = SkyGrid(cluster.ra, cluster.dec, 0.0, 1.0, (1, 1)), cluster.halo
    y, x = grid.pixels(vectors)
    angle = np.radians(healpix.separation(vectors, grid.frame[2]))
    radius = np.maximum(angle / ARCMIN, 1e-4) * halo.cosmology.mpc_per_arcmin(halo.z)
    kappa, tangential = halo.lensing(radius, source_z)
    turn = np.exp(2j * np.arctan2(y, x)) * grid.spin_rotation(vectors).conj()
    return kappa, -tangential * turn
