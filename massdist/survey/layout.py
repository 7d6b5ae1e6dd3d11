"""Choosing the patches, the pixel size and the smoothing from the footprint of the data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from massdist.errors import InputError
from massdist.inference.filters.kinds import COARSEST, Filter
from massdist.settings.sections import LEAST_PIXELS, MOST_PIXELS, Config, PatchSettings
from massdist.sky import footprint as footprints
from massdist.sky import healpix
from massdist.sky.footprint import Footprint
from massdist.sky.grids import FlatGrid, PlaneGrid, SkyGrid
from massdist.sky.patches import square_of, widest_cover
from massdist.store.cases import Case
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.survey.gridding import LEAST_GALAXIES
from massdist.survey.layers import Layer, merged_footprint
from massdist.survey.patches import Patch, Point, fast_size

# Choices are rounded to these, so that a growing survey keeps its grids and its finished work.
LADDER = np.array([1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])
GALAXIES_PER_SMOOTHING = 70  # in a square one smoothing length wide
# Smoothings, in distances between galaxies: the least allowed, and the least without a warning.
LEAST_SPACINGS, FEW_SPACINGS = 0.1, 0.5
TYPICAL_SHAPE_NOISE = 0.26
LENGTHS_ACROSS = 18  # a small field is at least this many smoothing lengths wide
PIXELS_PER_SMOOTHING = 2.5
FIELD_ARCMIN, FIELD_PIXELS = 600, 1536  # the most that stays one patch
BORDER_PIXELS, BORDER_SMOOTHINGS = 10, 4  # in all, so that a field's own edge shows on its grid
PATCH_PIXELS = 768
MOST_MARGIN = 0.5  # that a filter is given unasked
MOST_PATCHES = 200_000


@dataclass(frozen=True)
class Layout:
    """`smoothing` is in arcminutes, or in pixels for a map with no scale."""

    patches: list[Patch]
    smoothing: float
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    margin: float = 0.0
    masked_rows: int = 0  # in patches that the mask removes whole
    filled: dict[int, float] = field(default_factory=dict)  # a patch's rows over the fullest's

    @property
    def nside(self) -> int | None:
        return self.patches[0].nside


def rounded(value: float) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    return float(f"{decade * LADDER[np.argmin(np.abs(np.log(LADDER * decade / value)))]:.3g}")


def _smoothing_for(density: float, side: float) -> float:
    return rounded(min(math.sqrt(GALAXIES_PER_SMOOTHING / density), side / LENGTHS_ACROSS))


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
        for chosen in map(Filter.named, config.filters):
            _check_filter(chosen, *grid)
    return layout


def _check_smoothing(smoothing: float, density: float) -> list[str]:
    """Returns any warning. The pixels follow the smoothing, so a tiny one also costs hours."""
    spacing = density**-0.5
    fault = (
        f"peaks.smoothing_arcmin is {smoothing:g}′, but the galaxies are about {spacing:.2g}′ apart"
    )
    usual = rounded(math.sqrt(GALAXIES_PER_SMOOTHING / density))
    way_out = f"It is in arcminutes, and about {usual:g} suits these data"
    if smoothing < LEAST_SPACINGS * spacing:
        raise InputError(f"{fault}, so almost no pixel would hold one. {way_out}")
    if smoothing < FEW_SPACINGS * spacing:
        return [f"{fault}, so peaks are single galaxies, and their S/N misleads. {way_out}."]
    return []


def _check_filter(chosen: Filter, pixel: float, side: int) -> None:
    if pixel > COARSEST * chosen.pixel_arcmin:
        raise InputError(
            f"{chosen.text} is too small for pixels of {pixel:.3g}′. Choose a larger filter, or "
            f"set patches.pixel_arcmin={chosen.pixel_arcmin:.2g}"
        )
    if (2**chosen.scale if chosen.kind == "starlet" else chosen.scale / pixel) > side / 2:
        raise InputError(
            f"{chosen.text} is too large for a map {side * pixel:.3g}′ wide. Choose a smaller one"
        )


def _margin_for(filters: list[Filter], patches: list[Patch], asked: PatchSettings) -> float:
    """A filter that reached beyond the margin would show a seam."""
    pixel = max(patch.grid.pixel_arcmin or 0.0 for patch in patches)
    side = min(square_of(p.nside or 1, p.index, "cover").side_arcmin for p in patches)
    widest = max(filters, key=lambda each: each.reach_arcmin(pixel))
    reach = widest.reach_arcmin(pixel) + 2 * pixel
    if (needed := math.ceil(100 * reach / side) / 100) <= asked.margin or asked.layout != "cover":
        return asked.margin
    if needed > MOST_MARGIN or "margin" in asked.model_fields_set:
        way = "Lower patches.nside" if needed > MOST_MARGIN else f"Set patches.margin={needed}"
        raise InputError(
            f"{widest.text} reaches {reach:.0f}′, beyond the margin of patches {side:.0f}′ wide. "
            f"{way}, or choose a smaller filter"
        )
    return needed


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
    filters = list(map(Filter.named, config.filters))
    warnings = []
    if data.form == "galaxies":
        given, footprint = footprint.rows, footprints.without_strays(footprint, LEAST_GALAXIES)
        if strays := given - footprint.rows:
            warnings.append(
                f"{strays:,} of the galaxies lie far from all the others, and were left out. Their "
                "positions may stand for missing ones: cut them with input.select."
            )
    ra, dec, height, width = footprints.bounding_box(footprint)
    side, smoothing, notes = math.sqrt(height * width), config.peaks.smoothing_arcmin, []
    if data.nside:
        # Shear pixels are binned, and grid pixels a little larger leave almost none empty.
        finest = natural = healpix.pixel_arcmin(data.nside) * (1.2 if data.kind == "shear" else 1)
    else:
        rows = footprints.density(footprint)
        notes.append(f"About {rows:.3g} galaxies per arcmin² where there are any.")
        finest = natural = rounded(math.sqrt(4 / rows))
        if data.kind == "shear":
            warnings += _check_smoothing(smoothing, rows) if smoothing else []
            smoothing, finest = smoothing or _smoothing_for(rows, side), 0.0
            natural = min([smoothing / PIXELS_PER_SMOOTHING, *(f.pixel_arcmin for f in filters)])
    pixel, extent = asked.pixel_arcmin or natural, max(height, width)
    if (
        not asked.nside
        and extent <= FIELD_ARCMIN
        and (asked.pixels or extent / pixel <= FIELD_PIXELS)
    ):
        pixel = extent / asked.pixels if asked.pixels else pixel
        blurred = BORDER_SMOOTHINGS * (smoothing or 0) / pixel if data.form == "galaxies" else 0
        border = 0 if asked.pixels else max(BORDER_PIXELS, round(blurred))
        shape = _checked_shape(height / pixel + border, width / pixel + border, asked)
        patches = [Patch(0, SkyGrid(ra, dec, 0.0, pixel, shape), None)]
        where = f"One patch about RA {ra:.4f}°, Dec {dec:.4f}°"
        if data.plane:
            grid = PlaneGrid(
                ra=ra, dec=dec, angle=0.0, pixel_arcmin=pixel, shape=shape, plane=data.plane
            )
            patches, where = [Patch(0, grid, None)], "One patch, with no sky"
    elif data.plane:
        raise InputError(
            f"a catalogue of x and y is one patch, of at most {FIELD_ARCMIN / 60:g}° and "
            f"{FIELD_PIXELS} pixels, but this spans {extent / 60:.3g}°. Check input.pixel_arcmin, "
            "remove patches.nside, or set patches.pixels"
        )
    else:
        nside = asked.nside or _nside_for(pixel, asked)
        indices = _patch_indices(products, footprint, mask, nside)
        patches = [_sky_patch(nside, index, pixel, asked) for index in indices]
        # A wider margin can mean larger pixels, with which a starlet reaches further.
        while filters and (wider := _margin_for(filters, patches, config.patches)) > asked.margin:
            asked = asked.model_copy(update={"margin": wider})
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
    if not patches[0].nside:
        return Layout(patches, smoothing, notes, warnings, asked.margin)
    inside = footprint.rows_in(nside, np.array(indices))
    lost = max(footprint.rows - int(inside.sum()), 0)
    filled = dict(zip(indices, (inside / inside.max()).tolist(), strict=True))
    return Layout(
        patches=patches,
        smoothing=smoothing,
        notes=notes,
        warnings=warnings,
        margin=asked.margin,
        masked_rows=lost,
        filled=filled,
    )


def _checked_shape(rows: float, cols: float, asked: PatchSettings) -> tuple[int, int]:
    if max(rows, cols) > MOST_PIXELS * (1 + 1e-9):
        raise InputError(
            f"a patch would be {max(rows, cols):,.0f} pixels wide, and the limit is {MOST_PIXELS}. "
            "Raise patches.nside or patches.pixel_arcmin"
        )
    if asked.pixels:
        return asked.pixels, asked.pixels
    return fast_size(max(rows, LEAST_PIXELS)), fast_size(max(cols, LEAST_PIXELS))


def _nside_for(pixel: float, asked: PatchSettings) -> int:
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
    if mask is not None and mask.nside and not (mask.frame or mask.marks_bad):
        indices = indices[merged_footprint(products, mask).rows_in(nside, indices) > 0]
    if not indices.size:
        raise InputError(
            "the mask leaves nothing of the data. Check input.mask and input.mask_marks"
        )
    return indices.tolist()


def _sky_patch(nside: int, index: int, pixel: float, asked: PatchSettings) -> Patch:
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


def place_positions(layout: Layout, given: tuple[Point, ...]) -> dict[int, dict[int, Point]]:
    """By patch and then by place in the list, each position as (row, col)."""
    by_index, found = {patch.index: patch for patch in layout.patches}, {}
    for number, point in enumerate(given):
        patch: Patch | None = layout.patches[0]
        if layout.patches[0].grid.wcs:
            if abs(point[1]) > 90:
                raise InputError(f"locations.features has a Dec of {point[1]}. Write [RA, Dec]")
            vector = healpix.unit_vectors(*point)
            patch = by_index.get(int(healpix.pixel_of(layout.nside, vector)) if layout.nside else 0)
            row, col = patch.grid.pixels(vector) if patch else (np.nan, np.nan)
            point = float(row), float(col)
        if patch and all(0 <= at <= n - 1 for at, n in zip(point, patch.grid.shape, strict=True)):
            found[number] = patch.index, point
    if given and not found:
        form = "[RA, Dec] in degrees" if layout.patches[0].grid.wcs else "[row, col]"
        raise InputError(
            f"no position in locations.features lies on the data. Write each as {form}"
        )
    grouped: dict[int, dict[int, Point]] = {}
    for number, (index, point) in found.items():
        grouped.setdefault(index, {})[number] = point
    return grouped
