"""Statistics of an S/N map in differential bins, laid end to end as one vector."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from massdist.inference.arrays import Flags, Floats
from massdist.kernels import measures as kernels

_BINNED = {
    "peaks": kernels.PEAKS,
    "minima": kernels.MINIMA,
    "pdf": kernels.PIXELS,
    "l1": kernels.L1,
}


@dataclass(frozen=True)
class Measures:
    names: tuple[str, ...]
    edges: tuple[float, ...]

    @cached_property
    def labels(self) -> dict[str, np.ndarray]:
        """`measure`, `low` and `high` of each entry. Minkowski's are of all the sky above `low`."""
        edges, endless = np.array(self.edges), np.full(len(self.edges), np.inf)
        parts = [(name, edges[:-1], edges[1:]) for name in _BINNED if name in self.names]
        parts += [(f"v{n}", edges, endless) for n in range(3) if "minkowski" in self.names]
        return {
            "measure": np.repeat([name for name, *_ in parts], [low.size for _, low, _ in parts]),
            "low": np.concatenate([low for _, low, _ in parts]),
            "high": np.concatenate([high for *_, high in parts]),
        }

    def of(self, snr: np.ndarray, region: np.ndarray, settled: Flags, side: float) -> Floats:
        """By region and entry. `side` is a pixel's, in the unit of lengths and areas."""
        contours = "minkowski" in self.names
        found = kernels.histograms(snr, region, settled, np.array(self.edges), contours)
        found[:, kernels.PIXELS] *= side**2
        parts = [found[:, row, 1:-1] for name, row in _BINNED.items() if name in self.names]
        if contours:
            above = np.cumsum(found[..., ::-1], axis=-1)[..., ::-1][..., 1:]
            parts += [
                above[:, kernels.PIXELS],
                side * found[:, kernels.LENGTH, 1:],
                above[:, kernels.EULER],
            ]
        return np.concatenate(parts, axis=-1)

    def of_extremes(self, name: str, heights: Floats) -> Floats:
        """What peaks or minima of these heights add to the vector."""
        labels = self.labels
        within = (labels["low"] <= heights[:, None]) & (heights[:, None] < labels["high"])
        return within.sum(axis=0) * (labels["measure"] == name)
