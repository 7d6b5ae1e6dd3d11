"""`massdist.grid_catalogue`: a run's first steps, for one field, handed back as arrays."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from massdist.engine.tasks import only
from massdist.errors import InputError
from massdist.inference.arrays import Floats
from massdist.inference.shear import Shear
from massdist.sky import healpix
from massdist.sky.grids import Grid, parse_wcs, sky_positions
from massdist.stages.observer import Observer
from massdist.stages.read import applied_signs, stop_on_failure
from massdist.stages.trial import open_trial
from massdist.store.maps import load_maps
from massdist.survey.dataset import Dataset
from massdist.survey.patches import padded_shape, stored_shear
from massdist.survey.warnings import grid_warnings


class SkyShear(Shear):
    """A `Shear` that knows where it lies on the sky, as `grid_catalogue` gives it.

    North is up and west is to the right. Its last rows and columns are unobserved padding.
    """

    _grid: Grid

    @property
    def pixel_arcmin(self) -> float | None:
        """The side of a pixel, in arcminutes."""
        return self._grid.pixel_arcmin

    @property
    def wcs(self) -> Any:
        """An astropy WCS, or None for a catalogue of x and y."""
        return parse_wcs(self._grid.wcs).deepcopy() if self._grid.wcs else None

    def to_sky(self, row: ArrayLike, col: ArrayLike) -> tuple[Floats, Floats]:
        """Where pixels lie on the sky.

        Parameters
        ----------
        row, col : array_like
            Rows and columns, counted from 0. A pixel's centre has whole ones.

        Returns
        -------
        ra, dec : ndarray
            The position, in degrees.
        """
        points = np.stack(np.broadcast_arrays(row, col), axis=-1)
        ra, dec = (
            values.reshape(points.shape[:-1]) for values in sky_positions(self._grid, points)
        )
        return ra[()], dec[()]

    def to_pixel(self, ra: ArrayLike, dec: ArrayLike) -> tuple[Floats, Floats]:
        """Where positions on the sky lie in the map.

        Parameters
        ----------
        ra, dec : array_like
            The position, in degrees.

        Returns
        -------
        row, col : ndarray
            Rows and columns, counted from 0.
        """
        return self._grid.pixels(healpix.unit_vectors(ra, dec))


def grid_field(dataset: Dataset) -> tuple[SkyShear, list[str]]:
    """The shear, and any warnings."""
    if dataset.sources[0].kind != "shear":
        raise InputError("these data hold convergence, not shapes. Check input.columns")
    with open_trial(dataset, Observer(), whole=True) as trial:
        session, setup, layers = trial.session, trial.setups[0], trial.layers
        if setup.patch.nside:
            raise InputError(
                "these galaxies need several patches at that pixel size. Choose larger pixels, "
                "or use massdist.run"
            )
        (facts,) = session.drive(
            [partial(only, setup.gridding)], ["maps"], stop_on_failure, here=True
        )
        if facts.empty:
            raise InputError(
                "too few galaxies are left for a map. Check input.mask and input.select"
            )
        session.record.warn(
            *grid_warnings([facts], applied_signs(dataset, layers.data), layers.mask)
        )
        maps, grid = load_maps(session.products, setup.gridding.key), setup.patch.grid
    plain = stored_shear(maps, padded_shape(grid.shape, setup.padding))
    shear = SkyShear(plain.gamma, plain.sigma, plain.mask, footprint=plain.footprint)
    vars(shear)["_grid"] = grid
    return shear, session.record.manifest.warnings
