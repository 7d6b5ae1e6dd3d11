"""The `[mock]` cases: a run's own convergence, with the noise that its settings ask for.

They are the paper's experiment, in which each patch is periodic and nothing lies beyond it.
"""

from typing import TYPE_CHECKING

import numpy as np

from massdist.forward.pixels import mock_shear, noise_at
from massdist.inference.shear import Shear
from massdist.sky import healpix
from massdist.sky.grids import Grid
from massdist.store.cases import Case
from massdist.store.maps import Maps
from massdist.survey.cases import CaseSeed, generator

if TYPE_CHECKING:
    from massdist.sky.spin import SpinTransform


def _shape_noise(case: Case, arcmin2: np.ndarray | float) -> np.ndarray | None:
    """In pixels of that area. It is None for a case whose noise is given in decibels."""
    if case.density is None or case.shape_noise is None:
        return None
    return case.shape_noise / np.sqrt(case.density * arcmin2)


def mock_case_shear(maps: Maps, grid: Grid, case: Case, seed: CaseSeed) -> Shear:
    """From a gridded patch's maps `truth`, `sampled` and `observed`."""
    areas = 3600 * grid.areas() if grid.pixel_arcmin and case.density else np.ones(1)
    # Equal noise allows the closed form, so it is kept where the projection barely matters.
    sigma = _shape_noise(case, areas if np.ptp(areas) > 0.01 * areas.max() else areas.mean())
    rng = generator(seed, "noise")
    mock = mock_shear(maps["truth"], case.snr_db, rng, sigma=sigma, mask=maps["sampled"])
    if np.array_equal(mock.mask, maps["observed"]):
        return mock
    return Shear(mock.gamma, mock.sigma, mock.mask, footprint=maps["observed"])


def mock_case_on_sphere(
    transform: "SpinTransform", kappa: np.ndarray, case: Case, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Both components of the noisy shear in the transform's pixels, and the noise of one."""
    modes = transform.from_scalar(kappa - kappa.mean())
    shear = transform.shear(modes * transform.response[transform.ell])
    of_galaxies = _shape_noise(case, healpix.pixel_arcmin(transform.nside) ** 2)
    sigma = float(of_galaxies or noise_at(case.snr_db or 0, 2 * np.mean(shear**2)))
    shear += sigma * rng.standard_normal(shear.shape, np.float32)
    return shear, sigma
