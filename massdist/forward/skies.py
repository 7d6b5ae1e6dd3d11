"""One mock's sky, the simulator's or the user's, and how it is laid over a patch."""

from dataclasses import dataclass

import numpy as np

from massdist.errors import InputError
from massdist.forward.flat_maps import from_flat_maps
from massdist.forward.lensing import SURROUND, Lensing
from massdist.forward.simulator.planes import lens_planes
from massdist.forward.sphere_maps import from_sphere_map
from massdist.inference.arrays import Flags
from massdist.sky.grids import Grid
from massdist.store.products import Products
from massdist.survey.layers import Layer
from massdist.survey.patches import padded_shape

ASSUMED_PIXEL_ARCMIN = 0.3  # for the simulator, when the run's map has no scale
MOST_UNCOVERED = 0.01  # of a patch's footprint


@dataclass(frozen=True)
class Sky:
    """A map for each bin, or one for all; with none, the simulator's. `use` counts earlier uses."""

    maps: tuple[Layer, ...] = ()
    use: int = 0
    amplitude: float = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Sightline:
    """A patch, as far as it decides what is needed of a sky."""

    grid: Grid
    footprint: Flags
    with_kappa: bool
    layered: bool = False  # its sources have redshifts, so the simulator gives lens planes
    # As in a `[mock]` case: it is periodic, and a HEALPix map is plainly interpolated onto it.
    as_mock_case: bool = False


def lensing_of(
    products: Products, sky: Sky, sightline: Sightline, rng: np.random.Generator
) -> list[Lensing]:
    """A plane for each of the sky's maps, or for each of the simulator's lens planes."""
    if not sky.maps:
        planes = _simulated(sightline, rng)
    else:
        planes = _given(products, sky, sightline, rng)
        if sightline.as_mock_case:
            planes = [Lensing.of_periodic(plane.convergence) for plane in planes]
    return planes if sky.amplitude == 1 else [plane.scaled(sky.amplitude) for plane in planes]


def _simulated(sightline: Sightline, rng: np.random.Generator) -> list[Lensing]:
    grid = sightline.grid
    wide = padded_shape(grid.shape, 0.0 if sightline.as_mock_case else SURROUND)
    kappas = lens_planes(wide, grid.pixel_arcmin or ASSUMED_PIXEL_ARCMIN, rng, sightline.layered)
    return [Lensing.of_periodic(kappa).cut(0, 0, grid.shape) for kappa in kappas]


def _given(
    products: Products, sky: Sky, sightline: Sightline, rng: np.random.Generator
) -> list[Lensing]:
    grid, with_kappa = sightline.grid, sightline.with_kappa or sightline.as_mock_case
    if sky.maps[0].grid:
        return from_flat_maps(
            products, sky.maps, grid, rng, used_before=sky.use > 0, with_kappa=with_kappa
        )
    planes = []
    for layer in sky.maps:
        plane, known = from_sphere_map(
            products,
            layer,
            grid,
            use=sky.use,
            sharpened=not sightline.as_mock_case,
            with_kappa=with_kappa,
        )
        if (~known[sightline.footprint]).mean() > MOST_UNCOVERED:
            raise InputError(_uncovered(sky))
        planes.append(plane)
    return planes


def _uncovered(sky: Sky) -> str:
    way_out = "Give maps that do"
    if sky.use:
        way_out = "It was turned about the pole, to be used again. Give a map for each mock"
    return (
        "a HEALPix map does not cover the survey, where UNSEEN, NaN and exact zeros all count as "
        f"outside. {way_out}"
    )
