"""The noise on a halo's shear: galaxies' own shapes, and unrelated structure (Hoekstra 2003)."""

from functools import cache

import numpy as np
from scipy.linalg import cholesky, lapack
from scipy.optimize import nnls
from scipy.special import ive

from massdist.inference.arrays import Floats
from massdist.inference.halos.cells import ShapeCells
from massdist.kernels.nfw import structure_covariance
from massdist.physics.cosmology import ARCMIN
from massdist.physics.power import power_spectrum

LEAST_NOISE = 1e-3  # of the structure's variance, so that noiseless shapes can be fitted too


@cache
def _gaussian_terms() -> tuple[Floats, Floats]:
    """The power spectrum as Σ height · exp(−ℓ² · width / 2), in arcminutes.

    Each term's correlation functions have a closed form, even between cells of different sizes.
    """
    ell = np.geomspace(10, 1e5, 200)
    widths = (ARCMIN * np.geomspace(15, 6e4, 11)) ** -2.0
    terms = np.exp(-np.outer((ARCMIN * ell) ** 2, widths) / 2) * power_spectrum(
        1 / (ARCMIN * widths**0.5)
    )
    factors = nnls(terms / power_spectrum(ell)[:, None], np.ones(ell.size))[0]
    return widths, factors * power_spectrum(1 / (ARCMIN * widths**0.5)) / ARCMIN**2


def cell_covariance(cells: ShapeCells, structure: Floats) -> Floats:
    """Of the cells' γ1 and then their γ2. `structure` is each source sample's amplitude."""
    x, y = cells.points.mean(axis=1)
    spread = cells.points.var(axis=1).mean(axis=0)
    covariance = structure_covariance(x, y, spread, *_gaussian_terms())
    amplitude = np.tile(cells.sample_shares @ structure, 2)
    covariance *= amplitude
    covariance *= amplitude[:, None]
    diagonal = np.diag_indices_from(covariance)
    covariance[diagonal] += np.maximum(
        np.tile(cells.variance, 2), LEAST_NOISE * covariance[diagonal]
    )
    return covariance


def whitener(covariance: Floats) -> Floats:
    """The lower triangular matrix that turns such noise into independent numbers of variance 1."""
    return lapack.dtrtri(cholesky(covariance.T, lower=True, check_finite=False), lower=True)[0]


def ring_deviation(radius: Floats) -> Floats:
    """The scatter that structure of amplitude 1 gives the mean tangential shear on a circle."""
    widths, heights = _gaussian_terms()
    return np.sqrt(ive(2, radius[:, None] ** 2 / widths) @ (heights / (2 * np.pi * widths)))
