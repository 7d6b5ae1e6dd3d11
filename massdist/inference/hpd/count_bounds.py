"""Greedy lower and upper bounds on the number of peaks, within the credible region.

The order of the edits does not depend on the objective, so they are planned first, and the step at
which the objective crosses the level is then found in a handful of evaluations.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from massdist.errors import InputError
from massdist.inference.arrays import Flags, Floats, Ints, real_numbers
from massdist.inference.hpd.edited_map import EditedMap
from massdist.inference.peaks import countable_pixels, peak_indices
from massdist.inference.priors.fit import Fit, check_confidence
from massdist.kernels import peaks as kernels

GUESSES = 12  # interpolations, before the search falls back on bisection


@dataclass(frozen=True, eq=False)
class PeakBounds:
    """The paper's bounds on the number of peaks, as `peak_bounds` gives them.

    Each array has an entry for each threshold.

    Attributes
    ----------
    thresholds : ndarray
        The heights above which peaks are counted, in κ.
    confidence : float
        The confidence of the bounds, between 0 and 1.
    lower, count, upper : ndarray
        The lower bound, the MAP's own count and the upper bound.
    lower_clipped, upper_clipped : ndarray of bool
        Whether that bound ran out of peaks to edit. The truth may then lie beyond it.
    """

    thresholds: Floats
    confidence: float
    lower: Ints | Floats
    count: Ints
    upper: Ints | Floats
    lower_clipped: Flags
    upper_clipped: Flags

    def rescaled(self, confidence: float) -> "PeakBounds":
        """The paper's narrower band, whose distances from the count are scaled as a Gaussian's are.

        It holds the truth far less often than it says at survey noise.

        Parameters
        ----------
        confidence : float
            The confidence, between 0 and 1.

        Returns
        -------
        PeakBounds
            Its limits need not be whole numbers.
        """
        check_confidence(confidence)
        wanted, held = (NormalDist().inv_cdf((1 + c) / 2) for c in (confidence, self.confidence))
        lower = np.maximum(self.count - (self.count - self.lower) * wanted / held, 0)
        upper = self.count + (self.upper - self.count) * wanted / held
        return PeakBounds(
            thresholds=self.thresholds,
            confidence=confidence,
            lower=lower,
            count=self.count,
            upper=upper,
            lower_clipped=self.lower_clipped,
            upper_clipped=self.upper_clipped,
        )


class _Editor:
    """What every search on one MAP shares."""

    def __init__(self, fit: Fit, owned: ArrayLike | None, budgets: Floats) -> None:
        self.fit, self.map = fit, EditedMap(fit, budgets)
        self.countable = countable_pixels(fit.shear.footprint, owned)
        self.peaks = peak_indices(fit.heights, self.countable)
        self.peak_heights = fit.heights.ravel()[self.peaks]


class _Path:
    """The maps that one bound visits at one threshold. Step 0 is the MAP."""

    def __init__(self, editor: _Editor, threshold: float, *, raising: bool) -> None:
        self._editor, self._threshold, self._raising = editor, threshold, raising
        above = editor.peak_heights > threshold
        self._candidates = editor.peaks[~above & (editor.peak_heights > 0) if raising else above]
        self._excess = {0: 0.0}
        self._discs, self._factors = np.empty((0, 3), np.int64), np.empty(0)
        self._step, self._limit, self._exhausted = 0, -1.0, False

    def go_to(self, step: int) -> None:
        if step < self._step:
            self._editor.map.undo(self._discs[: self._step])
            self._step = 0
        edits = slice(self._step, step)
        self._editor.map.apply(self._discs[edits], self._factors[edits])
        self._step = step

    def _plan(self, energy_limit: float) -> None:
        self.go_to(0)
        editor, fit = self._editor, self._editor.fit
        self._discs, self._factors, self.changes, self._sums, self._exhausted = kernels.plan_edits(
            heights=editor.map.heights,
            original=fit.heights,
            countable=editor.countable,
            precision=fit._likelihood.precision,
            slope=editor.map.slope,
            candidates=self._candidates,
            threshold=self._threshold,
            raising=self._raising,
            energy_limit=energy_limit,
        )
        editor.map.touched(self._discs)
        self._energy = np.maximum.accumulate(self._sums[:, 0])
        self._step, self._limit = self._factors.size, energy_limit

    def _evaluate(self, step: int) -> None:
        self.go_to(step)
        self._excess[step] = self._editor.map.excess(self._sums[step])

    def _next_guess(self, inside: int, outside: int, budget: float, sides: list[bool]) -> int:
        """The objective is nearly a power of the edits' energy, so interpolate in that."""
        if len(sides) >= GUESSES:
            return (inside + outside) // 2
        energy, excess = self._energy, self._excess
        if outside not in excess:
            target = budget * (energy[inside] / excess[inside] if excess[inside] > 0 else 1)
        elif excess[inside] <= 0 or energy[inside] <= 0:
            target = budget * energy[outside] / excess[outside]
        else:
            below, above = np.log(budget / excess[inside]), np.log(excess[outside] / budget)
            # The Illinois rule: lean towards the end that the latest guesses have not moved.
            for side in sides[-2::-1]:
                if side != sides[-1]:
                    break
                below, above = (2 * below, above) if side else (below, 2 * above)
            target = energy[inside] * (energy[outside] / energy[inside]) ** (
                below / (below + above)
            )
        return int(np.searchsorted(energy, target, side="right")) - 1

    def search(self, budget: float) -> tuple[int, bool]:
        """The step with the most extreme count within `budget`, and whether peaks ran out."""
        if budget > self._limit and not self._exhausted:
            self._plan(1.1 * budget)  # the objective can lag a little behind the energy
        sides: list[bool] = []  # whether each guess was within the budget
        while True:
            last = self._factors.size
            outside = min((s for s, h in self._excess.items() if not h <= budget), default=last + 1)
            inside = max(s for s in self._excess if s < outside)
            if outside - inside > 1:
                guess = self._next_guess(inside, outside, budget, sides)
                self._evaluate(min(max(guess, inside + 1), outside - 1))
                sides.append(self._excess[self._step] <= budget)
            elif outside > last and not self._exhausted:
                self._plan(4 * self._limit + 1)
            else:
                backwards = self.changes[inside::-1]
                best = inside - int(backwards.argmax() if self._raising else backwards.argmin())
                if best in self._excess:
                    return best, outside > last
                # The objective need not rise at every step, so a bound's own map is always tested.
                self._evaluate(best)


def _checked_thresholds(thresholds: ArrayLike) -> Floats:
    values = np.atleast_1d(real_numbers(thresholds, "thresholds"))
    if values.ndim != 1 or not (np.isfinite(values) & (values > 0)).all():
        raise InputError(f"thresholds must be positive values of κ, not {values}")
    return values


def bounds_at_confidences(
    fit: Fit, thresholds: ArrayLike, confidences: Sequence[float], owned: ArrayLike | None = None
) -> list[PeakBounds]:
    """`peak_bounds` for several confidences, sharing the edits and the evaluations."""
    values = _checked_thresholds(thresholds)
    budgets = np.array([fit.level(confidence) - fit.minimum for confidence in confidences])
    editor = _Editor(fit, owned, budgets)
    count = np.array([np.count_nonzero(editor.peak_heights > value) for value in values], int)
    limits = np.empty((len(confidences), 2, values.size), int)
    clipped = np.empty(limits.shape, bool)
    for column, threshold in enumerate(values):
        for side in (0, 1):
            path = _Path(editor, threshold, raising=bool(side))
            for row in np.argsort(-budgets):
                step, clipped[row, side, column] = path.search(budgets[row])
                limits[row, side, column] = count[column] + path.changes[step]
            path.go_to(0)
    return [
        PeakBounds(values, confidence, limit[0], count, limit[1], *flags)
        for confidence, limit, flags in zip(confidences, limits, clipped, strict=True)
    ]


def peak_bounds(
    fit: Fit, thresholds: ArrayLike, confidence: float = 0.99, *, owned: ArrayLike | None = None
) -> PeakBounds:
    """The MAP's number of peaks above each threshold, with the paper's bounds on it.

    The bounds need clean data. At survey noise, use `FieldPosterior.peak_counts`.

    Parameters
    ----------
    fit : Fit
        The MAP, from `reconstruct`.
    thresholds : float or array_like
        Heights in κ, above the map's mean.
    confidence : float
        The confidence, between 0 and 1.
    owned : array_like of bool, optional
        Only peaks where this is True are counted or edited. By default, all are.

    Returns
    -------
    PeakBounds
        The counts and their bounds.

    Examples
    --------
    >>> kappa = md.simulate_field((96, 96), 0.3, seed=1)
    >>> fit = md.reconstruct(md.mock_shear(kappa, snr_db=20))
    >>> bounds = md.peak_bounds(fit, [0.04, 0.08])
    >>> truth = md.count_peaks(kappa, bounds.thresholds)
    >>> bool(np.all((bounds.lower <= truth) & (truth <= bounds.upper)))
    True
    """
    return bounds_at_confidences(fit, thresholds, [confidence], owned)[0]


def bound_maps(fit: Fit, threshold: float, confidence: float = 0.99) -> tuple[Floats, Floats]:
    """The two credible maps that have the fewest and the most peaks that `peak_bounds` finds.

    Parameters
    ----------
    fit : Fit
        The MAP, from `reconstruct`.
    threshold : float
        The height above which peaks are counted, in κ.
    confidence : float
        The confidence, between 0 and 1.

    Returns
    -------
    lower, upper : ndarray
        Maps that can be compared with `fit.kappa`.
    """
    values = _checked_thresholds(threshold)
    if values.size != 1:
        raise InputError(f"bound_maps takes one threshold, not {values.size}")
    budget = fit.level(confidence) - fit.minimum
    editor, maps = _Editor(fit, None, np.array([budget])), []
    for raising in (False, True):
        path = _Path(editor, values.item(), raising=raising)
        path.go_to(path.search(budget)[0])
        maps.append(editor.map.heights + fit.baseline)
        path.go_to(0)
    return maps[0], maps[1]
