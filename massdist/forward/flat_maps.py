"""Laying a user's flat maps over a patch, so that no edge of theirs runs through it."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import map_coordinates

from massdist.forward.lensing import SURROUND, Lensing
from massdist.inference import fourier
from massdist.inference.arrays import Floats, Ints
from massdist.inference.shear import invert, shear_from_convergence
from massdist.sky.grids import Grid
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.survey.layers import Layer

ROOMY = 2  # a map this many times as wide as the patch is never wrapped
SEAM = 1.4  # the step across a periodic map's edge is less than this many of the steps beside it
CLEARANCE = 3  # pixels of a map that the interpolation reaches


def pixels_per_pixel(layer: Layer, grid: Grid) -> float:
    """How many of a map's pixels span one of the patch's. With no scale, they are alike."""
    given = layer.grid and layer.grid.pixel_arcmin
    return grid.pixel_arcmin / given if grid.pixel_arcmin and given else 1.0


def is_periodic(fields: Floats) -> bool:
    """Whether (fields, rows, cols) run on as smoothly across their edges as they do inside."""
    for lines in (fields.swapaxes(0, 1), fields.swapaxes(0, 2)):
        across = np.abs(lines[0] - lines[-1]).mean()
        beside = np.abs([lines[0] - lines[1], lines[-1] - lines[-2]]).mean()
        if across > SEAM * beside:
            return False
    return True


def from_flat_maps(
    products: Products,
    layers: Sequence[Layer],
    grid: Grid,
    rng: np.random.Generator,
    *,
    used_before: bool,
    with_kappa: bool,
) -> list[Lensing]:
    """The maps, which lie on one grid, share a random place and quarter turn.

    The patch lies inside them, at a place that their values do not affect. The exception is a
    periodic map with little room to spare that is `used_before`: it is shifted across its edges.
    """
    *place, turn = rng.random(3)
    maps = [_turned(_stored(products, layer), int(4 * turn)) for layer in layers]
    shape, step = np.array(maps[0].shape[1:]), pixels_per_pixel(layers[0], grid)
    extent = step * (np.array(grid.shape) - 1) + 1
    wraps = (shape < ROOMY * extent).any() and all(map(is_periodic, maps))
    reach = 0 if step == 1 else max(CLEARANCE, step)
    lacking = np.ceil(np.maximum(extent + 2 * reach - shape, 0) / 2).astype(int)  # on each side
    corner = _corner_inside(shape + 2 * lacking, extent, np.array(place))
    if not wraps:
        maps = [_mirrored(fields, lacking) for fields in maps]
    elif used_before:
        corner = np.floor(place * shape)
    else:
        corner -= lacking
    points = corner[:, None, None] + step * np.indices(grid.shape)
    planes = []
    for fields in maps:
        first, second, *kappa = _resampled(_completed(fields, with_kappa), points, step)
        planes.append(Lensing(first + 1j * second, kappa[0] if kappa else None))
    return planes


def _stored(products: Products, layer: Layer) -> Floats:
    """(fields, rows, cols): one field for a convergence, and two for a shear."""
    names = ["gamma1", "gamma2"] if layer.kind == "shear" else ["truth"]
    stored = load_maps(products, layer.keys[0], names)
    return np.array([stored[name] for name in names])


def _turned(fields: Floats, quarters: int) -> Floats:
    """A quarter turn reverses a shear."""
    sign = (-1) ** quarters if len(fields) == 2 else 1
    return np.ascontiguousarray(sign * np.rot90(fields, quarters, (1, 2)))


def _mirrored(fields: Floats, lacking: Ints) -> Floats:
    """Grown by reflection at each edge. A reflection reverses γ₂."""
    if not lacking.any():
        return fields
    grown = np.pad(fields, [(0, 0), *((count, count) for count in lacking)], mode="symmetric")
    if len(fields) == 2:
        rows, cols = (
            1 - 2 * (np.arange(-count, side + count) // side % 2)
            for count, side in zip(lacking, fields.shape[1:], strict=True)
        )
        grown[1] *= np.outer(rows, cols)
    return grown


def _corner_inside(shape: Ints, extent: Floats, place: Floats) -> Floats:
    """Where the patch starts. Some of the room to spare is kept as the sky around it."""
    spare = np.floor(shape - extent)
    margin = np.floor(np.minimum(SURROUND * extent / 2, np.maximum(spare / 4, CLEARANCE)))
    margin = np.minimum(margin, spare // 2)
    return margin + np.floor(place * (spare - 2 * margin + 1))


def _completed(fields: Floats, with_kappa: bool) -> Floats:
    """γ₁ and γ₂, and then κ if it is wanted, from whichever the map holds."""
    if len(fields) == 2:
        return np.array([*fields, invert(fields)[0]]) if with_kappa else fields
    gamma = shear_from_convergence(fields[0])
    return np.array([gamma.real, gamma.imag, *(fields if with_kappa else ())])


def _resampled(fields: Floats, points: Floats, step: float) -> list[Floats]:
    """Averaged over pixels `step` wide, by a smoothing and the interpolation together."""
    if step > math.sqrt(3):
        fields = fourier.smooth(fields, math.sqrt((step**2 - 3) / 12))
    order = 1 if step > math.sqrt(3) or step == 1 else 3
    return [map_coordinates(field, points, order=order, mode="grid-wrap") for field in fields]
