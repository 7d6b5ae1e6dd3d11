"""A catalogue's own n(z), as totals that add over its chunks."""

from collections.abc import Mapping, Sequence

import numpy as np

from massdist.physics.cosmology import is_redshift
from massdist.physics.redshifts import RedshiftDistribution, from_steps, on_steps

WITH_REDSHIFT, FRACTIONAL = "rows with a redshift", "rows with a fractional redshift"
_STEP = "redshift step "


def redshift_totals(columns: Mapping[str, np.ndarray]) -> dict[str, float]:
    """The weight at each step in redshift, and the counts that tell redshifts from bin numbers."""
    known = is_redshift(columns["z"])
    z, weight = columns["z"][known], columns["weight"][known]
    weights = on_steps(z, weight)
    totals = {f"{_STEP}{step}": float(weights[step]) for step in np.flatnonzero(weights)}
    fractional = np.count_nonzero(z != np.rint(z))
    return totals | {WITH_REDSHIFT: float(z.size), FRACTIONAL: float(fractional)}


def distribution_of(totals: Mapping[str, float]) -> RedshiftDistribution | None:
    """None if no galaxy has a redshift."""
    steps = {int(key.removeprefix(_STEP)): totals[key] for key in totals if key.startswith(_STEP)}
    if not steps:
        return None
    return from_steps(np.array([steps.get(step, 0.0) for step in range(max(steps) + 2)]))


def weight_with_redshift(totals: Mapping[str, float]) -> float:
    """That of the galaxies whose redshift is known."""
    return sum(weight for key, weight in totals.items() if key.startswith(_STEP))


def distribution_outside(
    totals: Mapping[str, float], bins: Sequence[Mapping[str, float]]
) -> RedshiftDistribution | None:
    """That of the galaxies in no bin. Those that have no redshift are taken to be like all."""
    scale = totals["weight"] / weight_with_redshift(totals)
    left = {
        key: max(scale * weight - sum(own.get(key, 0.0) for own in bins), 0.0)
        for key, weight in totals.items()
        if key.startswith(_STEP)
    }
    return distribution_of(left) if sum(left.values()) > 1e-6 * totals["weight"] else None
