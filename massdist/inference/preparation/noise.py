"""Each pixel's noise, when the data give only shapes and weights."""

import math

import numpy as np

from massdist.inference import fourier
from massdist.inference.arrays import Complexes, Floats
from massdist.inference.shear import invert

GALAXIES_PER_ESTIMATE = 5000  # fixes the shape noise to about 1%
FINE_SCALES = 0.25  # cycles per pixel, above which the B mode is taken for noise
NOT_WHITE = 1.3  # the B mode's power at the smoothing scale, over that on those scales
LEAST_NOISE = 0.03  # of the shear's own rms: 30 dB


def estimate_width(galaxies_per_pixel: float) -> float:
    """In pixels, of the Gaussian under which the shapes' scatter is measured."""
    return max(math.sqrt(GALAXIES_PER_ESTIMATE / (4 * math.pi * galaxies_per_pixel)), 1.5)


def noise_from_shapes(weight: Floats, scatter: Floats, number: Floats) -> Floats:
    """Sigma of each pixel's weighted mean, from its sums of w, of |w·e|² and of 1.

    A pixel's own few galaxies would give a wild estimate, which would also weight the data by
    their own values. So the variance per unit weight comes from thousands of neighbours.
    """
    occupied = number > 0
    width = estimate_width(fourier.smooth(number, 4.0)[occupied].mean())
    near_scatter, near_weight = fourier.smooth(np.array([scatter, weight]), width)[:, occupied]
    overall = scatter.sum() / weight.sum()
    per_weight = np.clip(near_scatter / near_weight, 1e-3 * overall, 1e3 * overall) / 2
    sigma = np.full(weight.shape, np.inf)
    sigma[occupied] = np.sqrt(per_weight / weight[occupied])
    return sigma


def noise_from_b_mode(gamma: Complexes, weight: Floats, smoothing: float) -> Floats:
    """Sigma of a shear map, given relative inverse variances that are 0 where it has no data."""
    seen = weight > 0
    whitened = np.array([gamma.real, gamma.imag]) * np.sqrt(weight)
    power = np.abs(fourier.to_spectrum(invert(whitened)[1])) ** 2 / seen.sum()
    fine = power[np.hypot(*fourier.frequencies(seen.shape)) > FINE_SCALES].mean()
    broad = np.average(power, weights=fourier.gaussian_response(seen.shape, smoothing) ** 2)
    # The finest scales measure white noise best, but a map that was smoothed has lost them.
    variance = max(
        fine if broad < NOT_WHITE * fine else broad,
        LEAST_NOISE**2 * np.mean(whitened[:, seen] ** 2),
    )
    sigma = np.full(weight.shape, np.inf)
    sigma[seen] = np.sqrt(variance / weight[seen])
    return sigma
