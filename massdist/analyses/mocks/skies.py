"""The shear that a mock lays over a patch: the simulator's, or from the user's maps."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import map_coordinates

from massdist.errors import InputError
from massdist.inference import fourier
from massdist.inference.arrays import Complexes, Shape
from massdist.inference.shear import shear_from_convergence
from massdist.simulate.planes import lens_planes
from massdist.sky import frames
from massdist.sky.grids import Grid, SkyGrid, all_vectors
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.survey.layers import Layer, interpolate
from massdist.survey.mock_patches import ASSUMED_PIXEL_ARCMIN, SURROUND
from massdist.survey.patches import padded_shape

GOLDEN_ANGLE = 137.50776


@dataclass(frozen=True)
class Sky:
    """A map for each bin, or one for all; with none, the simulator's. `use` counts earlier uses."""

    maps: tuple[Layer, ...]
    use: int


def _from_flat(products: Products, layer: Layer, grid: Grid, place: np.ndarray) -> Complexes:
    """The map repeats without end. `place` is where the patch lies on it, and its turn."""
    assert layer.grid is not None
    stored = load_maps(products, layer.keys[0], ["truth", "gamma1", "gamma2"])
    if layer.kind == "shear":
        gamma = stored["gamma1"] + 1j * stored["gamma2"]
    else:
        gamma = shear_from_convergence(stored["truth"])
    step = (grid.pixel_arcmin or 1.0) / (layer.grid.pixel_arcmin or 1.0)
    turns = int(4 * place[2])
    parts = np.rot90(np.array([gamma.real, gamma.imag]), turns, (1, 2)) * (-1) ** turns
    # Together with the interpolation, this averages over each of the patch's pixels.
    parts = fourier.smooth(np.ascontiguousarray(parts), math.sqrt(max(step**2 - 3, 0) / 12))
    corner = np.floor(place[:2] * parts.shape[1:])[:, None, None]
    points = corner + step * np.indices(grid.shape)
    order = 1 if step > math.sqrt(3) or step == 1 else 3
    first, second = (map_coordinates(part, points, order=order, mode="grid-wrap") for part in parts)
    return first + 1j * second


def _from_sphere(products: Products, layer: Layer, grid: Grid, use: int) -> Complexes:
    """Each further use of a map turns it about the pole."""
    if not isinstance(grid, SkyGrid) or grid.wcs is None:
        raise InputError("HEALPix maps need a run of a catalogue or a HEALPix map. Give flat ones")
    rows, cols = grid.shape
    wide = (rows + 2 * int(SURROUND * rows / 2), cols + 2 * int(SURROUND * cols / 2))
    moved = replace(grid, ra=grid.ra + use * GOLDEN_ANGLE, shape=wide)
    if layer.kind == "shear":
        (first, known), (second, _) = (interpolate(products, layer, moved, n) for n in ("e1", "e2"))
        vectors = all_vectors(moved)
        gamma = (first + 1j * second) * moved.spin_rotation(vectors)
        gamma *= frames.shear_turn(layer.frame, vectors) if layer.frame else 1
    else:
        kappa, known = interpolate(products, layer, moved)
        gamma = shear_from_convergence(
            known * (kappa - (kappa[known].mean() if known.any() else 0))
        )
    top, left = (wide[0] - rows) // 2, (wide[1] - cols) // 2
    return np.where(known, gamma, np.nan)[top : top + rows, left : left + cols]


def _simulated(
    shape: Shape, pixel: float, layered: bool, rng: np.random.Generator
) -> list[Complexes]:
    wide = padded_shape(shape, SURROUND)
    planes = lens_planes(wide, pixel, rng, layered)
    return [shear_from_convergence(kappa)[: shape[0], : shape[1]] for kappa in planes]


def shear_planes(
    products: Products, sky: Sky, grid: Grid, rng: np.random.Generator, *, layered: bool
) -> list[Complexes]:
    """NaN where a map does not reach. The simulator gives lens planes if it is to be `layered`."""
    if not sky.maps:
        return _simulated(grid.shape, grid.pixel_arcmin or ASSUMED_PIXEL_ARCMIN, layered, rng)
    place = rng.random(3)  # one for all bins, which keeps them correlated
    return [
        _from_flat(products, layer, grid, place)
        if layer.grid
        else _from_sphere(products, layer, grid, sky.use)
        for layer in sky.maps
    ]
