"""A patch's maps on HEALPix pixels."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import map_coordinates

from massdist.sky import healpix
from massdist.sky.grids import Grid
from massdist.views.pixels import block_means


def matching_nside(pixel_arcmin: float) -> int:
    """The nside whose pixels are nearest in size."""
    return 2 ** max(round(math.log2(healpix.pixel_arcmin(1) / pixel_arcmin)), 0)


def children(patch: int, patch_nside: int, nside: int) -> healpix.Ints:
    each = (nside // patch_nside) ** 2
    return np.arange(patch * each, (patch + 1) * each)


def resample(
    layers: Sequence[np.ndarray], grid: Grid, nside: int, pixels: healpix.Ints
) -> np.ndarray:
    """Each layer at those pixels, averaged over them if they are larger; 0 off the grid."""
    points = np.array(grid.pixels(healpix.centres(nside, pixels)))
    inside = ((points >= -0.5) & (points <= np.array(grid.shape)[:, None] - 0.5)).all(axis=0)
    # Interpolating between blocks of this size smooths as much as averaging over a pixel would.
    block = max(round(0.6 * healpix.pixel_arcmin(nside) / (grid.pixel_arcmin or 1)), 1)
    places = np.where(inside, (points - (block - 1) / 2) / block, 0)
    return inside * np.array(
        [
            map_coordinates(block_means(layer, block), places, float, order=1, mode="nearest")
            for layer in layers
        ]
    )
