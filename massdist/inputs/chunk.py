"""The unit in which catalogues and HEALPix maps are streamed."""

from dataclasses import dataclass, field

import numpy as np

CHUNK_ROWS = 2**21

_SENTINELS = (-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0, -999999.0)


@dataclass(frozen=True)
class Chunk:
    """Clean rows, with an account of those left out. The arrays may be read-only."""

    columns: dict[str, np.ndarray]
    dropped: dict[str, int] = field(default_factory=dict)
    totals: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def is_sentinel(values: np.ndarray) -> np.ndarray:
    """Where values stand for "no data": −99 and its kin, UNSEEN, or anything as enormous."""
    found = np.abs(values) >= 1e29
    suspects = values <= -99
    with np.errstate(over="ignore"):
        found[suspects] |= np.isin(values[suspects].astype("f4"), np.array(_SENTINELS, "f4"))
    return found


class Sieve:
    """Collects reasons to drop rows, and counts each row under the first that applies."""

    def __init__(self, shape: int | tuple[int, ...]) -> None:
        self.kept = np.ones(shape, bool)
        self.dropped: dict[str, int] = {}

    def drop(self, rows: np.ndarray, reason: str) -> None:
        if count := int(np.count_nonzero(rows & self.kept)):
            self.dropped[reason] = self.dropped.get(reason, 0) + count
            self.kept &= ~rows

    def drop_missing(self, values: np.ndarray) -> None:
        # Two reductions clear most columns, without building a mask. NaN fails both tests.
        if values.size and not (values.min() > -99 and values.max() < 1e29):
            self.drop(~np.isfinite(values), "missing or NaN value")
            self.drop(is_sentinel(values), "sentinel value, such as -99 or UNSEEN")

    def apply(self, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        if not self.dropped:
            return columns
        rows = np.flatnonzero(self.kept)  # once, and not again for each column
        return {name: values.take(rows) for name, values in columns.items()}
