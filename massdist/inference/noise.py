"""Each pixel's noise, when the data give only shapes and weights."""

import math

import numpy as np

from massdist.inference import fourier
from massdist.inference.arrays import Flags, Floats
from massdist.inference.shear import invert

GALAXIES_PER_ESTIMATE = 2000  # fixes the shape noise to about 1%
FINE_SCALES = 0.25  # cycles per pixel, above which the B mode is taken for noise
LEAST_NOISE = 0.03  # of the shear's own rms: 30 dB


def noise_from_shapes(weight: Floats, scatter: Floats, number: Floats) -> Floats:
    """Sigma of each pixel's weighted mean, from its sums of w, of |w·e|² and of 1.

    A pixel's own few galaxies would give a wild estimate, which would also weight the data by
    their own values. So the variance per unit weight comes from thousands of neighbours.
    """
    occupied = number > 0
    depth = fourier.smooth(number, 4.0)[occupied].mean()
    width = max(math.sqrt(GALAXIES_PER_ESTIMATE / (4 * math.pi * depth)), 1.5)
    near_scatter, near_weight = fourier.smooth(np.array([scatter, weight]), width)[:, occupied]
    overall = scatter.sum() / weight.sum()
    per_weight = np.clip(near_scatter / near_weight, 1e-3 * overall, 1e3 * overall) / 2
    sigma = np.full(weight.shape, np.inf)
    sigma[occupied] = np.sqrt(per_weight / weight[occupied])
    return sigma


def noise_from_b_mode(gamma: Floats, weight: Floats, observed: Flags) -> Floats:
    """Sigma of a (2, rows, cols) shear map with known relative inverse variances."""
    whitened = gamma * np.sqrt(weight) * observed
    fine = np.hypot(*fourier.frequencies(observed.shape)) > FINE_SCALES
    power = np.abs(fourier.to_spectrum(invert(whitened)[1])[fine]) ** 2
    floor = LEAST_NOISE**2 * np.mean(whitened[:, observed] ** 2)
    sigma = np.full(weight.shape, np.inf)
    sigma[observed] = np.sqrt(max(power.mean() / observed.sum(), floor) / weight[observed])
    return sigma
