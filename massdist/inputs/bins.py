"""Redshift bins: which bin a galaxy is in, and each bin's own totals."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from massdist.errors import InputError

MOST_BINS = 12


@dataclass(frozen=True)
class Binning:
    """Between `edges`; or with none, by distinct value."""

    column: str
    edges: tuple[float, ...] | None

    def labels(self, z: np.ndarray) -> np.ndarray:
        """Each galaxy's bin, as its lower edge or its value; NaN if it is in none."""
        if self.edges is None:
            return np.where(z > -99, z, np.nan)
        lows = np.array([np.nan, *self.edges[:-1], np.nan])
        return lows[np.searchsorted(self.edges, z, side="right")]

    def members(self, z: np.ndarray) -> dict[float, np.ndarray]:
        labels = self.labels(z)
        found = np.unique(labels[~np.isnan(labels)])
        self.check(found.size)
        return {label: labels == label for label in found.tolist()}

    def check(self, count: int) -> None:
        if count > MOST_BINS:
            raise InputError(
                f'"{self.column}" would give over {MOST_BINS} bins. Give fewer redshift.edges, as '
                'in --set "redshift.edges=[0.2, 0.6, 1.0]"'
            )


def named_for(label: float, totals: Mapping[str, float]) -> dict[str, float]:
    return {f"{label!r}|{name}": value for name, value in totals.items()}


def by_bin(totals: Mapping[str, float]) -> dict[float, dict[str, float]]:
    """The reverse, in rising order."""
    found: dict[float, dict[str, float]] = {}
    for key, value in totals.items():
        label, bar, name = key.partition("|")
        if bar and not key.startswith("flagged"):
            found.setdefault(float(label), {})[name] = value
    return dict(sorted(found.items()))
