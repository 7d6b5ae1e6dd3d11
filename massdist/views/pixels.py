"""Where a patch's pixels lie, and their means in blocks."""

import numpy as np

from massdist.sky.grids import FlatGrid, Grid, SkyGrid, grid_from_header
from massdist.store.run import PatchMaps

STAND_IN_ARCMIN = 0.01  # small enough that the sphere does not bend the map


def grid_of(maps: PatchMaps) -> Grid:
    """Where a patch's pixels lie."""
    shape, wcs = next(iter(maps.values())).shape[-2:], maps.attrs["wcs"]
    return grid_from_header(shape, maps.attrs["pixel_arcmin"], wcs)


def placed(grid: Grid) -> Grid:
    """The same grid; or for a map with no sky, a stand-in on the equator."""
    if isinstance(grid, FlatGrid) and grid.wcs is None:
        return SkyGrid(180.0, 0.0, 0.0, STAND_IN_ARCMIN, grid.shape)
    return grid


def block_means(values: np.ndarray, block: int) -> np.ndarray:
    """The means of squares of `block` pixels a side. The last row and column fill any shortfall."""
    if block == 1:
        return values
    if any(shortfall := [-side % block for side in values.shape]):
        values = np.pad(values, [(0, extra) for extra in shortfall], mode="edge")
    strips = values.reshape(-1, block, values.shape[1]).sum(axis=1, dtype="f4")
    return np.add.reduce([strips[:, start::block] for start in range(block)]) / block**2
