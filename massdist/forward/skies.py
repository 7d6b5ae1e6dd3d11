"""One mock's sky, the simulator's or the user's, and how it is laid over a patch."""

from dataclasses import dataclass

import numpy as np

from massdist.errors import InputError
from massdist.forward.flat_maps import from_flat_maps
from massdist.forward.lensing import SURROUND, Lensing
from massdist.forward.simulator.halo_model import Frame
from massdist.forward.simulator.planes import lens_planes
from massdist.forward.simulator.universe import DrawnHalos, draw_universe
from massdist.forward.sphere_maps import from_sphere_map
from massdist.inference.arrays import Flags, Floats, Shape
from massdist.inference.shear import ShearOperator
from massdist.physics.cosmology import Cosmology
from massdist.sky.grids import Grid
from massdist.store.products import Products
from massdist.survey.layers import Layer
from massdist.survey.patches import padded_shape

ASSUMED_PIXEL_ARCMIN = 0.3  # for the lognormal sky, when the run's map has no scale
MOST_UNCOVERED = 0.01  # of a patch's footprint


@dataclass(frozen=True, eq=False)
class Sky:
    """The user's `maps`; or the physical sky of a `cosmology`; or with neither, the lognormal one.

    `weights` has a row for each sample of galaxies, which mixes the maps or the physical sky's
    slabs. Without it, there is a map for each bin, or one for all.
    """

    maps: tuple[Layer, ...] = ()
    use: int = 0  # how many earlier mocks had those maps
    amplitude: float = 1.0
    cosmology: Cosmology | None = None
    weights: Floats | None = None
    biases: tuple[float, ...] = ()  # each sample's m, if any has one

    @property
    def planes(self) -> int:
        """How many `lensing_of` gives; or 0 for the lognormal sky, which has its own."""
        return len(self.maps if self.weights is None else self.weights)


@dataclass(frozen=True, eq=False, kw_only=True)
class Sightline:
    """A patch, as far as it decides what is needed of a sky."""

    grid: Grid
    footprint: Flags
    with_kappa: bool
    layered: bool = False  # its sources have redshifts, so the lognormal sky gives lens planes
    # As in a `[mock]` case: it is periodic, and a HEALPix map is plainly interpolated onto it.
    as_mock_case: bool = False


def lensing_of(
    products: Products, sky: Sky, sightline: Sightline, rng: np.random.Generator
) -> list[Lensing]:
    """A plane for each row of the weights, each of the maps, or each lognormal lens plane."""
    if sky.cosmology:
        planes = physical_lensing(sky, sightline, rng)[0]
    elif not sky.maps:
        planes = _lognormal(sightline, rng)
    else:
        planes = _given(products, sky, sightline, rng)
        if sky.weights is not None:
            planes = [Lensing.mixed(planes, own) for own in sky.weights]
        if sightline.as_mock_case:
            planes = [Lensing.of_periodic(plane.convergence) for plane in planes]
    return planes if sky.amplitude == 1 else [plane.scaled(sky.amplitude) for plane in planes]


def physical_lensing(
    sky: Sky, sightline: Sightline, rng: np.random.Generator
) -> tuple[list[Lensing], DrawnHalos]:
    """With the halos, whose places are the patch's own rows and columns, or lie beyond them."""
    grid = sightline.grid
    assert sky.cosmology and sky.weights is not None and grid.pixel_arcmin
    frame = Frame(_with_surround(sightline), grid.pixel_arcmin)
    kappas, halos = draw_universe(sky.cosmology, frame, sky.weights, rng, pixel_averaged=True)
    operator = ShearOperator(frame.shape, np.float32)  # the precision that the sky is drawn in
    planes = []
    for kappa in kappas:
        gamma = np.empty(frame.shape, complex)
        gamma.real, gamma.imag = operator.forward(kappa)
        planes.append(Lensing(gamma, kappa).cut(0, 0, grid.shape))
    return planes, halos


def _with_surround(sightline: Sightline) -> Shape:
    return padded_shape(sightline.grid.shape, 0.0 if sightline.as_mock_case else SURROUND)


def _lognormal(sightline: Sightline, rng: np.random.Generator) -> list[Lensing]:
    grid, wide = sightline.grid, _with_surround(sightline)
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
