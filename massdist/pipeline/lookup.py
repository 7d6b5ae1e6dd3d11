"""Looking up stored layers at the directions of a patch."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from massdist.inference.arrays import Flags, Floats, Ints
from massdist.pipeline.model import Layer
from massdist.sky import footprint, healpix
from massdist.sky.grids import Grid, SkyGrid
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.store.rows import load_rows

MaskTest = Callable[[Floats], Flags]


def rows_under(products: Products, layer: Layer, grid: Grid) -> Iterator[np.ndarray]:
    """The rows in and around a grid, one stored chunk at a time."""
    order = footprint.order_under(grid)
    runs = footprint.cells_under(grid, order, layer.rim)
    for key in layer.keys:
        if (rows := load_rows(products, key, order, runs)).size:
            yield rows


def _map_under(products: Products, layer: Layer, grid: Grid) -> np.ndarray:
    """A HEALPix layer's rows by rising pixel."""
    pieces = list(rows_under(products, layer, grid))
    if not pieces:
        return np.array([(-1, 0.0)], [("pixel", "i8"), ("kappa", "f8")])
    rows = np.concatenate(pieces)
    return rows if len(pieces) == 1 else rows[np.argsort(rows["pixel"], kind="stable")]


def _find(known: Ints, pixels: Ints) -> tuple[Ints, Flags]:
    slots = np.minimum(np.searchsorted(known, pixels), known.size - 1)
    return slots, known[slots] == pixels


def mask_test(products: Products, mask: Layer | None, grid: Grid) -> MaskTest:
    """A function that says which directions, near the grid, the mask lets through."""
    if mask is None:
        return lambda vectors: np.ones(vectors.shape[:-1], bool)
    if (nside := mask.nside) is not None:
        known = np.ascontiguousarray(_map_under(products, mask, grid)["pixel"])
        return lambda vectors: _find(known, healpix.pixel_of(nside, vectors))[1]
    flat, allowed = mask.grid, load_maps(products, mask.keys[0], ["observed"])["observed"]
    assert flat is not None

    def lets_through(vectors: Floats) -> Flags:
        rows, cols = np.nan_to_num(np.rint(flat.pixels(vectors)), nan=-1).clip(-1, 1e9).astype(int)
        inside = (rows >= 0) & (rows < flat.shape[0]) & (cols >= 0) & (cols < flat.shape[1])
        return inside & allowed[rows * inside, cols * inside]

    return lets_through


def interpolate(products: Products, layer: Layer, grid: SkyGrid) -> tuple[Floats, Flags]:
    """A HEALPix convergence averaged over each pixel of the grid, and where it is known."""
    assert layer.nside is not None
    stored = _map_under(products, layer, grid)
    known, kappa = np.ascontiguousarray(stored["pixel"]), np.ascontiguousarray(stored["kappa"])
    across = math.ceil(grid.pixel_arcmin / healpix.pixel_arcmin(layer.nside) - 0.1) or 1
    offsets = (np.arange(across) + 0.5) / across - 0.5
    rows, cols = np.indices(grid.shape, sparse=True)
    total, weight = np.zeros((2, rows.size * cols.size))
    for down in offsets:
        for along in offsets:
            vectors = grid.vectors(rows + down, cols + along).reshape(-1, 3)
            pixels, shares = healpix.interpolation(layer.nside, vectors)
            slots, found = _find(known, pixels)
            total += (shares * found * kappa[slots]).sum(axis=0)
            weight += (shares * found).sum(axis=0)
    observed = weight >= across**2 / 2
    mean = np.divide(total, weight, out=np.zeros_like(total), where=observed)
    return mean.reshape(grid.shape), observed.reshape(grid.shape)
