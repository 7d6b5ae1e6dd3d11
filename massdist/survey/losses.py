"""The rows of a patch that the mask removes, and those that are another's duplicate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from massdist.inference.arrays import Flags, Floats
from massdist.inference.preparation.footprint import footprint_of
from massdist.kernels.gridding import count_close_pairs
from massdist.sky.grids import all_vectors
from massdist.survey.galaxies import Placed, Removed
from massdist.survey.patches import Patch, owned_by

CLOSE_ARCSEC = 0.5
WATCHED_PIXELS = 20_000  # about as many are searched for duplicates, in whole rows


@dataclass(frozen=True)
class Losses:
    """Of the rows that the patch owns. The last three are of a sample of its galaxies."""

    masked: float = 0
    masked_area: float = 0.0
    deduplicated: int = 0
    watched: int = 0
    close_pairs: int = 0
    wider_pairs: int = 0  # out to twice as far, where chance gives three times as many


class LossCounter:
    def __init__(self, patch: Patch) -> None:
        self.removed, self._patch = Removed(), patch
        rows, cols = patch.grid.shape
        watched = np.arange(rows) % max(rows * cols // WATCHED_PIXELS, 1) == 0
        self._watched = np.append(np.repeat(watched, cols), False)  # by pixel, and off the grid
        self._places = [np.empty((2, 0))]

    def watch(self, rows: Placed) -> None:
        self._places.append(rows.places.compress(self._watched[rows.index], axis=1))

    def losses(self, number: np.ndarray, allowed: Callable[[], Flags], smoothing: float) -> Losses:
        """`number` counts the rows that were kept in each pixel."""
        patch, grid, area = self._patch, self._patch.grid, 0.0
        masked, doubled = (
            np.concatenate([np.empty((0, 3)), *v]) for v in vars(self.removed).values()
        )
        if len(masked):
            edges = [np.arange(side + 1) - 0.5 for side in grid.shape]
            before = footprint_of(
                number + np.histogram2d(*grid.pixels(masked), edges)[0] > 0, smoothing
            )
            area = grid.areas()[before & ~allowed() & owned_by(patch, all_vectors(grid))].sum()
        places: Floats = np.concatenate(self._places, axis=1)
        close = CLOSE_ARCSEC / 60 / (grid.pixel_arcmin or 1.0)
        pairs = count_close_pairs(np.ascontiguousarray(places[:, np.argsort(places[1])]), close)
        counts = (
            int(owned_by(patch, each).sum()) if len(each) else 0 for each in (masked, doubled)
        )
        return Losses(next(counts), area, next(counts), places.shape[1], *pairs)
