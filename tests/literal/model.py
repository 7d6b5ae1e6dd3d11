"""The shear operator, the wavelet transform and the objective, in SciPy and PyWavelets."""

import math
import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
import pywt
from scipy import fft


@cache
def kernel(shape):
    ky, kx = np.meshgrid(*map(fft.fftfreq, shape), indexing="ij")
    squared = kx**2 + ky**2
    squared[0, 0] = 1
    return (kx**2 - ky**2 + 2j * kx * ky) / squared


def shear(kappa):
    return fft.ifft2(kernel(kappa.shape) * fft.fft2(kappa))


def kaiser_squires(gamma):
    """E + iB."""
    return fft.ifft2(kernel(gamma.shape).conj() * fft.fft2(gamma))


def wavedec(image, wavelet, levels):
    """PyWavelets' own transform and packing, for sides divisible by 2^levels."""
    with warnings.catch_warnings(action="ignore"):  # that the filter is longer than the top level
        return pywt.coeffs_to_array(pywt.wavedec2(image, wavelet, "periodization", levels))


def waverec(packed, slices, wavelet):
    return pywt.waverec2(pywt.array_to_coeffs(packed, slices, "wavedec2"), wavelet, "periodization")


def analyse(image, wavelet, levels):
    """Ψ† on any shape: the last sample of an odd side is left where it is."""
    if not any(side % 2**levels for side in image.shape):
        return wavedec(image, wavelet, levels)[0]
    packed = image.copy()
    for level in range(levels):
        corner = packed[: image.shape[0] >> level, : image.shape[1] >> level]
        for view in (corner, corner.T):
            even = view[: len(view) // 2 * 2]
            even[:] = np.vstack(pywt.dwt(even, wavelet, "periodization", axis=0))
    return packed


def synthesise(packed, wavelet, levels):
    image = packed.copy()
    for level in reversed(range(levels)):
        rows, cols = packed.shape[0] >> level, packed.shape[1] >> level
        for axis, half in ((1, cols // 2), (0, rows // 2)):
            even = image[: 2 * half, :cols] if axis == 0 else image[:rows, : 2 * half]
            even[:] = pywt.idwt(*np.split(even, 2, axis), wavelet, "periodization", axis=axis)
    return image


def weights(shape, mu, levels):
    """The weight of every coefficient, from one per scale, finest first."""
    result = np.empty(shape)
    for level, value in enumerate(np.broadcast_to(mu, levels + 1)):
        result[: shape[0] >> level, : shape[1] >> level] = value
    return result


def soft(values, cut):
    return np.sign(values) * np.maximum(np.abs(values) - cut, 0)


def level(minimum, pixels, confidence):
    return minimum + pixels + math.sqrt(16 * pixels * math.log(3 / (1 - confidence)))


@dataclass
class Problem:
    """Shear with its 1/sigma², zero where unobserved, under an orthonormal ℓ₁ prior."""

    gamma: np.ndarray
    precision: np.ndarray
    wavelet: str
    levels: int
    mu: float | np.ndarray

    def __post_init__(self):
        self.weights = weights(self.gamma.shape, self.mu, self.levels)

    def misfit(self, kappa):
        return np.sum(self.precision * np.abs(shear(kappa) - self.gamma) ** 2) / 2

    def gradient(self, kappa):
        return kaiser_squires(self.precision * (shear(kappa) - self.gamma)).real

    def objective(self, kappa):
        penalty = np.sum(self.weights * np.abs(analyse(kappa, self.wavelet, self.levels)))
        return penalty + self.misfit(kappa)

    def forward_backward(self, iterations, start=None):
        """Accelerated, with restarts. At full depth and white noise one step is exact."""
        step = 1 / np.max(self.precision)
        kappa = ahead = np.zeros(self.gamma.shape) if start is None else start
        age = 0
        for _ in range(iterations):
            packed = analyse(ahead - step * self.gradient(ahead), self.wavelet, self.levels)
            new = synthesise(soft(packed, step * self.weights), self.wavelet, self.levels)
            age = 0 if np.vdot(ahead - new, new - kappa) > 0 else age + 1
            kappa, ahead = new, new + age / (age + 3) * (new - kappa)
        return kappa


def hierarchical(gamma, precision, wavelet, levels, iterations):
    """The paper's μ and MAP, taking `iterations` steps of the solver at each μ."""
    kappa, mu = kaiser_squires(gamma).real, 0
    while True:
        norm = np.abs(analyse(kappa, wavelet, levels)).sum()
        mu, previous = (kappa.size + 1) / (norm + 1), mu
        if abs(mu - previous) <= 1e-9 * mu:
            return mu, kappa
        kappa = Problem(gamma, precision, wavelet, levels, mu).forward_backward(iterations, kappa)
