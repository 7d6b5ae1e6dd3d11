"""Galaxy catalogues drawn from a simulated field."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import map_coordinates

from massdist.forward.simulator.clusters import PlantedCluster, cluster_lensing, planted_clusters
from massdist.forward.simulator.lensing_sky import simulate_lensing
from massdist.forward.simulator.planes import (
    USUAL_REDSHIFT,
    draw_redshifts,
    efficiency,
    lens_planes,
)
from massdist.inference.arrays import Floats, Seed
from massdist.inference.shear import shear_from_convergence
from massdist.physics.nfw import mean_ellipticity
from massdist.sky import healpix
from massdist.sky.grids import SkyGrid

FINEST_PIXEL_ARCMIN, MOST_PIXELS = 0.2, 2048
SOURCE_PLANES = (0.15, 0.3, 0.45, 0.6, 0.8, 1.0, 1.25, 1.6, 2.2, 3.5)
SURROUND = 1.25  # the field goes on beyond the galaxies, as the real sky does


def simulate_catalogue(
    ra: float,
    dec: float,
    side_deg: float,
    density: float,
    *,
    shape_noise: float = 0.26,
    seed: Seed = 0,
    redshifts: bool = False,
    clusters: Iterable[Mapping[str, float]] = (),
    cosmology: Mapping[str, float] | None = None,
) -> dict[str, Floats]:
    """Galaxies in a square field, lensed by a lognormal sky with halos, or by the physical sky.

    Parameters
    ----------
    ra, dec, side_deg : float
        The field's centre and its side, in degrees.
    density : float
        Galaxies per arcmin².
    shape_noise : float
        The scatter of each component of their shapes.
    seed : int
        It fixes every random draw.
    redshifts : bool
        Whether there is a column z, and each galaxy is lensed only by what lies before it.
        Otherwise the galaxies are all at z = 1.
    clusters : list of dict
        NFW halos to plant, each with a `mass` (M_200c in M☉, for Ω_m = 0.3 and h = 0.7) and a `z`,
        and perhaps `ra`, `dec` and `concentration`. With any, the shapes show the reduced shear.
    cosmology : dict, optional
        As for `simulate_lensing`, whose sky then serves. The galaxies have redshifts.

    Returns
    -------
    dict of ndarray
        The columns ra, dec, e1, e2, weight and the true kappa.

    Examples
    --------
    >>> galaxies = md.simulate_catalogue(150, 2, 0.5, 20, clusters=[{"mass": 8e14, "z": 0.3}])
    >>> len(galaxies["e1"])
    18000
    """
    planted = planted_clusters(clusters, ra, dec)
    rng, side = np.random.default_rng(seed), 60 * side_deg
    pixels = min(
        max(2 ** math.ceil(math.log2(SURROUND * side / FINEST_PIXEL_ARCMIN)), 64), MOST_PIXELS
    )
    grid = SkyGrid(ra, dec, 0.0, SURROUND * side / pixels, (pixels, pixels))
    if cosmology is None:
        planes, felt = lens_planes(grid.shape, grid.pixel_arcmin, rng, redshifts), efficiency
    else:
        planes, felt = source_planes(grid, cosmology, rng), between_planes
    count = round(density * side**2)
    return lensed_galaxies(grid, planes, count, shape_noise, rng, planted, felt=felt)


def source_planes(
    grid: SkyGrid, cosmology: Mapping[str, float], rng: np.random.Generator
) -> list[Floats]:
    """The physical sky's convergence at each of `SOURCE_PLANES`."""
    sky = simulate_lensing(
        grid.shape, grid.pixel_arcmin, SOURCE_PLANES, cosmology=cosmology, seed=rng
    )
    return list(sky.kappa)


def between_planes(z: ArrayLike) -> Floats:
    """A source shares the two of `SOURCE_PLANES` about its redshift."""
    nodes, tents = (0, *SOURCE_PLANES), np.eye(len(SOURCE_PLANES) + 1)[1:]
    return np.column_stack([np.interp(np.asarray(z), nodes, tent) for tent in tents])


def lensed_galaxies(
    grid: SkyGrid,
    planes: list[Floats],
    count: int,
    shape_noise: float,
    rng: np.random.Generator,
    clusters: Sequence[PlantedCluster] = (),
    *,
    felt: Callable[[Floats], Floats] = efficiency,
) -> dict[str, Floats]:
    """In the middle of a square grid. With several planes, their redshifts say what is `felt`."""
    pixels, redshifts = grid.shape[0], len(planes) > 1
    points = (pixels - 1) / 2 + rng.uniform(-0.5, 0.5, (2, count)) * pixels / SURROUND
    vectors = grid.vectors(*points)
    extra = {"z": draw_redshifts(count, rng)} if redshifts else {}
    shares = felt(extra["z"]).T if redshifts else np.ones(1)

    def seen(fields: Iterable[np.ndarray]) -> np.ndarray:
        pairs = zip(shares, fields, strict=True)
        return np.sum([share * map_coordinates(f, points, order=1) for share, f in pairs], axis=0)

    gamma = seen(map(shear_from_convergence, planes))
    gamma *= grid.spin_rotation(vectors).conj()
    kappa = seen(planes)
    for cluster in clusters:
        own_kappa, own_gamma = cluster_lensing(cluster, vectors, extra.get("z", USUAL_REDSHIFT))
        kappa, gamma = kappa + own_kappa, gamma + own_gamma
    if clusters:
        gamma = mean_ellipticity(kappa, gamma)
    galaxy_ra, galaxy_dec = healpix.coordinates(vectors)
    return {
        "ra": galaxy_ra,
        "dec": galaxy_dec,
        "e1": gamma.real + shape_noise * rng.standard_normal(count),
        "e2": gamma.imag + shape_noise * rng.standard_normal(count),
        "weight": np.ones(count),
        "kappa": kappa,
        **extra,
    }
