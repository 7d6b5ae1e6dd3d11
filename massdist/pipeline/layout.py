"""Choosing the patches, the pixel size and the smoothing from the footprint of the data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.fft import next_fast_len

from massdist.errors import InputError
from massdist.pipeline.config import LEAST_PIXELS, MOST_PIXELS, Config, Patches
from massdist.pipeline.model import Case, Layer, Patch
from massdist.sky import footprint as footprints
from massdist.sky import healpix
from massdist.sky.footprint import Footprint
from massdist.sky.grids import FlatGrid, SkyGrid
from massdist.sky.patches import square_of, widest_cover
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.store.rows import load_footprint

# Choices are rounded to these, so that a growing survey keeps its grids and its finished work.
LADDER = np.array([1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])
GALAXIES_PER_SMOOTHING = 70  # in a square one smoothing length wide
TYPICAL_SHAPE_NOISE = 0.26
LENGTHS_ACROSS = 18  # a small field is at least this many smoothing lengths wide
PIXELS_PER_SMOOTHING = 2.5
FIELD_ARCMIN, FIELD_PIXELS = 600, 1536  # the most that stays one patch
BORDER_PIXELS = 10  # in all, so that a field's own edge shows on its grid
PATCH_PIXELS = 768
MOST_PATCHES = 200_000


@dataclass(frozen=True)
class Layout:
    """`smoothing` is in arcminutes, or in pixels for a map with no scale."""

    patches: list[Patch]
    smoothing: float
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def nside(self) -> int | None:
        return self.patches[0].nside


def fast_size(pixels: float) -> int:
    """The next side that suits both Fourier and wavelet transforms."""
    step = 16 if pixels > 128 else 8
    return step * next_fast_len(math.ceil(pixels / step - 1e-9), real=True)


def _rounded(value: float) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    return float(f"{decade * LADDER[np.argmin(np.abs(np.log(LADDER * decade / value)))]:.3g}")


def _smoothing_for(density: float, side: float) -> float:
    return _rounded(min(math.sqrt(GALAXIES_PER_SMOOTHING / density), side / LENGTHS_ACROSS))


def merged_footprint(products: Products, layer: Layer) -> Footprint:
    return footprints.merge(load_footprint(products, key) for key in layer.keys)


def lay_out(
    products: Products, data: Layer, mask: Layer | None, config: Config, cases: Sequence[Case]
) -> Layout:
    densities = [case.density for case in cases if case.density]
    mock_density = min(densities, default=None)
    if data.grid is not None:
        layout = _flat_layout(products, data, data.grid, config, mock_density)
    else:
        layout = _sky_layout(products, data, mask, config, mock_density)
    for grid in {(p.grid.pixel_arcmin or 1.0, min(p.grid.shape)) for p in layout.patches}:
        if not 0.1 <= layout.smoothing / grid[0] <= grid[1] / 4:
            raise InputError(
                f"a smoothing of {layout.smoothing:g} does not suit a map of {grid[1]} pixels, "
                f"each {grid[0]:.3g} wide. Set peaks.smoothing_arcmin to a few pixels"
            )
    return layout


def _flat_layout(
    products: Products, data: Layer, grid: FlatGrid, config: Config, density: float | None
) -> Layout:
    pixel, rows, cols = grid.pixel_arcmin or 1.0, *grid.shape
    if min(grid.shape) < LEAST_PIXELS:
        raise InputError(f"the map is {rows} × {cols}, and needs {LEAST_PIXELS} pixels a side")
    maps = load_maps(products, data.keys[0], ["sigma", "observed"])
    if "sigma" in maps:
        density = (TYPICAL_SHAPE_NOISE / np.median(maps["sigma"][maps["observed"]]) / pixel) ** 2
    natural = _smoothing_for(density, min(grid.shape) * pixel) if density else 0.0
    smoothing = config.peaks.smoothing_arcmin or max(natural, 2 * pixel)
    size = f"of {pixel:.3g}′, smoothed by {smoothing:.3g}′"
    if grid.pixel_arcmin is None:
        size = f"of unknown size, smoothed by {smoothing:.3g} of them"
    note = f"One patch: {rows} × {cols} pixels {size}."
    return Layout([Patch(0, grid, None)], smoothing, [note], _flat_warnings(grid, config))


def _flat_warnings(grid: FlatGrid, config: Config) -> list[str]:
    asked = config.patches
    unused = {
        "nside": asked.nside,
        "pixels": asked.pixels not in (None, *grid.shape),
        "pixel_arcmin": asked.pixel_arcmin
        and abs(asked.pixel_arcmin / (grid.pixel_arcmin or 1) - 1) > 0.01,
    }
    in_pixels = {
        "mock.galaxies_per_arcmin2 counts galaxies per pixel": config.mock.galaxies_per_arcmin2,
        "peaks.smoothing_arcmin is taken in pixels": config.peaks.smoothing_arcmin,
    }
    return [
        f"A flat map is one patch on its own grid, so patches.{name} has no effect."
        for name, given in unused.items()
        if given
    ] + [
        f"The map has no pixel scale, so {meaning}. Give one with --set input.pixel_arcmin=..."
        for meaning, given in in_pixels.items()
        if given and grid.pixel_arcmin is None
    ]


def _sky_layout(
    products: Products, data: Layer, mask: Layer | None, config: Config, density: float | None
) -> Layout:
    footprint, asked = merged_footprint(products, data), config.patches
    ra, dec, height, width = footprints.bounding_box(footprint)
    side, smoothing, notes = math.sqrt(height * width), config.peaks.smoothing_arcmin, []
    if data.nside:
        # Shear pixels are binned, and grid pixels a little larger leave almost none empty.
        finest = natural = healpix.pixel_arcmin(data.nside) * (1.2 if data.kind == "shear" else 1)
    else:
        rows = footprints.density(footprint)
        notes.append(f"About {rows:.3g} galaxies per arcmin² where there are any.")
        finest = natural = _rounded(math.sqrt(4 / rows))
        if data.kind == "shear":
            smoothing, finest = smoothing or _smoothing_for(rows, side), 0.0
            natural = smoothing / PIXELS_PER_SMOOTHING
    pixel, extent = asked.pixel_arcmin or natural, max(height, width)
    if (
        not asked.nside
        and extent <= FIELD_ARCMIN
        and (asked.pixels or extent / pixel <= FIELD_PIXELS)
    ):
        pixel = extent / asked.pixels if asked.pixels else pixel
        border = 0 if asked.pixels else BORDER_PIXELS
        shape = _checked_shape(height / pixel + border, width / pixel + border, asked)
        patches = [Patch(0, SkyGrid(ra, dec, 0.0, pixel, shape), None)]
        where = f"One patch about RA {ra:.4f}°, Dec {dec:.4f}°"
    else:
        nside = asked.nside or _nside_for(pixel, asked)
        indices = _patch_indices(products, footprint, mask, nside)
        patches = [_sky_patch(nside, index, pixel, asked) for index in indices]
        where = f"{len(patches):,} patch{'es' * (len(patches) > 1)} at nside {nside}"
    pixel = max(patch.grid.pixel_arcmin or 0.0 for patch in patches)
    if config.peaks.smoothing_arcmin is None:
        least = 1.5 * pixel if smoothing else 2 * max(pixel, finest)
        natural = smoothing or (_smoothing_for(density, side) if density else 0.0)
        smoothing = max(natural, float(f"{least:.3g}"))
    assert smoothing is not None
    shape = max(patch.grid.shape for patch in patches)
    notes.append(
        f"{where}: {shape[0]} × {shape[1]} pixels of {pixel:.3g}′, smoothed by {smoothing:.3g}′."
    )
    return Layout(patches, smoothing, notes)


def _checked_shape(rows: float, cols: float, asked: Patches) -> tuple[int, int]:
    if max(rows, cols) > MOST_PIXELS * (1 + 1e-9):
        raise InputError(
            f"a patch would be {max(rows, cols):,.0f} pixels wide, and the limit is {MOST_PIXELS}. "
            "Raise patches.nside or patches.pixel_arcmin"
        )
    if asked.pixels:
        return asked.pixels, asked.pixels
    return fast_size(max(rows, LEAST_PIXELS)), fast_size(max(cols, LEAST_PIXELS))


def _nside_for(pixel: float, asked: Patches) -> int:
    def across(nside: int) -> float:
        return widest_cover(nside) * (1 + 2 * asked.margin) / pixel

    nside = 4  # larger patches are distorted by their projection
    while nside < 1024 and across(nside) > (asked.pixels or PATCH_PIXELS) * (
        1.4 if asked.pixels else 1
    ):
        nside *= 2
    while nside > 1 and across(nside) < 2 * LEAST_PIXELS:
        nside //= 2
    return nside


def _patch_indices(
    products: Products, footprint: Footprint, mask: Layer | None, nside: int
) -> list[int]:
    finer = max(healpix.order_of(nside) - footprint.order, 0)
    if footprint.cells.size * 4**finer > MOST_PATCHES:
        raise InputError(
            f"nside {nside} would give more than {MOST_PATCHES:,} patches. Lower patches.nside"
        )
    indices = footprint.pixels(nside)
    if mask is not None and mask.nside:
        indices = indices[merged_footprint(products, mask).rows_in(nside, indices) > 0]
    if not indices.size:
        raise InputError("the mask and the data do not overlap. Check input.mask")
    return indices.tolist()


def _sky_patch(nside: int, index: int, pixel: float, asked: Patches) -> Patch:
    square = square_of(nside, index, asked.layout)
    if asked.layout == "inscribed":
        side = square.side_arcmin
        across = asked.pixels or math.floor(side / pixel)
        if across < LEAST_PIXELS:
            raise InputError(
                f"an inscribed patch would be {across} pixels wide, and needs {LEAST_PIXELS}. "
                "Lower patches.nside or patches.pixel_arcmin"
            )
        _checked_shape(across, across, asked)
        pixel, shape = side / across if asked.pixels else pixel, (across, across)
    else:
        growth = 1 + 2 * asked.margin
        side = growth * square.side_arcmin
        if asked.pixels:  # one pixel size for the whole sky, so that counts can be compared
            pixel = max(side, growth * widest_cover(nside)) / asked.pixels
        shape = _checked_shape(side / pixel, side / pixel, asked)
    grid = SkyGrid(square.ra, square.dec, square.angle, pixel, shape)
    return Patch(index, grid, nside)


def layers_under(products: Products, layer: Layer, patches: Sequence[Patch]) -> list[Layer]:
    """For each patch, the layer cut down to the stored chunks that it needs."""
    if layer.form == "flat":
        return [layer] * len(patches)
    order = footprints.order_under(patches[0].grid)
    runs = [footprints.cells_under(patch.grid, order, layer.rim) for patch in patches]
    owner = np.repeat(np.arange(len(patches)), [len(run) for run in runs])
    every_run = np.concatenate(runs)
    keys: list[list[str]] = [[] for _ in patches]
    for key in sorted(layer.keys):
        rows = load_footprint(products, key).row_ranges(order, every_run)
        for number in np.unique(owner[rows[:, 1] > rows[:, 0]]):
            keys[number].append(key)
    return [replace(layer, keys=tuple(needed)) for needed in keys]
