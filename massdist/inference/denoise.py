"""The paper's denoising of a gridded convergence catalogue."""

import numpy as np

from massdist.inference.arrays import Flags, Floats

STRENGTHS = (0.5, 0.25, 0.125)  # in units of the noise; each pass cleans finer structure
ITERATIONS = 100


def _differences(image: Floats) -> Floats:
    return np.array([np.diff(image, axis=a, append=np.take(image, [-1], a)) for a in (0, 1)])


def _divergence(field: Floats) -> Floats:
    return np.diff(field[0], axis=0, prepend=0) + np.diff(field[1], axis=1, prepend=0)


def total_variation(image: Floats, weight: float) -> Floats:
    """argmin ½‖u − image‖² + weight·TV(u), by accelerated projection on the dual."""
    dual = ahead = np.zeros((2, *image.shape))
    for step in range(1, ITERATIONS + 1):
        moved = ahead + _differences(image + _divergence(ahead)) / 8
        moved /= np.maximum(np.hypot(*moved) / weight, 1)
        dual, ahead = moved, moved + (step - 1) / (step + 2) * (moved - dual)
    return image + _divergence(dual)


def _noise(image: Floats, observed: Flags) -> float:
    """The median absolute deviation of the finest diagonal detail."""
    detail = np.diff(np.diff(image, axis=0), axis=1) / 2
    return float(np.median(np.abs(detail[observed[1:, 1:]])) / 0.6745)


def denoise(kappa: Floats, observed: Flags) -> Floats:
    """Anscombe transform, total variation at several strengths, and the inverse transform."""
    floor, noise = kappa.min(), _noise(kappa, observed)
    if noise == 0:
        return kappa
    # Scale the map so that its variance equals its mean, as for Poisson counts.
    gain = (kappa.mean(where=observed) - floor) / noise**2
    image = 2 * np.sqrt(gain * (kappa - floor) + 3 / 8)
    for strength in STRENGTHS:
        image = total_variation(image, strength)
    restored = ((image / 2) ** 2 - 3 / 8) / gain + floor
    return restored + kappa.mean(where=observed) - restored.mean(where=observed)
