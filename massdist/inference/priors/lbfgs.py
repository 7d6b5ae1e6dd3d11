"""L-BFGS for a convex function whose variables are already scaled to unit curvature."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import get_blas_funcs

REMEMBERED_STEPS = 4
MOST_HALVINGS = 30


class Iterate(NamedTuple):
    """`gap` estimates how far `value` is above the minimum, in units of the tolerance."""

    value: float
    gradient: np.ndarray
    gap: float


History = deque[tuple[np.ndarray, np.ndarray, float]]


def descend(
    evaluate: Callable[[np.ndarray], Iterate], x: np.ndarray, limit: int, patience: int
) -> tuple[np.ndarray, bool, int]:
    """The last position, whether its gap has closed, and the steps taken, in the precision of `x`.

    It gives up after `limit` steps, or after `patience` steps without a smaller gap.
    """
    history: History = deque(maxlen=REMEMBERED_STEPS)
    here, rounding = evaluate(x), 10 * float(np.finfo(x.dtype).eps)
    steps, best_step, best_gap = 0, 0, np.inf
    while here.gap > 1 and steps < min(limit, best_step + patience):
        step = _quasi_newton_step(here.gradient, history)
        for _ in range(MOST_HALVINGS):
            trial = x + step
            there = evaluate(trial)
            before, after = float(here.gradient @ step), float(there.gradient @ step)
            # Near the end the values differ by rounding, but convexity lets the slopes decide.
            level = there.value <= here.value * (1 + rounding) and after <= -0.9 * before
            if there.value < here.value or after <= 0 or level:
                break
            step *= 0.5
        else:
            break
        if after > before:
            change = np.subtract(there.gradient, here.gradient, out=here.gradient)
            history.append((step, change, after - before))
        x, here, steps = trial, there, steps + 1
        if here.gap < best_gap:
            best_step, best_gap = steps, here.gap
    return x, bool(here.gap <= 1), steps


def _quasi_newton_step(gradient: np.ndarray, history: History) -> np.ndarray:
    add = get_blas_funcs("axpy", (gradient,))
    direction, amounts = -gradient, []
    for step, change, agreement in reversed(history):
        amounts.append(step @ direction / agreement)
        direction = add(change, direction, a=-amounts[-1])
    if history:  # the latest step says how far the curvature is from 1
        _, change, agreement = history[-1]
        direction *= agreement / (change @ change)
    for step, change, agreement in history:
        direction = add(step, direction, a=amounts.pop() - change @ direction / agreement)
    return direction
