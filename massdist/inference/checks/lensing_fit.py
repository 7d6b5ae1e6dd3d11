"""Taking out of a shear field whatever lensing could have made of it, holes and edges included."""

import numpy as np

from massdist.inference import fourier
from massdist.inference.arrays import Floats
from massdist.inference.shear import shear_kernel

# The checks take their errors from fields that were fitted alike, so an unfinished fit costs them
# a little power and no validity.
ITERATIONS = 10


def without_lensing(fields: Floats, weight: Floats, power: Floats) -> Floats:
    """Each of (n, 2, rows, cols) shear fields, less the shear of its own Wiener map.

    `weight` is each pixel's inverse variance, and `power` the convergence's in each Fourier mode.
    All fields are solved at once, by conjugate gradients in single precision.
    """
    shape = weight.shape
    usual = float(np.mean(weight**2) / np.mean(weight))
    prior = 1 / (usual * power)
    preconditioner = 1 / np.sqrt(prior + 1)
    kernel = (shear_kernel(shape) * preconditioner).astype("c8")
    diagonal, relative = (prior * preconditioner**2).astype("f4"), (weight / usual).astype("f4")
    repeats = fourier.multiplicity(shape).astype("f4")

    def shear_of(modes: np.ndarray) -> np.ndarray:
        return fourier.to_map(modes[:, None] * kernel, shape)

    def pull_of(shear: np.ndarray) -> np.ndarray:
        spectra = fourier.to_spectrum(shear * relative)
        spectra *= kernel.conj()
        return spectra[:, 0] + spectra[:, 1]

    def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.vecdot(first * repeats, second).real.sum(axis=1)[:, None, None] + 1e-30

    # Scaled, since a template may be far too small or large for single precision.
    scale = np.abs(fields * (weight > 0)).max(axis=(1, 2, 3), keepdims=True) + 1e-300
    left = (fields * (weight > 0) / scale).astype("f4")
    gradient = pull_of(left)
    direction, size = gradient.copy(), dot(gradient, gradient)
    for _ in range(ITERATIONS):
        shear = shear_of(direction)
        curved = pull_of(shear) + diagonal * direction
        step = size / dot(direction, curved)
        left -= step[:, None] * shear
        gradient -= step * curved
        size, previous = dot(gradient, gradient), size
        direction = gradient + size / previous * direction
    return left * scale
