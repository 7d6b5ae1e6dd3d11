"""Local credible intervals: the range of each superpixel within the credible region."""

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from massdist.inference.arrays import Floats, check_count
from massdist.inference.hpd.local_objective import Block, LocalObjective
from massdist.inference.priors.fit import Fit


def local_intervals(fit: Fit, size: int, confidence: float = 0.99) -> tuple[Floats, Floats]:
    """Error bars for a map: the range of constants that could replace each square of pixels.

    Parameters
    ----------
    fit : Fit
        The MAP, from `reconstruct`.
    size : int
        The side of the squares, in pixels.
    confidence : float
        The confidence, between 0 and 1.

    Returns
    -------
    lower, upper : ndarray
        Maps that can be compared with `fit.kappa`. They are NaN where no constant is credible, as
        on a sharp, well-measured peak, and infinite where every constant is.
    """
    check_count(size, "size", 1)
    objective, level = LocalObjective(fit, fit.kappa.copy()), fit.level(confidence)
    rows, cols = fit.kappa.shape
    scale = float(np.min(fit.shear.sigma))
    lower, upper = np.empty((2, rows, cols))
    for top in range(0, rows, size):
        for left in range(0, cols, size):
            block = Block(top, left, min(size, rows - top), min(size, cols - left))
            index = block.index(fit.kappa.shape)
            lower[index], upper[index] = _interval(objective, block, fit.kappa[index], level, scale)
    return lower, upper


def _interval(
    objective: LocalObjective, block: Block, values: Floats, level: float, scale: float
) -> tuple[float, float]:
    def excess(constant: float) -> float:
        return objective(block, constant - values) - level

    centre = float(values.mean())
    if excess(centre) > 0:
        centre = minimize_scalar(excess, bracket=(centre, centre + scale)).x
        if excess(centre) > 0:
            return np.nan, np.nan

    def end(direction: int) -> float:
        for doubling in range(0, 60, 2):
            far = centre + direction * scale * 2**doubling
            if excess(far) > 0:
                return brentq(excess, centre, far, xtol=1e-6 * scale)
        return direction * np.inf

    return end(-1), end(1)
