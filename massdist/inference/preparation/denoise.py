"""The paper's denoising of a gridded convergence catalogue."""

import numpy as np

from massdist.inference.arrays import Flags, Floats, flag_map, real_map
from massdist.kernels.variation import smooth_by_variation

STRENGTHS = (0.5, 0.25, 0.125)  # in units of the noise; each pass cleans finer structure
ITERATIONS = 100


def total_variation(image: Floats, weight: float, observed: Flags | None = None) -> Floats:
    """argmin ½‖u − image‖² + weight·TV(u), counting only differences between observed pixels."""
    seen = np.ones(image.shape, bool) if observed is None else observed
    links = np.zeros((2, *image.shape), bool)
    links[0, :-1], links[1, :, :-1] = seen[:-1] & seen[1:], seen[:, :-1] & seen[:, 1:]
    values = real_map(image, "image")
    return smooth_by_variation(values, links, float(weight), ITERATIONS) if weight else values


def _noise(image: Floats, observed: Flags) -> float:
    """The median absolute deviation of the finest diagonal detail."""
    detail = np.diff(np.diff(image, axis=0), axis=1) / 2
    whole = observed[1:, 1:] & observed[1:, :-1] & observed[:-1, 1:] & observed[:-1, :-1]
    return float(np.median(np.abs(detail[whole])) / 0.6745) if whole.any() else 0.0


def denoise(kappa: Floats, observed: Flags) -> Floats:
    """Anscombe transform, total variation at several strengths, and the inverse transform.

    Unobserved pixels, NaN or not, affect nothing and come back as they were.
    """
    seen = flag_map(observed, "observed", np.shape(kappa))
    values = real_map(np.where(seen, kappa, 0), "kappa")
    noise = _noise(values, seen)
    if noise == 0:
        return kappa
    floor, mean = values[seen].min(), values[seen].mean()
    # Scale the map so that its variance equals its mean, as for Poisson counts.
    gain = (mean - floor) / noise**2
    image = 2 * np.sqrt(gain * (values - floor) * seen + 3 / 8)
    for strength in STRENGTHS:
        image = total_variation(image, strength, seen)
    restored = ((image / 2) ** 2 - 3 / 8) / gain
    return np.where(seen, restored + mean - restored[seen].mean(), kappa)
