"""A working copy of the MAP, and how far its objective has risen, found as cheaply as will do.

A search needs only to know on which side of a level the objective lies. So the data term is first
bounded by sums that the edits carry, and then found in single precision, as the prior term is.
Double precision decides what is still in doubt.
"""

from functools import cached_property

import numpy as np

from massdist.inference.arrays import Floats, Ints
from massdist.inference.priors.differentiable import GaussianPrior
from massdist.inference.priors.fit import Fit, evaluate
from massdist.inference.shear import ShearOperator
from massdist.kernels import peaks as kernels
from massdist.kernels.misfit import weighted_power

ROUNDING = 3e-6  # of the terms in single precision: over ten times what the tests find


class EditedMap:
    """`budgets` are the rises of the objective that matter."""

    def __init__(self, fit: Fit, budgets: Floats) -> None:
        self._fit, self._budgets, likelihood = fit, budgets, fit._likelihood
        self.heights, self.slope = fit.heights.copy(), likelihood.value_and_gradient(fit.kappa)[1]
        self._most_precision = float(likelihood.precision.max())
        self._usual_share = float(likelihood.precision.mean()) / self._most_precision
        self._screened = 1e-20 < self._most_precision < 1e20 and not isinstance(
            fit._prior, GaussianPrior
        )
        self._singles = np.zeros((2, *fit.kappa.shape), "f4")  # the map, and its change
        self._stale = np.empty((0, 3), np.int64)  # discs in which those lag behind `heights`
        if self._screened:
            self._singles[0], self._penalty = fit.kappa, fit._prior.penalty(fit.kappa)
            # Rounding lifts every zero coefficient of a sparse map.
            self._bias = abs(fit._prior.penalty(self._singles[0]) - self._penalty)

    @cached_property
    def _masked(self) -> tuple[ShearOperator, np.ndarray]:
        precision = self._fit._likelihood.precision
        return ShearOperator(precision.shape, np.float32), precision.astype("f4")

    def _covering(self, discs: Ints) -> Ints:
        """One disc over the whole map, if that is less work."""
        rows, cols = self.heights.shape
        whole = np.array([[0, 0, rows**2 + cols**2]])
        return whole if np.pi * discs[:, 2].sum() > rows * cols / 2 else discs

    def touched(self, discs: Ints) -> None:
        """Note a change that was made to `heights`."""
        self._stale = self._covering(np.concatenate([self._stale, discs]))

    def apply(self, discs: Ints, factors: Floats) -> None:
        kernels.apply_edits(self.heights, discs, factors)
        self.touched(discs)

    def undo(self, discs: Ints) -> None:
        kernels.undo_edits(self.heights, self._fit.heights, self._covering(discs))
        self.touched(discs)

    def _in_doubt(self, low: float, high: float) -> bool:
        margin = 4 * self._bias + ROUNDING * (self._penalty + abs(high))
        return not ((self._budgets < low - margin) | (self._budgets > high + margin)).all()

    def _screened_excess(self, sums: Floats) -> float | None:
        (_, linear, total, squares), fit = sums, self._fit
        kernels.mirror_edits(self.heights, fit.heights, fit.baseline, self._stale, self._singles)
        self._stale = self._stale[:0]
        low = fit._prior.penalty(self._singles[0]) - self._penalty + linear
        # Φ keeps the norm of all but the mean, so this is exact for white noise.
        high = low + self._most_precision * (squares - total**2 / self.heights.size) / 2
        if fit._likelihood.white_precision is not None:
            low = high
        elif self._in_doubt(low, high):
            operator, precision = self._masked
            low = high = low + weighted_power(operator.forward(self._singles[1]), precision)
        return None if self._in_doubt(low, high) else low + self._usual_share * (high - low)

    def excess(self, sums: Floats) -> float:
        """An estimate that lies on the right side of every budget. `sums` are `plan_edits`'s."""
        with np.errstate(all="ignore"):  # an overflow leaves it in doubt
            found = self._screened_excess(sums) if self._screened else None
        fit = self._fit
        return evaluate(fit, self.heights + fit.baseline) - fit.minimum if found is None else found
