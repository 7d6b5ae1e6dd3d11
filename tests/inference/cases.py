"""Small fields and noise patterns that the inference tests share."""

import numpy as np
from scipy import ndimage

import massdist as md
from tests.literal import model

PRIORS = ("paper", "multiscale", "invariant", "gaussian")
NOISES = ("white", "masked")


def field(shape, seed=0):
    """A lognormal map with structure a pixel or two across."""
    smooth = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1, mode="wrap")
    return np.exp(0.7 * smooth / smooth.std())


def with_halo(shape, centre, seed=0):
    rows, cols = np.indices(shape)
    squared = (rows - centre[0]) ** 2 + (cols - centre[1]) ** 2
    return np.exp(-squared / 18) + 0.02 * field(shape, seed)


def observe(kappa, noise="white", snr_db=20, seed=0):
    """White noise, or noise that doubles across the map with a hole and a blank edge."""
    shear = md.mock_shear(kappa, snr_db, seed)
    if noise == "white":
        return shear
    mask = np.ones(kappa.shape, bool)
    mask[3:7, 4:7] = mask[:, -2:] = False
    sigma = shear.sigma * np.linspace(0.7, 1.4, kappa.shape[1]) * np.ones(kappa.shape)
    return md.mock_shear(kappa, seed=seed, sigma=sigma, mask=mask)


def literal_problem(fit, wavelet, levels=None):
    shear = fit.shear
    levels = levels or int(np.log2(min(shear.shape)))
    return model.Problem(shear.gamma, shear.mask / shear.sigma**2, wavelet, levels, fit.mu)
