"""Noisy shear from a known convergence."""

import numpy as np
from numpy.typing import ArrayLike

from massdist.errors import InputError
from massdist.inference.arrays import Seed, flag_map, real_numbers
from massdist.inference.shear import Shear, shear_from_convergence


def mock_shear(
    kappa: ArrayLike,
    snr_db: float | None = None,
    seed: Seed = 0,
    *,
    sigma: ArrayLike | None = None,
    mask: ArrayLike | None = None,
) -> Shear:
    """Φκ plus Gaussian noise, given as a signal-to-noise ratio or as `sigma` per component.

    At `snr_db` the complex noise has an rms of 10^(−dB/20) times that of the observed shear.
    For n galaxies per pixel with shape noise 0.26, pass `sigma=0.26 / np.sqrt(n)`.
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
        sigma = np.sqrt(power / 2) * 10 ** (-snr_db / 20)
    elif snr_db is not None or sigma is None:
        raise InputError("give the noise as either snr_db or sigma")
    level = np.where(observed, Shear(gamma, sigma, observed).sigma, 0)
    first, second = level * np.random.default_rng(seed).standard_normal((2, *gamma.shape))
    return Shear(gamma + first + 1j * second, sigma, observed)
