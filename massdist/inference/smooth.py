"""The differentiable priors, `invariant` and `gaussian`, and the solver that they share."""

from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.blas import daxpy
from scipy.optimize import least_squares

from massdist.inference import fourier
from massdist.inference.arrays import Floats, Shape
from massdist.inference.shear import Likelihood
from massdist.inference.spectrum import PowerSpectrum
from massdist.kernels import starlet

GAP_TOLERANCE = 1e-6  # of the prior term
MAX_ITERATIONS = 3000
REMEMBERED_STEPS = 4
STARLET_LEVELS = 6
# Chosen on simulated fields. The prior is a little stiffer than the Wiener filter's near zero, and
# turns linear at this many standard deviations of a band's filtered noise, finest band first.
STIFFENING = 1.2
CORNERS = (3.0, 2.375, 1.75, 1.125, 0.5)


def band_responses(ky: Floats, kx: Floats, levels: int) -> list[Floats]:
    """The Fourier response of each starlet band, then of the smooth remainder. They sum to 1."""
    responses, fine = [], np.ones(np.broadcast_shapes(ky.shape, kx.shape))
    for level in range(levels):
        coarse = fine * np.cos(np.pi * ky * 2**level) ** 4 * np.cos(np.pi * kx * 2**level) ** 4
        responses.append(fine - coarse)
        fine = coarse
    return [*responses, fine]


@dataclass(frozen=True, eq=False)
class InvariantPrior:
    """A penalty on starlet coefficients: slope `mu` above `corner`, and a parabola below it."""

    shape: Shape
    mu: Floats
    corner: Floats

    @cached_property
    def _workspace(self) -> tuple[Floats, Floats]:
        return np.empty((2, *self.shape)), np.empty((self.mu.size, *self.shape))

    def curvature(self) -> Floats:
        """The penalty's second derivative at zero, for each Fourier mode."""
        bands = band_responses(*fourier.frequencies(self.shape), self.mu.size - 1)
        weights = self.mu / self.corner
        return np.sum([w * band**2 for w, band in zip(weights, bands, strict=True)], axis=0)

    def penalty(self, kappa: Floats) -> float:
        return starlet.penalise_bands(kappa, self.mu / self.corner, self.corner, *self._workspace)

    def penalty_adding_gradient(self, kappa: Floats, gradient: Floats) -> float:
        value = self.penalty(kappa)
        starlet.add_band_gradient(self._workspace[1], gradient)
        return value


@dataclass(frozen=True, eq=False)
class GaussianPrior:
    """½·Σ |κ(k)|² / P(k), whose MAP is the Wiener filter."""

    shape: Shape
    spectrum: PowerSpectrum

    @cached_property
    def _inverse_power(self) -> Floats:
        return 1 / self.spectrum.on_grid(self.shape)

    def curvature(self) -> Floats:
        return self._inverse_power

    def penalty(self, kappa: Floats) -> float:
        return self.penalty_adding_gradient(kappa, np.zeros(self.shape))

    def penalty_adding_gradient(self, kappa: Floats, gradient: Floats) -> float:
        pull = fourier.filtered(kappa, self._inverse_power)
        gradient += pull
        return float(np.vdot(kappa, pull)) / 2


def choose_invariant(
    shape: Shape, spectrum: PowerSpectrum, noise: float, levels: int | None
) -> InvariantPrior:
    """Weights under which faint structure is Wiener-filtered, and peaks are shrunk less."""
    levels = min(levels or STARLET_LEVELS, min(shape).bit_length() - 1)
    frequency = np.geomspace(1 / max(shape), 0.7, 200)
    modes = frequency**2 * np.where(frequency > 0.5, 0.4, 1)  # the corners hold only part rings
    modes /= modes.sum()
    slant = np.where(frequency > 0.5, np.pi / 4, np.pi / 8)
    bands = np.array(band_responses(frequency * np.sin(slant), frequency * np.cos(slant), levels))
    squared, signal = bands**2, spectrum.at(frequency) / noise
    start = np.log(squared**2 @ modes / (squared**2 @ (modes * signal)))

    def excess_error(log_weights: Floats) -> Floats:
        passed = 1 / (1 + np.exp(log_weights) @ squared)
        error = np.sqrt(modes * (1 + signal)) * (passed - signal / (1 + signal))
        return np.concatenate([error, 2e-5 * (log_weights - start)])

    fitted = least_squares(excess_error, start, xtol=1e-12, ftol=1e-12, gtol=None).x
    weights = STIFFENING * np.exp(fitted)
    filtered = squared / (1 + weights @ squared) ** 2
    corners = np.interp(np.arange(levels + 1), np.arange(len(CORNERS)), CORNERS)
    # On clean data the noise alone would put the corner at zero, and leave masks unregularised.
    floor = 0.1 * np.sqrt(filtered @ (modes * signal))
    corner = np.sqrt(noise) * np.maximum(corners * np.sqrt(filtered @ modes), floor)
    return InvariantPrior(shape, weights / noise * corner, corner)


def minimise(
    likelihood: Likelihood, prior: InvariantPrior | GaussianPrior
) -> tuple[Floats, bool, int]:
    """The MAP, whether it converged, and the iterations taken, by preconditioned L-BFGS.

    It stops on ½·gᵀC⁻¹g, with g the gradient and C the prior's curvature. That is the duality gap
    of the Gaussian prior, and of the invariant prior's quadratic part.
    """
    curvature = prior.curvature()
    data_curvature = np.full(curvature.shape, likelihood.precision.mean())
    data_curvature[0, 0] = 0
    preconditioner = 1 / (curvature + data_curvature)
    gap_weights = fourier.multiplicity(prior.shape) / curvature / (2 * likelihood.precision.size)

    def evaluate(kappa: Floats) -> tuple[float, float, Floats]:
        misfit, gradient = likelihood.value_and_gradient(kappa)
        gradient = gradient.copy()
        penalty = prior.penalty_adding_gradient(kappa, gradient)
        return misfit + penalty, penalty, gradient

    kappa = np.zeros(prior.shape)
    value, penalty, gradient = evaluate(kappa)
    history: deque[tuple[Floats, Floats, float]] = deque(maxlen=REMEMBERED_STEPS)
    for iteration in range(MAX_ITERATIONS):
        if iteration % 3 == 1 or not history:
            modes = fourier.to_spectrum(gradient)
            if np.vdot(modes, gap_weights * modes).real <= GAP_TOLERANCE * (penalty + 1):
                return kappa, True, iteration
        step = _quasi_newton_step(gradient, history, preconditioner)
        for _ in range(40):
            trial = kappa + step
            new_value, penalty, new_gradient = evaluate(trial)
            # Near the end the values differ by rounding, but convexity lets the slope decide.
            if new_value < value or np.vdot(new_gradient, step) <= 0:
                break
            step *= 0.5
        change = np.subtract(new_gradient, gradient, out=gradient)
        if (agreement := float(np.vdot(step, change))) > 0:
            history.append((step.ravel(), change.ravel(), agreement))
        kappa, value, gradient = trial, new_value, new_gradient
    return kappa, False, MAX_ITERATIONS


def _quasi_newton_step(
    gradient: Floats, history: deque[tuple[Floats, Floats, float]], preconditioner: Floats
) -> Floats:
    direction, amounts = -gradient.ravel(), []
    for step, change, agreement in reversed(history):
        amounts.append(step @ direction / agreement)
        direction = daxpy(change, direction, a=-amounts[-1])
    direction = fourier.filtered(direction.reshape(gradient.shape), preconditioner).ravel()
    for step, change, agreement in history:
        direction = daxpy(step, direction, a=amounts.pop() - change @ direction / agreement)
    return direction.reshape(gradient.shape)
