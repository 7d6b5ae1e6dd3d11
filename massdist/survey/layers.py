"""Stored data and masks, and looking them up at the directions of a patch."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from massdist.inference.arrays import Flags, Floats, Ints
from massdist.inputs.catalogues.bins import Binning
from massdist.inputs.catalogues.surveys import ShearCalibration
from massdist.sky import footprint, frames, healpix, outlines
from massdist.sky.footprint import Footprint
from massdist.sky.grids import FlatGrid, Grid, Plane, SkyGrid, all_vectors
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.store.rows import load_footprint, load_rows
from massdist.store.tiles import in_tiles, load_tiles_footprint
from massdist.survey.patches import Patch

MaskTest = Callable[[Floats], Flags]


@dataclass(frozen=True)
class Layer:
    """The stored products that hold the data, or the mask, over some area."""

    form: Literal["galaxies", "healpix", "flat", "tiles", "moc", "regions"]
    kind: str
    keys: tuple[str, ...]
    nside: int | None = None
    grid: FlatGrid | None = None
    calibration: ShearCalibration | None = None
    has_noise: bool = False  # a HEALPix shear map comes with its sigma
    frame: str | None = None  # of its pixels, if that is not equatorial
    plane: Plane | None = None
    apart_arcsec: float | None = None  # galaxies any closer are one
    marks_bad: bool = False
    binning: Binning | None = None
    bins: tuple[tuple[float, ShearCalibration], ...] = ()  # each one's label and calibration
    chosen: tuple[int, ...] = ()  # of those bins; with none, every row

    def bin_of(self, z: Floats) -> Ints:
        """Each galaxy's, or for one in no bin, the number of bins."""
        labels = np.array([label for label, _ in self.bins] + [np.nan])
        return np.searchsorted(labels, self.binning.labels(z) if self.binning else z)

    @property
    def rim(self) -> float:
        """How far beyond a grid's edge, in degrees, its rows are needed."""
        return 2 * healpix.largest_radius(self.nside) if self.nside else 0.0


def _footprint(products: Products, layer: Layer, key: str) -> Footprint:
    return (load_tiles_footprint if layer.form == "tiles" else load_footprint)(products, key)


def merged_footprint(products: Products, layer: Layer) -> Footprint:
    return footprint.merge(_footprint(products, layer, key) for key in layer.keys)


def layers_under(products: Products, layer: Layer, patches: Sequence[Patch]) -> list[Layer]:
    """For each patch, the layer cut down to the stored chunks that it needs."""
    # The tiles of a mask in another frame are filed by that frame's cells.
    if layer.form not in ("galaxies", "healpix") and (layer.form != "tiles" or layer.frame):
        return [layer] * len(patches)
    order = footprint.order_under(patches[0].grid)
    runs = [footprint.cells_under(patch.grid, order, layer.rim) for patch in patches]
    owner = np.repeat(np.arange(len(patches)), [len(run) for run in runs])
    every_run = np.concatenate(runs)
    keys: list[list[str]] = [[] for _ in patches]
    for key in sorted(layer.keys):
        rows = _footprint(products, layer, key).row_ranges(order, every_run)
        for number in np.unique(owner[rows[:, 1] > rows[:, 0]]):
            keys[number].append(key)
    return [replace(layer, keys=tuple(needed)) for needed in keys]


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
        return np.array(
            [(-1, 0, 0, 0)], [("pixel", "i8"), *((n, "f8") for n in ("kappa", "e1", "e2"))]
        )
    rows = np.concatenate(pieces)
    return (
        rows
        if len(pieces) == 1 and not layer.frame
        else rows[np.argsort(rows["pixel"], kind="stable")]
    )


def _find(known: Ints, pixels: Ints) -> tuple[Ints, Flags]:
    slots = np.minimum(np.searchsorted(known, pixels), known.size - 1)
    return slots, known[slots] == pixels


def _looked_up(values: np.ndarray, flat: FlatGrid, vectors: Floats, outside: float) -> np.ndarray:
    """A flat map's nearest pixel in each direction."""
    rows, cols = np.nan_to_num(np.rint(flat.pixels(vectors)), nan=-1).clip(-1, 1e9).astype(int)
    inside = (rows >= 0) & (rows < flat.shape[0]) & (cols >= 0) & (cols < flat.shape[1])
    return np.where(inside, values[rows * inside, cols * inside], outside)


def values_on(products: Products, layer: Layer, grid: Grid) -> Floats:
    """A map of one value, at the centre of each pixel of a grid. It is NaN where unknown."""
    if layer.grid is not None:
        stored = load_maps(products, layer.keys[0], ["truth", "observed"])
        values = np.where(stored["observed"], stored["truth"], np.nan)
        if None in (layer.grid.wcs, grid.wcs):  # then they have the same pixels
            return values
        return _looked_up(values, layer.grid, all_vectors(grid), outside=np.nan)
    assert layer.nside is not None
    rows = _map_under(products, layer, grid)
    pixels = healpix.pixel_of(layer.nside, frames.from_icrs(layer.frame, all_vectors(grid)))
    slots, found = _find(np.ascontiguousarray(rows["pixel"]), pixels)
    return np.where(found, rows["kappa"][slots], np.nan).astype(float)


def _on_tiles(products: Products, mask: Layer, vectors: Floats) -> Flags:
    assert mask.nside is not None
    pixels = healpix.pixel_of(mask.nside, vectors).ravel()
    order, marked = np.argsort(pixels), np.zeros(pixels.size, bool)
    rising = pixels[order]
    for key in mask.keys:
        marked[order[in_tiles(products, key, rising)]] = True
    return marked.reshape(vectors.shape[:-1])


def _marked(products: Products, mask: Layer) -> MaskTest:
    if mask.form == "tiles":
        return partial(_on_tiles, products, mask)
    stored, flat = load_maps(products, mask.keys[0]), mask.grid

    def in_regions(vectors: Floats) -> Flags:
        included, excluded = outlines.in_regions(stored["discs"], stored["corners"], vectors)
        if mask.marks_bad:
            return included | excluded
        return (included | (not stored["discs"][:, 4].any())) & ~excluded

    def on_map(vectors: Floats) -> Flags:
        assert flat is not None
        return _looked_up(stored["observed"], flat, vectors, outside=False)

    if mask.form == "moc":
        return lambda vectors: outlines.in_moc(stored["ranges"], vectors)
    return on_map if flat else in_regions


def mask_test(products: Products, mask: Layer | None) -> MaskTest:
    """A function that says which directions, near the grid, the mask lets through."""
    if mask is None:
        return lambda vectors: np.ones(vectors.shape[:-1], bool)
    marked = _marked(products, mask)
    return lambda vectors: marked(frames.from_icrs(mask.frame, vectors)) != mask.marks_bad


def interpolate(
    products: Products, layer: Layer, grid: SkyGrid, name: str = "kappa"
) -> tuple[Floats, Flags]:
    """A HEALPix map averaged over each pixel of the grid, and where it is known."""
    assert layer.nside is not None
    stored = _map_under(products, layer, grid)
    known, kappa = np.ascontiguousarray(stored["pixel"]), np.ascontiguousarray(stored[name])
    across = math.ceil(grid.pixel_arcmin / healpix.pixel_arcmin(layer.nside) - 0.1) or 1
    offsets = (np.arange(across) + 0.5) / across - 0.5
    rows, cols = np.indices(grid.shape, sparse=True)
    total, weight = np.zeros((2, rows.size * cols.size))
    for down in offsets:
        for along in offsets:
            vectors = grid.vectors(rows + down, cols + along).reshape(-1, 3)
            pixels, shares = healpix.interpolation(
                layer.nside, frames.from_icrs(layer.frame, vectors)
            )
            slots, found = _find(known, pixels)
            total += (shares * found * kappa[slots]).sum(axis=0)
            weight += (shares * found).sum(axis=0)
    observed = weight >= across**2 / 2
    mean = np.divide(total, weight, out=np.zeros_like(total), where=observed)
    return mean.reshape(grid.shape), observed.reshape(grid.shape)
