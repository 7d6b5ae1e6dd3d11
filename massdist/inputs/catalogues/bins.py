"""Redshift bins: which bin a galaxy is in, and each bin's own totals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from massdist.errors import InputError
from massdist.inputs.names import simplify

MOST_BINS = 12
_NO_BIN = (99.0, 255.0, 999.0, 9999.0, 65535.0)  # besides negative numbers
_NUMBERED_FROM_ONE = {"hscy3zbin", "tombinid"}  # HSC's and Euclid's, in which 0 is no bin
_OF_BIN = "bin "  # what the keys of a bin's totals start with


@dataclass(frozen=True)
class Binning:
    """Between `edges`; or with none, by distinct value."""

    column: str
    edges: tuple[float, ...] | None
    closed: Literal["low", "high"] = "low"  # the edge that belongs to the bin
    unbinned: tuple[float, ...] | None = None  # if None, the numbers that surveys use

    def labels(self, z: np.ndarray) -> np.ndarray:
        """Each galaxy's bin, as its lower edge or its value; NaN if it is in none."""
        if self.edges is None:
            # In single precision, so that files of either precision have the same bins.
            with np.errstate(over="ignore"):
                labels = z.astype("f4").astype(float)
            labels[~np.isfinite(labels) | (z <= -99)] = np.nan
        else:
            lows = np.array([np.nan, *self.edges[:-1], np.nan])
            labels = lows[
                np.searchsorted(self.edges, z, "right" if self.closed == "low" else "left")
            ]
        labels[self._rejected(z)] = np.nan
        return labels

    def _rejected(self, z: np.ndarray) -> np.ndarray:
        if self.unbinned is not None:
            return np.isin(z, self.unbinned)
        if self.edges is not None:
            return np.zeros(z.shape, bool)
        from_one = simplify(self.column) in _NUMBERED_FROM_ONE
        return (z <= 0 if from_one else z < 0) | np.isin(z, _NO_BIN)

    @property
    def marks(self) -> tuple[float, ...]:
        """The values that a galaxy's is compared with."""
        return *(self.edges or ()), *(self.unbinned or ())

    def members(self, z: np.ndarray) -> dict[float, np.ndarray]:
        labels = self.labels(z)
        found = np.unique(labels[~np.isnan(labels)])
        self.check(found.size)
        return {label: labels == label for label in found.tolist()}

    def gives_too_many(self, z: np.ndarray) -> bool:
        labels = self.labels(z)
        return np.unique(labels[~np.isnan(labels)]).size > MOST_BINS

    def check(self, count: int) -> None:
        if count > MOST_BINS:
            raise InputError(
                f'"{self.column}" would give over {MOST_BINS} bins. Give fewer redshift.edges, as '
                'in --set "redshift.edges=[0.2, 0.6, 1.0]"'
            )

    def describe(self, label: float) -> str:
        if self.edges is None:
            return f"{self.column} = {label:g}"
        above, below = ("≤", "<") if self.closed == "low" else ("<", "≤")
        high = self.edges[self.edges.index(label) + 1]
        return f"{label:g} {above} {self.column} {below} {high:g}"


def named_for(label: float, totals: Mapping[str, float]) -> dict[str, float]:
    return {f"{_OF_BIN}{label!r}|{name}": value for name, value in totals.items()}


def by_bin(totals: Mapping[str, float]) -> dict[float, dict[str, float]]:
    """The reverse, in rising order, for the bins that hold more than sheared copies."""
    found: dict[float, dict[str, float]] = {}
    for key, value in totals.items():
        if key.startswith(_OF_BIN):
            label, _, name = key.removeprefix(_OF_BIN).partition("|")
            found.setdefault(float(label), {})[name] = value
    return {label: own for label, own in sorted(found.items()) if own.get("rows")}
