"""The orthonormal ℓ₁ priors, and their MAP: in closed form where that is exact."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, cg

from massdist.inference.arrays import Floats, Ints, viewed_like
from massdist.inference.priors.wavelets import Wavelets
from massdist.inference.shear import Likelihood, ShearOperator
from massdist.kernels import wavelets as kernels
from massdist.kernels.misfit import dual_field, splitting_step

GAP_TOLERANCE = 1e-3  # of the prior term
MAX_ITERATIONS = 3000
MAX_ROUGH = 300  # iterations in single precision
CHECK_EVERY = 6
RELAXATION = 1.8


@dataclass(frozen=True, eq=False)
class SparsePrior:
    """Σ μ·|Ψ†κ|, with `mu` holding one weight per scale of `wavelets`."""

    wavelets: Wavelets
    mu: Floats

    @cached_property
    def weights(self) -> tuple[Ints, Floats]:
        return self.wavelets.spread(self.mu)

    @cached_property
    def _constant_mu(self) -> Floats:
        rows, cols = np.divmod(self.wavelets.constant[0], self.wavelets.shape[1])
        row_scale, table = self.weights
        return table[row_scale[rows], cols]

    def norm(self, packed: Floats, *, cut: float = 0.0) -> float:
        """The penalty of these coefficients, once soft-thresholded at `cut`·μ."""
        return kernels.weighted_norm(packed, *self.weights, cut)

    @cached_property
    def _workspace(self) -> Floats:
        return np.empty(self.wavelets.shape)

    def penalty(self, kappa: Floats) -> float:
        """In the precision of `kappa`."""
        return self.norm(self.wavelets.analyse(kappa, out=viewed_like(self._workspace, kappa)))

    def free_mean(self, packed: Floats, variance: float) -> None:
        """Add to a map's coefficients the constant that the prior likes best.

        Shear does not see a constant. At full depth on a power of two it lives in one coefficient
        and the best is zero; otherwise it is the root of a monotone function of one variable.
        """
        indices, ones = self.wavelets.constant
        values, limits = packed.ravel()[indices], variance * self._constant_mu
        if indices.size == 1:
            packed.ravel()[indices] = 0
            return

        def slope(mean: float) -> float:
            return float(ones @ np.clip(values + mean * ones, -limits, limits))

        reach = 2 * np.abs(values / ones).max()
        if limits.any() and reach > 0:
            tolerance = 1e-13 * limits.max() / np.abs(ones).max()
            mean = brentq(slope, -reach, reach, xtol=tolerance, maxiter=1000)
            packed.ravel()[indices] += mean * ones

    def shrink(self, packed: Floats, variance: float) -> None:
        """Turn a Kaiser-Squires map's coefficients into the MAP's, for white noise, in place."""
        self.free_mean(packed, variance)
        kernels.soft_threshold(packed, *self.weights, variance)


def closed_form(likelihood: Likelihood, prior: SparsePrior, variance: float) -> Floats:
    packed = prior.wavelets.analyse(likelihood.kaiser_squires)
    prior.shrink(packed, variance)
    return prior.wavelets.synthesise(packed)


def least_squares(likelihood: Likelihood) -> tuple[Floats, bool]:
    """The smallest map that fits best, for μ = 0, and whether the iteration converged."""
    shape, operator = likelihood.precision.shape, likelihood.operator

    def normal(kappa: Floats) -> Floats:
        gamma = operator.forward(kappa.reshape(shape))
        return operator.adjoint(likelihood.precision * gamma).flatten()

    target = operator.adjoint(likelihood.precision * likelihood.data).flatten()
    matrix = LinearOperator((target.size, target.size), normal, dtype=float)
    kappa, unfinished = cg(matrix, target, rtol=1e-6, maxiter=MAX_ITERATIONS)
    return kappa.reshape(shape), not unfinished


class Splitting:
    """Douglas-Rachford splitting for masks and uneven noise, in the space of shear fields.

    Φ is an isometry, so one half-step is the white-noise closed form and the other is a weighted
    mean with the data, pixel by pixel. The state carries over between calls to `solve`, which
    warm-starts a sequence of priors. Single precision makes the start; the last steps, and the
    duality gap that ends the solve, are always in double.
    """

    def __init__(self, likelihood: Likelihood, typical_mu: float) -> None:
        self._likelihood = likelihood
        typical = float(np.median(likelihood.precision[likelihood.precision > 0]))
        # Any step converges. This one, between the prior's curvature and the data's, is quickest.
        self._step = typical * np.clip(0.16 * typical_mu / np.sqrt(typical), 0.02, 0.25)
        self.kappa = np.empty_like(likelihood.precision)
        self.packed = np.empty_like(self.kappa)
        self._scratch = np.empty_like(self.kappa)
        self._state, self._data_gap = likelihood.data, np.inf
        self.iterations = 0
        signal = np.vdot(likelihood.data, likelihood.data) / self.kappa.size
        fits_single = signal * typical < 1e4 and 1e-20 < typical < 1e20  # under about 37 dB
        self._work_in(np.float32 if fits_single else np.float64)

    def _work_in(self, real: type) -> None:
        likelihood, self._rough = self._likelihood, real is np.float32
        self._operator = (
            ShearOperator(self.kappa.shape, real) if self._rough else likelihood.operator
        )
        self._data: Floats = likelihood.data.astype(real, copy=False)
        self._trust = (likelihood.precision / (likelihood.precision + self._step)).astype(real)
        self._state = self._state.astype(real)
        self._dual = np.zeros_like(self._state)

    def _analyse_adjoint(self, field: Floats, out: Floats, wavelets: Wavelets) -> Floats:
        return wavelets.analyse(self._operator.adjoint(field).astype(float, copy=False), out=out)

    def advance(self, prior: SparsePrior, steps: int) -> None:
        state, data, precision = self._state, self._data, self._likelihood.precision
        for left in reversed(range(steps)):
            prior.shrink(self._analyse_adjoint(state, self.packed, prior.wavelets), 1 / self._step)
            model = self._operator.forward(prior.wavelets.synthesise(self.packed, out=self.kappa))
            if not left:
                self._data_gap = dual_field(
                    state=state,
                    model=model,
                    data=data,
                    precision=precision,
                    step=self._step,
                    dual=self._dual,
                )
            splitting_step(state, model, data, self._trust, state.dtype.type(RELAXATION))
        self.iterations += steps

    def relative_gap(self, prior: SparsePrior) -> float:
        """The duality gap, as a fraction of the prior term."""
        pull = self._analyse_adjoint(self._dual, self._scratch, prior.wavelets)
        gap = self._data_gap + kernels.duality_gap(self.packed, pull, *prior.weights)
        return gap / (prior.norm(self.packed) + 1)

    def solve(self, prior: SparsePrior, tolerance: float = GAP_TOLERANCE) -> bool:
        """Iterate until the duality gap closes, and say whether it did."""
        steps = CHECK_EVERY
        while self.iterations < MAX_ITERATIONS:
            self.advance(prior, steps)
            closed, steps = self.relative_gap(prior) <= tolerance, CHECK_EVERY
            finishing = (closed and tolerance <= GAP_TOLERANCE) or self.iterations >= MAX_ROUGH
            if self._rough and finishing:
                self._work_in(np.float64)
                steps = 1
            elif closed:
                return True
        return False
