"""Lines and ticks of RA and Dec for the sky's plot. WCSAxes draws only in matplotlib."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from massdist.sky import healpix
from massdist.views.dashboard.viewport import Viewport
from massdist.views.figures import canvas

TICK_GAPS = (70, 55)  # the least pixels between labels, along the bottom and up the side


def levels_between(low: float, high: float) -> np.ndarray:
    return np.asarray(MaxNLocator(9, steps=canvas.STEPS).tick_values(low, high))


class Graticule:
    """`lines` has the meridians and then the parallels, each as [line, point, (column, row)]."""

    def __init__(self, view: Viewport) -> None:
        self._shape = view.shape
        rows, cols = (np.linspace(-0.5, side - 0.5, 25) for side in view.shape)
        ra, dec = healpix.coordinates(view.vectors(rows[:, None], cols))
        ra = (ra - view.ra + 180) % 360 - 180 + view.ra
        spans: list[tuple[float, float]] = [
            (np.nanmin(ra), np.nanmax(ra)),
            (np.nanmin(dec), np.nanmax(dec)),
        ]
        if is_polar := spans[0][1] - spans[0][0] > 270:
            spans[0] = (0, 360)
        meridians = np.arange(0.0, 360, 30) if is_polar else levels_between(*spans[0])
        parallels = levels_between(*spans[1])
        self._levels = meridians, parallels[np.abs(parallels) < 90]
        ras, decs = (np.linspace(a - (b - a) / 20, b + (b - a) / 20, 121) for a, b in spans)
        families = (
            np.broadcast_arrays(self._levels[0][:, None], decs.clip(-90, 90)),
            np.broadcast_arrays(ras, self._levels[1][:, None]),
        )
        self.lines = [
            np.stack(view.pixels(healpix.unit_vectors(*family))[::-1], axis=-1)
            for family in families
        ]

    def ticks(self, edge: int) -> dict[float, str]:
        """Where the meridians cross the bottom (`edge` 0), or the parallels the left side (1)."""
        lines, levels = self.lines[edge], self._levels[edge]
        beyond, along = lines[..., 1 - edge] + 0.5, lines[..., edge]
        decimals = next(
            n for n in range(10) if np.allclose(levels.round(n), levels, 0, 1e-10) or n == 9
        )
        ticks: dict[float, str] = {}
        for line, i in np.argwhere(beyond[:, :-1] * beyond[:, 1:] < 0):
            share = beyond[line, i] / (beyond[line, i] - beyond[line, i + 1])
            place = along[line, i] + share * (along[line, i + 1] - along[line, i])
            is_clear = all(abs(place - other) > TICK_GAPS[edge] for other in ticks)
            if 0 <= place < self._shape[1 - edge] and is_clear:
                value = round(levels[line], 9) + 0.0 if edge else round(levels[line], 9) % 360
                ticks[place] = f"{value:.{decimals}f}°".replace("-", "−")
        return ticks
