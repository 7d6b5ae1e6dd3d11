"""A small survey as they really are: a ragged edge, holes, uneven depth, redshifts and clusters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from massdist.forward.simulator.catalogues import (
    SURROUND,
    between_planes,
    lensed_galaxies,
    source_planes,
)
from massdist.forward.simulator.clusters import (
    KEYS,
    PlantedCluster,
    cluster_lensing,
    planted_clusters,
)
from massdist.forward.simulator.planes import USUAL_REDSHIFT, efficiency, lens_planes
from massdist.inference.arrays import Floats
from massdist.physics.matter import has_ccl
from massdist.sky import healpix
from massdist.sky.grids import SkyGrid

RA, DEC = 0.0, -41.8  # where three patches meet, across RA 0
SIDE_ARCMIN, PIXELS, DENSITY, SHAPE_NOISE = 180, 512, 8, 0.26
MASSES = (16e14, 14e14, 12e14, 10e14, 9e14, 8e14, 7e14, 6e14)  # M200c, in M☉
REDSHIFTS = (0.3, 0.45, 0.2, 0.35, 0.25, 0.4, 0.2, 0.3)
FINER = 2  # points along a pixel's side, at which a cluster's true convergence is taken
HOLES, HOLE_ARCMIN = 40, (1, 6)


@dataclass(frozen=True, eq=False)
class SimulatedSurvey:
    """`kappa`, on `grid`, is what the galaxies see on average."""

    galaxies: dict[str, Floats]
    grid: SkyGrid
    kappa: Floats
    clusters: list[PlantedCluster]


def _surveyed(x: Floats, y: Floats, holes: Floats, clearance: float = 0.0) -> np.ndarray:
    """Lengths are in arcminutes from the middle."""
    half = SIDE_ARCMIN / 2 - clearance
    inside = np.abs(x) < half - 12 + 8 * np.sin(y / 17) + 4 * np.sign(np.sin(y / 9))
    inside &= np.abs(y) < half - 14 + 9 * np.sin(x / 23 + 1) + 4 * np.sign(np.sin(x / 11))
    for across, up, radius in holes:
        inside &= (x - across) ** 2 + (y - up) ** 2 > (radius + clearance / 2) ** 2
    return inside


def _sky(
    grid: SkyGrid, rng: np.random.Generator
) -> tuple[list[Floats], Callable[[Floats], Floats]]:
    """Planes, and how much of each a source feels."""
    if has_ccl():
        return source_planes(grid, {}, rng), between_planes
    return lens_planes(grid.shape, grid.pixel_arcmin, rng), efficiency


def _clusters(grid: SkyGrid, holes: Floats, rng: np.random.Generator) -> list[PlantedCluster]:
    """Well apart, and away from the edges and the holes."""
    places = list[Floats]()
    while len(places) < len(MASSES):
        place = rng.uniform(-SIDE_ARCMIN / 2, SIDE_ARCMIN / 2, 2)
        alone = all(np.hypot(*(place - other)) > 25 for other in places)
        if alone and _surveyed(place[:1], place[1:], holes, clearance=8).all():
            places.append(place)
    cols, rows = (PIXELS - 1) / 2 + np.transpose(places) / grid.pixel_arcmin
    ras, decs = healpix.coordinates(grid.vectors(rows, cols))
    given = zip(MASSES, REDSHIFTS, ras.round(4), decs.round(4), strict=True)
    return planted_clusters([dict(zip(KEYS, each, strict=False)) for each in given], RA, DEC)


def _mean_convergence(cluster: PlantedCluster, grid: SkyGrid, redshifts: Floats) -> Floats:
    """Over those sources. It is averaged within each pixel, as the halo has a cusp."""
    steps = (np.arange(PIXELS * FINER) + 0.5) / FINER - 0.5
    fine, _ = cluster_lensing(cluster, grid.vectors(steps[:, None], steps), USUAL_REDSHIFT)
    usual, own = (cluster.halo.lensing(1.0, z)[0] for z in (USUAL_REDSHIFT, redshifts))
    return fine.reshape(PIXELS, FINER, PIXELS, FINER).mean(axis=(1, 3)) * own.mean() / usual


def simulate_survey(seed: int = 0) -> SimulatedSurvey:
    rng, half, middle = np.random.default_rng(seed), SIDE_ARCMIN / 2, (PIXELS - 1) / 2
    grid = SkyGrid(RA, DEC, 0.0, pixel := SURROUND * SIDE_ARCMIN / PIXELS, (PIXELS, PIXELS))
    holes = rng.uniform((-half, -half, HOLE_ARCMIN[0]), (half, half, HOLE_ARCMIN[1]), (HOLES, 3))
    clusters = _clusters(grid, holes, rng)
    planes, felt = _sky(grid, rng)
    count = DENSITY * SIDE_ARCMIN**2
    drawn = lensed_galaxies(grid, planes, count, SHAPE_NOISE, rng, clusters, felt=felt)
    y, x = (np.array(grid.pixels(healpix.unit_vectors(drawn["ra"], drawn["dec"]))) - middle) * pixel
    kept = _surveyed(x, y, holes) & (rng.random(x.size) < np.where(x + y / 3 > 25, 0.65, 1))
    galaxies = {name: values[kept] for name, values in drawn.items() if name != "kappa"}
    kappa = np.tensordot(felt(galaxies["z"]).mean(axis=0), planes, 1)
    kappa += sum(_mean_convergence(cluster, grid, galaxies["z"]) for cluster in clusters)
    return SimulatedSurvey(galaxies, grid, kappa, clusters)
