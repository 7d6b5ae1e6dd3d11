"""Sky coordinates on a map at any angle: ICRS lines and ticks, a compass and a scale bar."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from massdist.sky import healpix
from massdist.sky.grids import FlatGrid, Grid
from massdist.views.figures import canvas

NAMES = ("Right ascension", "Declination")
OUTLINED = [withStroke(linewidth=2.2, foreground=canvas.INK)]
SLANT = math.sin(math.radians(5))
TICK_GAPS = (0.17, 0.07)  # the least room between labels, as shares of the width and the height


@dataclass(frozen=True)
class Window:
    """The pixel edges of the part of a grid that is shown."""

    bottom: float
    top: float
    left: float
    right: float

    @staticmethod
    def whole(shape: tuple[int, int]) -> "Window":
        return Window(-0.5, shape[0] - 0.5, -0.5, shape[1] - 0.5)

    @staticmethod
    def about(row: float, col: float, width: float) -> "Window":
        return Window(row - width / 2, row + width / 2, col - width / 2, col + width / 2)

    @property
    def centre(self) -> tuple[float, float]:
        return (self.bottom + self.top) / 2, (self.left + self.right) / 2

    @property
    def size(self) -> tuple[float, float]:
        return self.top - self.bottom, self.right - self.left

    def holds(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return (rows > self.bottom) & (rows < self.top) & (cols > self.left) & (cols < self.right)


def sky_text(ra: np.ndarray, dec: np.ndarray) -> str:
    return f"RA {ra:.4f}°, Dec {dec:+.4f}°".replace("-", "−")


def has_sky(grid: Grid) -> bool:
    return not isinstance(grid, FlatGrid) or grid.wcs is not None


class Bearings:
    """North and east at a window's centre, as unit (x, y) steps on the grid."""

    def __init__(self, grid: Grid, window: Window) -> None:
        row, col = window.centre
        here, right, up = grid.vectors([row, row, row + 0.1], [col, col + 0.1, col])
        east = healpix.unit_vectors(healpix.coordinates(here)[0] + 90, 0)
        steps = np.array([east, np.cross(here, east)]) @ np.array([right - here, up - here]).T
        directions = np.linalg.inv(steps).T
        self.east, self.north = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        self.mirrored = bool(np.linalg.det(steps) > 0)


class Graticule:
    """Worked out once for a window, and drawn on each of its panels."""

    def __init__(self, grid: Grid, window: Window) -> None:
        self.window, self.bearings = window, Bearings(grid, window)
        rows = np.linspace(window.bottom, window.top, 25)[:, None]
        ra, dec = healpix.coordinates(
            grid.vectors(rows, np.linspace(window.left, window.right, 25))
        )
        ra = (ra - ra[12, 12] + 180) % 360 - 180 + ra[12, 12]
        spans = [(np.nanmin(ra), np.nanmax(ra)), (np.nanmin(dec), np.nanmax(dec))]
        if polar := spans[0][1] - spans[0][0] > 270:
            spans[0] = (0, 360)
        self.levels = [
            np.arange(0.0, 360, 30) if polar else levels_between(*spans[0]),
            levels_between(*spans[1]),
        ]
        self.levels[1] = self.levels[1][np.abs(self.levels[1]) < 90]
        ras, decs = (np.linspace(a - (b - a) / 20, b + (b - a) / 20, 121) for a, b in spans)
        meridians = np.broadcast_arrays(self.levels[0][:, None], decs.clip(-90, 90))
        parallels = np.broadcast_arrays(ras, self.levels[1][:, None])
        self.lines = [
            np.stack(grid.pixels(healpix.unit_vectors(*family))[::-1], axis=-1)
            for family in (meridians, parallels)
        ]

    def ticks(self, family: int, edge: int) -> dict[float, str]:
        """Where a family's lines cross the bottom (`edge` 0) or the left side (1)."""
        window, lines, levels = self.window, self.lines[family], self.levels[family]
        side = window.right if self.bearings.mirrored else window.left
        at, low, high = [
            (window.bottom, window.left, window.right),
            (side, window.bottom, window.top),
        ][edge]
        beyond, along = lines[..., 1 - edge] - at, lines[..., edge]
        decimals = next(
            n for n in range(10) if np.allclose(levels.round(n), levels, 0, 1e-10) or n == 9
        )
        ticks: dict[float, str] = {}
        for line, i in np.argwhere(beyond[:, :-1] * beyond[:, 1:] < 0):
            share = beyond[line, i] / (beyond[line, i] - beyond[line, i + 1])
            place = along[line, i] + share * (along[line, i + 1] - along[line, i])
            clear = all(abs(place - other) > TICK_GAPS[edge] * (high - low) for other in ticks)
            if low <= place <= high and clear:
                value = round(levels[line], 9) + 0.0 if family else round(levels[line], 9) % 360
                ticks[place] = f"{value:.{decimals}f}°".replace("-", "−")
        return ticks

    def draw(self, axes: Axes) -> None:
        lines = [line for family in self.lines for line in family]
        x, y = np.abs(self.bearings.north)
        slanted = bool(min(x, y) > SLANT)  # reading straight across from a tick would mislead
        collection = LineCollection(lines, colors="#8c94a1", linewidths=0.4, alpha=0.45)
        if slanted:
            collection.set(color="#6b7380", linewidth=0.6, alpha=0.8)
        axes.add_collection(collection, autolim=False)
        families = (1, 0) if x > 2 * y else (0, 1)  # a map on its side has Dec along the bottom
        for edge, axis in enumerate((axes.xaxis, axes.yaxis)):
            ticks = self.ticks(families[edge], edge)
            axis.set_ticks(list(ticks), list(ticks.values()))
        axes.tick_params(axis="y", labelrotation=90)
        for label in axes.get_yticklabels():
            label.set_verticalalignment("center")
        canvas.axis_labels(axes, *(NAMES[n] + " of the slanting lines" * slanted for n in families))
        frame(axes, self.window, self.bearings)


def levels_between(low: float, high: float) -> np.ndarray:
    return np.asarray(MaxNLocator(9, steps=canvas.STEPS).tick_values(low, high))


def frame(axes: Axes, window: Window, bearings: Bearings | None) -> None:
    """Show the window as the sky is seen, with east anticlockwise from north, and mark both."""
    flip = -1 if bearings and bearings.mirrored else 1
    axes.set_xlim(*(window.left, window.right)[::flip])
    axes.set_ylim(window.bottom, window.top)
    if bearings is None:
        return
    arms = {"N": bearings.north * (flip, 1), "E": bearings.east * (flip, 1)}
    tips = 0.27 * np.array([(0, 0), *arms.values()])
    corner = axes.bbox.p1 / axes.figure.dpi
    origin = corner - 0.1 - tips.max(axis=0)
    inches = axes.figure.dpi_scale_trans
    path = origin + 0.62 * tips[[1, 0, 2]]
    axes.plot(
        *path.T,
        color="white",
        lw=1,
        transform=inches,
        path_effects=OUTLINED,
        scalex=False,
        scaley=False,
    )
    for name, (x, y) in zip(arms, origin + tips[1:], strict=True):
        axes.text(
            x,
            y,
            name,
            transform=inches,
            ha="center",
            va="center",
            color="white",
            fontsize=7.5,
            path_effects=OUTLINED,
        )


def scale_bar(axes: Axes, window: Window, pixel_arcmin: float | None) -> None:
    span = window.size[1] * (pixel_arcmin or 1)
    unit, name = (60, "°") if span > 240 else (1, "′") if span > 4 else (1 / 60, "″")
    if not pixel_arcmin:
        unit, name = 1, " px"
    most = span / unit / 4
    decade = 10 ** math.floor(math.log10(most))
    length = decade * max(step for step in (1, 2, 5) if step * decade <= most * (1 + 1e-9))
    share = length * unit / span
    axes.plot(
        [0.05, 0.05 + share],
        [0.05, 0.05],
        color="white",
        lw=1.4,
        transform=axes.transAxes,
        path_effects=[withStroke(linewidth=2.8, foreground=canvas.INK)],
        scalex=False,
        scaley=False,
    )
    axes.text(
        0.05 + share / 2,
        0.07,
        f"{length:g}{name}",
        transform=axes.transAxes,
        ha="center",
        va="bottom",
        color="white",
        fontsize=8,
        path_effects=OUTLINED,
    )
