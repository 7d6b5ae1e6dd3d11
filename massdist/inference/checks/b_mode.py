"""From the patches' sums of their residual B mode to its three checks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from massdist.inference.checks.estimate import Estimate, either_way
from massdist.inference.filters.significance import excess_deviations, peaks_above

ANGLE_KNOWN = 3.0  # standard deviations of signal, below which no angle can be measured
SIZE_COVARIANCE = 0.33  # of |B| at two places, over ρ²: it runs from 1/π to 1 − 2/π
GUMBEL_SCATTER = math.pi / math.sqrt(6)


@dataclass(frozen=True)
class BModeSums:
    """Of the B mode's S/N. Lengths are in cells."""

    # The share of the signal that may turn into B through pixels and the projection. It is a
    # judgement, and matters only above an S/N of about 50.
    UNMODELLED: ClassVar[float] = 0.01

    cells: int
    perimeter: float
    squares: float
    squares_variance: float
    largest: float
    smoothing: float


@dataclass(frozen=True)
class TurnSums:
    """The shear `across` the E mode's, with its `variance`; and that `along` it, less noise."""

    across: float
    along: float
    variance: float


@dataclass(frozen=True)
class BTrendSums:
    """Of a template T and the B mode's size |S/N|. `covariances` are for T·T, T·1 and 1·1."""

    cells: int
    template: float
    template_squares: float
    size: float
    products: float
    covariances: list[float]


def b_mode_estimate(patches: Sequence[BModeSums]) -> Estimate:
    """The mean square S/N. The p-value is that of the rarer of it and the largest |S/N|."""
    cells = sum(each.cells for each in patches)
    mean_square = sum(each.squares for each in patches) / cells
    freedom = max(2 * cells**2 / sum(each.squares_variance for each in patches), 1)
    largest = max(each.largest for each in patches)
    extremes = 2 * sum(
        peaks_above(largest, each.cells, each.perimeter, each.smoothing) for each in patches
    )
    by_peak = -ndtri(-math.expm1(-extremes))
    rarer = max(excess_deviations(mean_square, freedom), by_peak)
    # The two go together as the largest of n exponential values goes with their sum.
    values = max(freedom / 2, 3)
    correlation = (math.log(values) + np.euler_gamma) / (GUMBEL_SCATTER * math.sqrt(values))
    chance = ndtr(-rarer) + 2 * owens_t(rarer, math.sqrt((1 - correlation) / (1 + correlation)))
    return Estimate(mean_square, math.sqrt(2 / freedom), float(chance), (largest,))


def turn_estimate(patches: Sequence[TurnSums]) -> Estimate:
    """The angle in degrees by which the shapes are turned, from west towards north.

    It is NaN where the signal is too weak to show an angle.
    """
    across, along, variance = np.sum([list(vars(each).values()) for each in patches], axis=0)
    scatter = math.sqrt(variance + (BModeSums.UNMODELLED * along) ** 2)
    chance, size = either_way(across / scatter), math.hypot(across, along)
    if size < ANGLE_KNOWN * scatter:
        return Estimate(math.nan, math.nan, chance)
    return Estimate(
        math.degrees(math.atan2(across, along) / 2), math.degrees(scatter / size / 2), chance
    )


def b_trend_estimate(patches: Sequence[BTrendSums]) -> Estimate | None:
    """The slope of the B mode's |S/N| against a template. None if that does not vary."""

    def total(name: str) -> np.ndarray:
        return np.sum([getattr(each, name) for each in patches], axis=0)

    cells = max(int(total("cells")), 1)
    mean, size = total("template") / cells, total("size") / cells
    spread = total("template_squares") - cells * mean**2
    variance = total("covariances") @ [1, -2 * mean, mean**2]
    if spread <= 1e-12 * total("template_squares") or variance <= 0:
        return None
    # In units of the B mode's own scatter, so that its being high everywhere is no trend.
    scatter = size * math.sqrt(math.pi / 2 * SIZE_COVARIANCE * variance)
    products = total("products") - cells * mean * size
    return Estimate(products / spread, scatter / spread, either_way(products / scatter))
