"""Lensing as a shear map sees it: with Gaussian noise in each pixel."""

import numpy as np
from numpy.typing import ArrayLike

from massdist.errors import InputError
from massdist.forward.lensing import Lensing
from massdist.inference.arrays import Complexes, Floats, Seed, flag_map, real_numbers
from massdist.inference.filters.smoothed_maps import drawn_noise
from massdist.inference.shear import Shear, shear_from_convergence


def with_noise(gamma: Complexes, like: Shear, rng: np.random.Generator) -> Shear:
    """A shear with the mask and the footprint of another, and a new draw of its noise."""
    noisy = _added(gamma, drawn_noise(like, rng))
    return Shear(noisy, like.sigma, like.mask, footprint=like.footprint)


def _added(gamma: Complexes, noise: Floats) -> Complexes:
    # In place, because on a large map the temporaries would set the peak of memory.
    noisy = gamma + noise[0]
    noisy.imag += noise[1]
    return noisy


def through_pixels(
    lensing: Lensing, like: Shear, rng: np.random.Generator, *, reduced: bool, gain: float = 1.0
) -> Shear:
    """The map that a survey which gave `like` would have made of that sky. `gain` is 1 + m."""
    return with_noise(gain * lensing.measured(reduced=reduced), like, rng)


def noise_at(snr_db: float, power: float) -> float:
    """Per component, for a complex shear of that mean square."""
    return np.sqrt(power / 2) * 10 ** (-snr_db / 20)


def mock_shear(
    kappa: ArrayLike,
    snr_db: float | None = None,
    seed: Seed = 0,
    *,
    sigma: ArrayLike | None = None,
    mask: ArrayLike | None = None,
) -> Shear:
    """The shear of a periodic convergence map, with Gaussian noise.

    Parameters
    ----------
    kappa : array_like
        The convergence, by row and column.
    snr_db : float, optional
        The signal over the noise, in decibels. The complex noise gets an rms
        of 10^(−dB/20) times that of the observed shear.
    seed : int or numpy.random.Generator, optional
        The seed of the noise.
    sigma : float or array_like, optional
        The noise of one component, in place of `snr_db`. For n galaxies in a pixel with a shape
        noise of 0.26, it is `0.26 / np.sqrt(n)`.
    mask : array_like of bool, optional
        True where the shear is observed. By default, everywhere.

    Returns
    -------
    Shear
        The noisy shear, with its noise and its mask.

    Examples
    --------
    >>> md.mock_shear(md.simulate_field((64, 64), 0.5), sigma=0.1)
    Shear(64 × 64, 100% observed)
    """
    gamma = shear_from_convergence(kappa)
    observed = np.ones(gamma.shape, bool) if mask is None else flag_map(mask, "mask", gamma.shape)
    if snr_db is not None and sigma is None:
        if np.ndim(snr_db) or not np.isfinite(real_numbers(snr_db, "snr_db")):
            raise InputError(f"snr_db must be one finite number, not {snr_db}")
        power = np.mean(np.abs(gamma[observed]) ** 2) if observed.any() else 1.0
        # On odd sides, rounding gives even a constant map a little shear.
        if power <= (1e-14 * np.abs(kappa).max()) ** 2:
            raise InputError("the convergence is flat, so it has no signal-to-noise ratio")
        sigma = noise_at(snr_db, power)
    elif snr_db is not None or sigma is None:
        raise InputError("give the noise as either snr_db or sigma")
    return with_noise(gamma, Shear(gamma, sigma, observed), np.random.default_rng(seed))
