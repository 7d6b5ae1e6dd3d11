"""Galaxy catalogues drawn from a simulated field."""

import math

import numpy as np
from scipy.ndimage import map_coordinates

from massdist.inference.arrays import Floats, Seed
from massdist.inference.shear import shear_from_convergence
from massdist.simulate.fields import simulate_field
from massdist.sky import healpix
from massdist.sky.grids import SkyGrid

FINEST_PIXEL_ARCMIN, MOST_PIXELS = 0.2, 2048
SURROUND = 1.25  # the field goes on beyond the galaxies, as the real sky does


def simulate_catalogue(
    ra: float,
    dec: float,
    side_deg: float,
    density: float,
    *,
    shape_noise: float = 0.26,
    seed: Seed = 0,
) -> dict[str, Floats]:
    """Columns ra, dec, e1, e2, weight and the true kappa, for `density` galaxies per arcmin²."""
    rng, side = np.random.default_rng(seed), 60 * side_deg
    pixels = min(
        max(2 ** math.ceil(math.log2(SURROUND * side / FINEST_PIXEL_ARCMIN)), 64), MOST_PIXELS
    )
    grid = SkyGrid(ra, dec, 0.0, SURROUND * side / pixels, (pixels, pixels))
    kappa = simulate_field(grid.shape, grid.pixel_arcmin, seed=rng)
    count = round(density * side**2)
    points = (pixels - 1) / 2 + rng.uniform(-0.5, 0.5, (2, count)) * pixels / SURROUND
    vectors = grid.vectors(*points)
    gamma = map_coordinates(shear_from_convergence(kappa), points, order=1)
    gamma *= grid.spin_rotation(vectors).conj()
    galaxy_ra, galaxy_dec = healpix.coordinates(vectors)
    return {
        "ra": galaxy_ra,
        "dec": galaxy_dec,
        "e1": gamma.real + shape_noise * rng.standard_normal(count),
        "e2": gamma.imag + shape_noise * rng.standard_normal(count),
        "weight": np.ones(count),
        "kappa": map_coordinates(kappa, points, order=1),
    }
