"""The objective as a function of the map's Fourier modes, each scaled to unit curvature.

In these variables the preconditioner, the gap and a quadratic prior need no transform.
"""

from collections.abc import Callable

import numpy as np

from massdist.inference import fourier
from massdist.inference.arrays import Floats, Shape
from massdist.inference.priors.lbfgs import Iterate
from massdist.inference.shear import Likelihood, shear_kernel
from massdist.kernels import misfit as kernels

# A term of the objective. It takes a map's spectrum and the spectrum that receives its gradient.
Term = Callable[[np.ndarray, np.ndarray], float]


def sum_of_products(first: np.ndarray, second: np.ndarray, shape: Shape) -> float:
    """Σ a·b over the pixels of two maps, from their spectra."""
    unpaired = [0] if shape[1] % 2 else [0, -1]
    rows = 2 * np.vecdot(first, second) - np.vecdot(first[:, unpaired], second[:, unpaired])
    return float(rows.real.sum(dtype=float)) / (shape[0] * shape[1])


def _white_misfit(likelihood: Likelihood, precision: float, spectral: np.dtype) -> Term:
    """The data term, less the constant that no convergence can explain."""
    target = fourier.to_spectrum(likelihood.kaiser_squires).astype(spectral)

    def term(modes: np.ndarray, pull: np.ndarray) -> float:
        np.subtract(modes, target, out=pull)
        pull[0, 0] = 0
        value = precision * sum_of_products(pull, pull, likelihood.precision.shape) / 2
        pull *= precision
        return value

    return term


def _misfit(likelihood: Likelihood, real: type, spectral: np.dtype) -> Term:
    if likelihood.white_precision is not None:
        return _white_misfit(likelihood, likelihood.white_precision, spectral)
    shape = likelihood.precision.shape
    kernel: np.ndarray = shear_kernel(shape).astype(spectral, copy=False)
    data: np.ndarray = likelihood.data.astype(real, copy=False)
    precision: np.ndarray = likelihood.precision.astype(real, copy=False)
    spectra, gamma = np.empty_like(kernel), np.empty_like(data)

    def term(modes: np.ndarray, pull: np.ndarray) -> float:
        kernels.spread_spectrum(modes, kernel, spectra)
        for spectrum, component in zip(spectra, gamma, strict=True):
            fourier.to_map(spectrum, shape, out=component)
        value = kernels.weigh_residual(gamma, data, precision)
        for spectrum, component in zip(spectra, gamma, strict=True):
            fourier.to_spectrum(component, out=spectrum)
        kernels.gather_spectrum(spectra, kernel, pull)
        return value

    return term


class ModalObjective:
    """The prior's curvature in each mode lies between `kept`·`curvature` and `curvature`."""

    def __init__(self, likelihood: Likelihood, curvature: Floats, kept: float) -> None:
        self._likelihood, self._shape = likelihood, likelihood.precision.shape
        total = curvature + likelihood.precision.mean()
        total[0, 0] = curvature[0, 0]  # the data do not see the mean
        parseval = fourier.multiplicity(self._shape) / likelihood.precision.size
        self._to_modes = 1 / np.sqrt(parseval * total)
        self._to_gradient = self._to_modes * parseval
        self._to_gap = np.sqrt(total / (2 * kept * curvature))
        self.size = 2 * total.size

    def kappa(self, x: Floats) -> Floats:
        modes = x.view(complex).reshape(self._to_modes.shape) * self._to_modes
        return fourier.to_map(modes, self._shape)

    def evaluator(
        self, penalty: Term, real: type, tolerance: float
    ) -> Callable[[np.ndarray], Iterate]:
        """The objective in precision `real`. `penalty` adds its gradient, and may spoil the modes.

        The gap is ½·gᵀC⁻¹g, with g the gradient and C the prior's least curvature. It bounds the
        objective's height above its minimum. `tolerance` is a share of the prior term.
        """
        spectral = np.result_type(real, np.complex64)
        misfit = _misfit(self._likelihood, real, spectral)
        to_modes, to_gradient, to_gap = (
            np.repeat(values.astype(real), 2)
            for values in (self._to_modes, self._to_gradient, self._to_gap)
        )
        scratch: np.ndarray = np.empty(self.size, real)
        modes = scratch.view(spectral).reshape(self._to_modes.shape)

        def evaluate(x: np.ndarray) -> Iterate:
            np.multiply(x, to_modes, out=scratch)
            pull = np.empty_like(modes)
            data_term = misfit(modes, pull)
            prior_term = penalty(modes, pull)
            gradient: np.ndarray = pull.ravel().view(real)
            gradient *= to_gradient
            np.multiply(gradient, to_gap, out=scratch)
            gap = float(scratch @ scratch) / (tolerance * (prior_term + 1))
            return Iterate(data_term + prior_term, gradient, gap)

        return evaluate
