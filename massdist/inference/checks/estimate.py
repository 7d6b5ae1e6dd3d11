"""What every check comes to."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error, and the chance that clean data would show as much.

    `parts` are the value's own in e1 and e2, where it has them.
    """

    value: float
    error: float
    p_value: float
    parts: tuple[float, ...] = ()


def either_way(deviations: float) -> float:
    """The chance that a normal value lies so far from its mean."""
    return math.erfc(abs(deviations) / math.sqrt(2))
