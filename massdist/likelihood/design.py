"""The parameters of the sets of mocks, and the region that they span."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from massdist.errors import InputError
from massdist.inference.arrays import Flags, Floats
from massdist.physics.parameters import s8, standard_name

MOST_VARIED = 25
ALIGNED = 0.6  # a correlation above which two parameters fill a strip, and not their box
DEPENDENT = 0.01  # of a parameter's variance, left once the earlier ones are known
S8 = "S8"


@dataclass(frozen=True, eq=False)
class Design:
    """`points` has a row for each set. `held` are parameters with one value in all."""

    names: tuple[str, ...]
    points: Floats
    held: Mapping[str, float]

    @property
    def low(self) -> Floats:
        return self.points.min(axis=0)

    @property
    def high(self) -> Floats:
        return self.points.max(axis=0)

    @cached_property
    def _scaling(self) -> tuple[Floats, Floats]:
        return self.points.mean(axis=0), self.points.std(axis=0)

    def scaled(self, points: Floats) -> Floats:
        """So that the sets have a mean of 0 and a scatter of 1 in each parameter."""
        return (points - self._scaling[0]) / self._scaling[1]

    @cached_property
    def _across_strips(self) -> Floats:
        """A direction for each pair of aligned parameters, as Ω_m and σ8 are in many suites."""
        scaled, axes = self.scaled(self.points), np.eye(len(self.names))
        correlation = scaled.T @ scaled / len(scaled)
        directions = [
            axes[a] - np.sign(correlation[a, b]) * axes[b]
            for a, b in itertools.combinations(range(len(axes)), 2)
            if abs(correlation[a, b]) > ALIGNED
        ]
        return np.reshape(directions, (-1, len(axes)))

    def across(self, points: Floats) -> Floats:
        """Where each point lies across each strip, from 0 at one side to 1 at the other."""
        own, sets = (self.scaled(each) @ self._across_strips.T for each in (points, self.points))
        return (own - sets.min(axis=0)) / np.ptp(sets, axis=0)

    def within_strips(self, points: Floats) -> Flags:
        """Beyond them, the emulator would extrapolate."""
        return np.abs(self.across(points) - 0.5).max(axis=1, initial=0) <= 0.5 + 1e-9

    def quantities(self, points: Floats) -> dict[str, Floats]:
        """Each parameter; and S8, if Ω_m and σ8 are known and either of them varies."""
        columns = dict(zip(self.names, points.T, strict=True))
        varied = {standard_name(name): values for name, values in columns.items()}
        known: dict[str, Any] = {standard_name(name): v for name, v in self.held.items()} | varied
        needed, has_own = {"omega_m", "sigma_8"}, S8 in (n.upper().replace("_", "") for n in known)
        if needed <= known.keys() and needed & varied.keys() and not has_own:
            columns[S8] = s8(known["omega_m"], known["sigma_8"])
        return columns


def least_sets(parameters: int) -> int:
    """Twice as many as a plane has coefficients, so that its errors can be measured."""
    return 2 * (parameters + 1)


def checked_design(parameters: Any, held: Mapping[str, float]) -> Design:
    """From a table or an array with a row for each set."""
    try:
        table = pd.DataFrame(
            parameters.to_pandas() if hasattr(parameters, "to_pandas") else parameters
        )
        points = table.to_numpy(float)
    except (TypeError, ValueError):
        raise InputError(
            "the parameters must be numbers, with a row for each set and a column for each"
        ) from None
    names = tuple(name if isinstance(name, str) else f"p{n}" for n, name in enumerate(table))
    if not 1 <= len(names) <= MOST_VARIED or len(set(names)) < len(names):
        raise InputError(f"give 1 to {MOST_VARIED} parameters, each with a name of its own")
    if not np.isfinite(points).all():
        raise InputError("some sets lack a parameter's value. Fill it in, or leave those sets out")
    if (distinct := len(np.unique(points, axis=0))) < least_sets(len(names)):
        raise InputError(
            f"{distinct} different set{'s are' if distinct != 1 else ' is'} too few for "
            f"{', '.join(names)}. At least {least_sets(len(names))} are needed, and about "
            f"{4 * least_sets(len(names))} are better. Make more sets, or vary fewer parameters"
        )
    for name, values in zip(names, points.T, strict=True):
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            raise InputError(
                f"{name} never varies: it is {values[0]:g} in every set. Leave it out, or add "
                "sets in which it differs"
            )
    _check_independent(names, points)
    return Design(names, points, held)


def _check_independent(names: tuple[str, ...], points: Floats) -> None:
    """A product of powers, such as S8, is as dependent as a sum."""
    for columns in (points, np.transpose([np.log(c) if c.min() > 0 else c for c in points.T])):
        centred = columns - columns.mean(axis=0)
        left = np.diag(np.linalg.qr(centred / np.linalg.norm(centred, axis=0), "r")) ** 2
        for place in np.flatnonzero(left < DEPENDENT)[:1]:
            raise InputError(
                f"{names[place]} follows from {', '.join(names[:place])} in these sets, so its "
                f"effect cannot be told from theirs. Leave it out, with --ignore {names[place]}"
            )
