"""Patch maps resampled on HEALPix pixels, for the picture of the sky and the stitched export."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from massdist.errors import RunError
from massdist.sky import healpix
from massdist.sky.grids import Grid, grid_from_header
from massdist.store.run import PatchMaps, Run, patch_maps
from massdist.views.choices import best_map, finished_patches

MOSAIC_PIXELS = 1_600_000  # about what a screen shows


def grid_of(maps: PatchMaps) -> Grid:
    """Where a patch's pixels lie."""
    shape, wcs = next(iter(maps.values())).shape[-2:], maps.attrs["wcs"]
    return grid_from_header(shape, maps.attrs["pixel_arcmin"], wcs)


def matching_nside(pixel_arcmin: float) -> int:
    """The nside whose pixels are nearest in size."""
    return 2 ** max(round(math.log2(healpix.pixel_arcmin(1) / pixel_arcmin)), 0)


def children(patch: int, patch_nside: int, nside: int) -> healpix.Ints:
    each = (nside // patch_nside) ** 2
    return np.arange(patch * each, (patch + 1) * each)


def block_means(values: np.ndarray, block: int) -> np.ndarray:
    """The means of squares of `block` pixels a side. The last row and column fill any shortfall."""
    if block == 1:
        return values
    if any(shortfall := [-side % block for side in values.shape]):
        values = np.pad(values, [(0, extra) for extra in shortfall], mode="edge")
    strips = values.reshape(-1, block, values.shape[1]).sum(axis=1, dtype="f4")
    return np.add.reduce([strips[:, start::block] for start in range(block)]) / block**2


def resample(
    layers: Sequence[np.ndarray], grid: Grid, nside: int, pixels: healpix.Ints
) -> np.ndarray:
    """Each layer at those pixels, averaged over them if they are larger; 0 off the grid."""
    from scipy.ndimage import map_coordinates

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


class Mosaic:
    """One case's convergence over a survey, at screen resolution, read a few patches at a time."""

    def __init__(self, run: Run, case: str) -> None:
        self.case, self.name, self.patch_nside = case, best_map(run, case), run.record["nside"]
        table = run.table("patches", case=case)
        self.patches = table.patch.to_numpy()
        side = 2 ** max(int(math.log2(MOSAIC_PIXELS / len(self.patches)) / 2), 0)
        if (pixel := table.pixel_arcmin.min()) > 0:  # coarse maps gain nothing from a finer mosaic
            side = min(side, max(4 * matching_nside(pixel) // self.patch_nside, 1))
        self.nside = self.patch_nside * side
        self.tiles = np.full((len(self.patches), side**2), np.nan, "f4")
        self.read: set[int] = set()

    def fill(self, run: Run, seconds: float = math.inf) -> bool:
        """Read finished patches for about that long. Returns whether all of them are in."""
        deadline = time.monotonic() + seconds
        for patch in sorted(set(finished_patches(run, self.case).patch) - self.read):
            if time.monotonic() > deadline:
                return False
            with suppress(RunError):  # one damaged patch leaves a gap, and says why when opened
                maps = patch_maps(run, patch, self.case, [self.name, "observed"])
                observed = maps["observed"]
                pixels = children(patch, self.patch_nside, self.nside)
                layers = [np.where(observed, maps[self.name], 0), observed]
                total, share = resample(layers, grid_of(maps), self.nside, pixels)
                tile = np.where(share >= 0.5, total / np.maximum(share, 0.5), np.nan)
                self.tiles[np.searchsorted(self.patches, patch)] = tile
            self.read.add(patch)
        return True
