"""The response: how a sample's mean shape answers a shear, measured on its sheared copies."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

AXES = {1: ("1p", "1m"), 2: ("2p", "2m")}
STEPS = (*AXES[1], *AXES[2])
STEP_SHEAR = 0.01
RESPONSE_ROLES = ("response", "r11", "r22")
LIKELY_RESPONSE = 0.1, 2.0
_SUMMED = ("weight", "e1", "e2")


@dataclass(frozen=True)
class Response:
    """`value` is the mean over `axes`. `error` is rough: it is the size of the cross terms."""

    value: float
    error: float
    axes: tuple[int, ...]

    @property
    def is_likely(self) -> bool:
        return LIKELY_RESPONSE[0] < self.value < LIKELY_RESPONSE[1]


def step_totals(step: str, columns: Mapping[str, np.ndarray]) -> dict[str, float]:
    """The sums over one step's copies that the response needs, which add over chunks."""
    weight = columns["weight"]
    sums = (weight.sum(), *(np.einsum("i,i", weight, columns[role]) for role in ("e1", "e2")))
    return {f"{name} {step}": float(total) for name, total in zip(_SUMMED, sums, strict=True)}


def with_response_of(totals: Mapping[str, float], source: Mapping[str, float]) -> dict[str, float]:
    """`totals`, with the copies' sums taken from `source`."""
    keys = {f"{name} {step}" for name in _SUMMED for step in STEPS}
    own = {key: total for key, total in totals.items() if key not in keys}
    return own | {key: total for key, total in source.items() if key in keys}


def measured_response(totals: Mapping[str, float], distortion: float) -> Response | None:
    """Of the shapes once they are divided by `distortion`, with that of the cuts included."""
    axes = tuple(n for n, pair in AXES.items() if all(totals.get(f"weight {s}") for s in pair))
    if not axes:
        return None

    def slope(component: int, axis: int) -> float:
        plus, minus = (totals[f"e{component} {s}"] / totals[f"weight {s}"] for s in AXES[axis])
        return (plus - minus) / (2 * STEP_SHEAR * distortion)

    # The cross terms are nil but for the noise, which they share with the terms that are wanted.
    error = math.hypot(*(slope(3 - axis, axis) for axis in axes)) / len(axes)
    return Response(sum(slope(axis, axis) for axis in axes) / len(axes), error, axes)
