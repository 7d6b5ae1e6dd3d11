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
from massdist.forward.simulator.planes import efficiency, lens_planes
from massdist.inference.arrays import Floats
from massdist.kernels.halos import add_halo
from massdist.physics.matter import has_ccl
from massdist.sky import healpix
from massdist.sky.grids import SkyGrid

RA, DEC = 0.0, -41.8  # where three patches meet, across RA 0
SIDE_ARCMIN, PIXELS, DENSITY, SHAPE_NOISE = 180, 512, 8, 0.26
CLUSTERS, HEIGHTS, CORE_ARCMIN, CLUSTER_PLANE = 8, (0.3, 0.55), 2.0, 1
HOLES, HOLE_ARCMIN = 40, (1, 6)


@dataclass(frozen=True, eq=False)
class SimulatedSurvey:
    """`kappa`, on `grid`, is what the galaxies see on average. `clusters` are directions."""

    galaxies: dict[str, Floats]
    grid: SkyGrid
    kappa: Floats
    clusters: Floats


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
    """Planes, and how much of each a source feels. The first is an empty one, for the clusters."""
    if has_ccl():
        planes, felt = source_planes(grid, {}, rng), between_planes
    else:
        planes, felt = lens_planes(grid.shape, grid.pixel_arcmin, rng), efficiency
    return [np.zeros(grid.shape), *planes], lambda z: np.c_[
        efficiency(z)[:, CLUSTER_PLANE], felt(z)
    ]


def simulate_survey(seed: int = 0) -> SimulatedSurvey:
    rng, half, middle = np.random.default_rng(seed), SIDE_ARCMIN / 2, (PIXELS - 1) / 2
    grid = SkyGrid(RA, DEC, 0.0, pixel := SURROUND * SIDE_ARCMIN / PIXELS, (PIXELS, PIXELS))
    holes = rng.uniform((-half, -half, HOLE_ARCMIN[0]), (half, half, HOLE_ARCMIN[1]), (HOLES, 3))
    places = list[Floats]()
    while len(places) < CLUSTERS:
        place = rng.uniform(-half, half, 2)
        alone = all(np.hypot(*(place - other)) > 20 for other in places)
        if alone and _surveyed(place[:1], place[1:], holes, clearance=8).all():
            places.append(place)
    planes, felt = _sky(grid, rng)
    cols, rows = middle + np.transpose(places) / pixel
    for row, col, height in zip(rows, cols, rng.uniform(*HEIGHTS, CLUSTERS), strict=True):
        add_halo(
            kappa=planes[0],
            row=row,
            col=col,
            width=CORE_ARCMIN / pixel,
            height=height,
            reach=PIXELS // 4,
        )
    drawn = lensed_galaxies(grid, planes, DENSITY * SIDE_ARCMIN**2, SHAPE_NOISE, rng, felt=felt)
    y, x = (np.array(grid.pixels(healpix.unit_vectors(drawn["ra"], drawn["dec"]))) - middle) * pixel
    kept = _surveyed(x, y, holes) & (rng.random(x.size) < np.where(x + y / 3 > 25, 0.65, 1))
    galaxies = {name: values[kept] for name, values in drawn.items() if name != "kappa"}
    kappa = np.tensordot(felt(galaxies["z"]).mean(axis=0), planes, 1)
    return SimulatedSurvey(galaxies, grid, kappa, grid.vectors(rows, cols))
