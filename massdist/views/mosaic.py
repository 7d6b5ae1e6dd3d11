"""Patch maps resampled on HEALPix pixels, for the picture of the sky and the stitched export."""

import math
import re
import time
from contextlib import suppress

import numpy as np
import xarray as xr
from scipy.ndimage import map_coordinates

from massdist.errors import RunError
from massdist.sky import healpix
from massdist.sky.grids import FlatGrid, Grid, SkyGrid
from massdist.store.run import Run
from massdist.views.choices import finished_patches

MOSAIC_PIXELS = 1_600_000  # about what a screen shows


def grid_of(run: Run, maps: xr.Dataset) -> Grid:
    """Where a patch's pixels lie."""
    shape, wcs = (maps.sizes["row"], maps.sizes["col"]), maps.attrs["wcs"]
    if run.record["nside"] is None:
        return FlatGrid(shape, maps.attrs["pixel_arcmin"], wcs)
    # The header is a SkyGrid's own, and astropy would take longer over it than the map takes.
    cards = dict(re.findall(r"(\w+) *= *(\S+)", wcs))
    ra, dec, step, cos, sin = (
        float(cards[key]) for key in ("CRVAL1", "CRVAL2", "CDELT2", "PC1_1", "PC2_1")
    )
    return SkyGrid(ra, dec, math.degrees(math.atan2(sin, cos)), 60 * step, shape)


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


def resample(maps: xr.Dataset, grid: Grid, nside: int, pixels: healpix.Ints) -> np.ndarray:
    """`kappa` at those pixels, averaged over them if they are larger; NaN outside the footprint."""
    observed = maps["observed"].values
    points = np.array(grid.pixels(healpix.centres(nside, pixels)))
    inside = ((points >= -0.5) & (points <= np.array(grid.shape)[:, None] - 0.5)).all(axis=0)
    # Interpolating between blocks of this size smooths as much as averaging over a pixel would.
    block = max(round(0.6 * healpix.pixel_arcmin(nside) / maps.attrs["pixel_arcmin"]), 1)
    places = np.where(inside, (points - (block - 1) / 2) / block, 0)
    total, share = (
        map_coordinates(block_means(layer, block), places, float, order=1, mode="nearest")
        for layer in (np.where(observed, maps["kappa"].values, 0), observed)
    )
    return np.where(inside & (share >= 0.5), total / np.maximum(share, 0.5), np.nan).astype("f4")


class Mosaic:
    """One case's convergence over a survey, at screen resolution, read a few patches at a time."""

    def __init__(self, run: Run, case: str) -> None:
        self.case, self.patch_nside = case, run.record["nside"]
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
                maps = run.maps(patch, self.case, ["kappa", "observed"])
                pixels = children(patch, self.patch_nside, self.nside)
                tile = resample(maps, grid_of(run, maps), self.nside, pixels)
                self.tiles[np.searchsorted(self.patches, patch)] = tile
            self.read.add(patch)
        return True
