"""A chain in a few numbers, with a label for whatever decides them besides the data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from massdist.inference.arrays import Floats
from massdist.likelihood.priors import JointPrior
from massdist.likelihood.recovery import TAIL
from massdist.likelihood.sampling import Draws

PRIOR_DRAWS = 40_000
RIM = 0.025  # the share of a range that counts as its end
AT_EDGE = 0.2  # the posterior's density there, over that of its middle
PRESSED = 0.5, 0.1  # if that share of the posterior is this near one end, the data lie beyond it
DOMINATED = 0.8  # an interval this wide, beside the prior's, has learnt little
TOLERATED_SIGMAS, LEAST_SHORTFALL = 2.5, 0.05  # of the coverage, before it counts as too low
SOUND = "calibrated"
LABELS = ("suspect", "bad fit", "unmixed", "uncalibrated", "edge", "prior-dominated", "approximate")


@dataclass(frozen=True, eq=False, kw_only=True)
class Constraints:
    """What `Emulator.constrain` found.

    Attributes
    ----------
    table : DataFrame
        A row for each free `parameter`, and for S8. It has the `mean`, `std` and `median`, `low`
        and `high`, which hold 68%, the `label`, the `prior`, and the `coverage` of such intervals
        on left-out mocks, with its `coverage_error`.
    samples : DataFrame
        A column for each of those.
    log_posterior : ndarray
        The logarithm of the posterior at each sample, apart from a constant.
    ranges : dict
        The least and the greatest value that each free parameter could take.
    fixed : dict
        The values of those that a prior fixed.
    chi2, expected_chi2, p_value : float
        How far the whole vector lies from the emulated one at the best fit, how far a left-out
        mock usually does, and the chance that one would lie as far as the data.
    """

    table: pd.DataFrame
    samples: pd.DataFrame
    log_posterior: Floats
    ranges: dict[str, tuple[float, float]]
    fixed: dict[str, float]
    chi2: float
    expected_chi2: float
    p_value: float


def with_labels(label: str, *more: str) -> str:
    """Every label that applies, the gravest first."""
    held = {*label.split(", "), *more}
    return ", ".join(name for name in LABELS if name in held) or SOUND


def summarised(
    chain: Draws, prior: JointPrior, coverage: pd.DataFrame, *, fits: bool
) -> pd.DataFrame:
    """The `table` of `Constraints`."""
    design, rng = prior.design, np.random.default_rng(0)
    samples = design.quantities(chain.points)
    before = design.quantities(prior.draws(PRIOR_DRAWS, rng))
    flat = design.quantities(prior.flattened().draws(PRIOR_DRAWS, rng))
    # A place is where a sample lies among all that were allowed, from 0 to 1.
    places = {
        name: np.searchsorted(np.sort(allowed), samples[name]) / len(allowed)
        for name, allowed in flat.items()
        if np.ptp(allowed)
    }
    beyond = any(map(_is_pressed, [*places.values(), *design.across(chain.points).T]))
    priors, rows = dict(zip(design.names, map(str, prior.each), strict=True)), []
    for name, place in places.items():
        low, median, high = np.quantile(samples[name], [TAIL, 0.5, 1 - TAIL])
        held, error = coverage.loc[name]
        faults = {
            "bad fit": not fits,
            "unmixed": not chain.mixed,
            "uncalibrated": 1 - 2 * TAIL - held > max(TOLERATED_SIGMAS * error, LEAST_SHORTFALL),
            "edge": beyond or _reaches_an_end(place),
            "prior-dominated": high - low > DOMINATED * _width(before[name]),
        }
        rows.append(
            {
                "parameter": name,
                "mean": samples[name].mean(),
                "std": samples[name].std(),
                "low": low,
                "high": high,
                "label": with_labels(*(fault for fault, found in faults.items() if found), ""),
                "median": median,
                "prior": priors.get(name),
                "coverage": held,
                "coverage_error": error,
            }
        )
    return pd.DataFrame(rows)


def _width(values: Floats) -> float:
    return float(np.ptp(np.quantile(values, [TAIL, 1 - TAIL])))


def _nearest_an_end(places: Floats, within: float) -> float:
    return float(max(np.mean(places < within), np.mean(places > 1 - within)))


def _reaches_an_end(places: Floats) -> bool:
    return _nearest_an_end(places, RIM) / RIM * _width(places) >= AT_EDGE * (1 - 2 * TAIL)


def _is_pressed(places: Floats) -> bool:
    """Every other parameter then makes up for the one that cannot move."""
    return _nearest_an_end(places, PRESSED[1]) > PRESSED[0] and _reaches_an_end(places)
