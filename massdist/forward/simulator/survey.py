"""A small survey as they really are: a ragged edge, holes, uneven depth, redshifts and clusters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from massdist.forward.simulator.catalogues import SURROUND, lensed_galaxies
from massdist.forward.simulator.lensing_sky import simulate_lensing
from massdist.forward.simulator.planes import efficiency, lens_planes
from massdist.inference.arrays import Floats
from massdist.kernels.halos import add_halo
from massdist.physics.matter import has_ccl
from massdist.sky import healpix
from massdist.sky.grids import SkyGrid

RA, DEC = 0.0, -41.8  # where three patches meet, across RA 0
SIDE_ARCMIN, PIXELS, DENSITY, SHAPE_NOISE = 180, 512, 8, 0.26
CLUSTERS, HEIGHTS, CORE_ARCMIN, CLUSTER_PLANE = 8, (0.3, 0.55), 2.0, 1
SOURCE_PLANES = (0.25, 0.5, 0.75, 1.0, 1.4, 2.0, 3.5)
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


_Planes = tuple[list[Floats], Callable[[Floats], Floats]]  # and how much of each a source feels


def _lognormal(grid: SkyGrid, rng: np.random.Generator) -> _Planes:
    """The first plane is an empty one, for the clusters."""
    planes = [np.zeros(grid.shape), *lens_planes(grid.shape, grid.pixel_arcmin, rng)]
    return planes, lambda z: np.c_[efficiency(z)[:, CLUSTER_PLANE], efficiency(z)]


def _physical(grid: SkyGrid, rng: np.random.Generator) -> _Planes:
    """As `_lognormal`. A source shares the two maps about its redshift."""
    maps = simulate_lensing(grid.shape, grid.pixel_arcmin, SOURCE_PLANES, seed=rng).kappa
    nodes, tents = (0, *SOURCE_PLANES), np.eye(len(SOURCE_PLANES) + 1)[1:]

    def felt(z: Floats) -> Floats:
        shares = (np.interp(z, nodes, tent) for tent in tents)
        return np.column_stack([efficiency(z)[:, CLUSTER_PLANE], *shares])

    return [np.zeros(grid.shape), *maps], felt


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
    planes, felt = _physical(grid, rng) if has_ccl() else _lognormal(grid, rng)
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
