"""The differentiable priors, `invariant` and `gaussian`, and the solver that they share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from massdist.inference import fourier
from massdist.inference.arrays import Floats, Shape, viewed_like
from massdist.inference.priors.fourier_objective import ModalObjective, Term, sum_of_products
from massdist.inference.priors.lbfgs import descend
from massdist.inference.priors.spectrum import PowerSpectrum
from massdist.inference.shear import Likelihood
from massdist.kernels import starlet

GAP_TOLERANCE = 1e-6  # of the prior term
MAX_ITERATIONS = 3000
PATIENCE = 50  # steps without progress before single precision is left
STARLET_LEVELS = 6
# Chosen on simulated fields. The prior is stiffer than the Wiener filter's near zero, and gives way
# at this many standard deviations of a band's filtered noise, finest band first. The finest is
# high, or single pixels of noise would pass for peaks.
STIFFENING = 1.7
CORNERS = (2.8, 1.425, 1.05, 0.675, 0.3)
# The share of the curvature that is left above a corner. With none, noise grows into one-pixel
# spikes on top of every large halo, and the gradient no longer bounds the distance to the MAP.
KEPT = 0.02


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
    """A penalty on starlet coefficients that lets positive peaks through.

    It is a parabola up to `corner`, where its slope is `mu`, and nearly straight beyond.
    """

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

    def _penalise(self, kappa: Floats, smooth: Floats, slopes: Floats) -> float:
        return starlet.penalise_bands(
            kappa=kappa,
            curvature=self.mu / self.corner,
            corner=self.corner,
            smooth=smooth,
            slopes=slopes,
            kept=KEPT,
        )

    def penalty(self, kappa: Floats) -> float:
        """In the precision of `kappa`."""
        smooth = viewed_like(self._workspace[0], kappa)
        return self._penalise(kappa, smooth, np.empty((1, 1, self.shape[1]), kappa.dtype))

    def penalty_adding_gradient(self, kappa: Floats, gradient: Floats) -> float:
        value = self._penalise(kappa, viewed_like(self._workspace[0], kappa), self._workspace[1])
        starlet.add_band_gradient(self._workspace[1], gradient)
        return value

    def modal_term(self, real: type) -> Term:
        """`penalty_adding_gradient` for spectra, in precision `real`."""
        maps: np.ndarray = np.empty((3 + self.mu.size, *self.shape), real)
        kappa, smooth, slopes = maps[0], maps[1:3], maps[3:]

        def term(modes: np.ndarray, pull: np.ndarray) -> float:
            fourier.to_map(modes, self.shape, out=kappa)
            value = self._penalise(kappa, smooth, slopes)
            kappa.fill(0)
            starlet.add_band_gradient(slopes, kappa)
            pull += fourier.to_spectrum(kappa, out=modes)
            return value

        return term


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

    def modal_term(self, real: type) -> Term:
        """`penalty_adding_gradient` for spectra, in precision `real`."""
        inverse_power: np.ndarray = self._inverse_power.astype(real)

        def term(modes: np.ndarray, pull: np.ndarray) -> float:
            slope = modes * inverse_power
            pull += slope
            return sum_of_products(modes, slope, self.shape) / 2

        return term


def choose_invariant(
    shape: Shape, spectrum: PowerSpectrum, noise: float, levels: int | None
) -> InvariantPrior:
    """Weights under which faint structure is roughly Wiener-filtered, and peaks are shrunk less."""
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

    Single precision goes as far as it can, at half the cost. Double precision takes over, and
    alone decides that the objective is within `GAP_TOLERANCE` of its minimum.
    """
    kept = KEPT if isinstance(prior, InvariantPrior) else 1.0
    objective = ModalObjective(likelihood, prior.curvature(), kept)

    def improve(x: np.ndarray, limit: int, patience: int) -> tuple[np.ndarray, bool, int]:
        real = x.dtype.type
        evaluate = objective.evaluator(prior.modal_term(real), real, GAP_TOLERANCE)
        return descend(evaluate, x, limit, patience)

    with np.errstate(all="ignore"):  # an overflow only ends this stage early
        rough, _, early = improve(np.zeros(objective.size, np.float32), MAX_ITERATIONS, PATIENCE)
    x, converged, late = improve(rough.astype(float), MAX_ITERATIONS - early, MAX_ITERATIONS)
    return objective.kappa(x), converged, early + late
