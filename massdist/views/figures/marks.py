"""What is drawn over a map: peaks, location regions and the patch's boundary, with their legend."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from contourpy import contour_generator
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke

from massdist.views.choices import TRUSTED, percent
from massdist.views.figures import canvas
from massdist.views.figures.coordinates import HALOED, OUTLINED
from massdist.views.figures.images import cut_out
from massdist.views.figures.view import MapView
from massdist.views.figures.window import Window

MOST_PEAKS, BOUNDARY = 20, "#8f9bb0"
COLOURS = {"hpd": "#3fd8ff", "bootstrap": "#7dff6b", "field": "#ffe14d"}
EDGED = [withStroke(linewidth=2.4, foreground=canvas.INK)]
# Two ticks that point at the peak: they hide nothing, and cannot be taken for a region.
TICKS = Path(
    [(r * x, r * y) for x, y in ((-1, 0), (0, -1)) for r in (0.5, 1)],
    [Path.MOVETO, Path.LINETO] * 2,
)
PEAK = {"ls": "", "marker": TICKS, "ms": 18, "mfc": "none", "mec": "white", "mew": 0.8}
_OBJECT: dict[str, Any] = {"ls": "", "mfc": "none", "color": "#111111", "path_effects": HALOED}
KNOWN: dict[str, Any] = _OBJECT | {"marker": "s", "label": "Known object"}
FITTED: dict[str, Any] = _OBJECT | {"marker": "+", "label": "Fitted centre"}
PEAK_EDGE = [withStroke(linewidth=1.7, foreground=canvas.INK)]


def peak_marks(peaks: pd.DataFrame, view: MapView) -> list[Line2D]:
    """Ticks at the highest peaks in view."""
    inside = view.within(peaks)
    shown = inside.nlargest(MOST_PEAKS, "snr")
    if shown.empty:
        return []
    which = f"The {len(shown)} highest peaks" if len(shown) < len(inside) else "Peaks"
    label = f"{which}, S/N ≥ {np.floor(10 * shown.snr.min()) / 10:.1f}"
    rows, cols = view.places(shown)
    return [Line2D(cols, rows, label=label, path_effects=PEAK_EDGE, **PEAK)]  # type: ignore[arg-type]


def region_marks(locations: pd.DataFrame, view: MapView) -> list[Line2D]:
    """An outline for each region: dashed unless its coverage can be trusted."""
    corners = locations.contour_row.map(lambda rows: 0 if rows is None else min(len(rows), 2))
    marks = []
    for (method, label, count), alike in locations.groupby(["method", "label", corners]):
        name = f"{', '.join(map(percent, sorted(set(alike.confidence))))} {method}"
        style = [
            {"label": f"{name}: not physical, {label}", "ls": "", "marker": "x", "ms": 8},
            {"label": f"{name}, one pixel: {label}", "ls": "", "marker": "s", "ms": 3},
            {"label": f"{name} region: {label}", "ls": "-" if label in TRUSTED else "--"},
        ][count]
        for _, region in alike.iterrows():
            y, x = np.reshape(view.places(region, "contour_" if count else ""), (2, -1))
            line = Line2D([*x, x[0]], [*y, y[0]], color=COLOURS[method], lw=1.1, path_effects=EDGED)
            line.update(style)
            marks.append(line)
    return marks


def draw_marks(axes: Axes, marks: list[Line2D]) -> None:
    for mark in marks:
        line = Line2D(*mark.get_data())
        line.update_from(mark)
        line.set_transform(axes.transData)
        axes.add_line(line)


def number_places(axes: Axes, view: MapView, objects: pd.DataFrame, numbers: Iterable[int]) -> None:
    for number, row, col in zip(numbers, *view.places(objects), strict=True):
        axes.annotate(
            str(number),
            (col, row),
            (7, 7),
            color="white",
            textcoords="offset points",
            fontsize=8,
            path_effects=OUTLINED,
        )


def boundary_marks(owned: np.ndarray, window: Window) -> list[Line2D]:
    """Where the patch ends and its margin begins."""
    share, (left, right, bottom, top) = cut_out(owned, window)
    if min(share.shape) < 2:
        return []
    x = np.linspace(left, right, 2 * share.shape[1] + 1)[1::2]
    y = np.linspace(bottom, top, 2 * share.shape[0] + 1)[1::2]
    lines = contour_generator(x, y, share.astype(float), line_type="ChunkCombinedNan").lines(0.5)[0]
    label = "The patch's own sky ends here"
    return [
        Line2D(*np.transpose(points), color=BOUNDARY, lw=0.9, label=label)
        for points in lines
        if points is not None
    ]


def legend_entries(marks: list[Line2D], *, masked: bool) -> list[Artist]:
    entries: list[Artist] = list({mark.get_label(): mark for mark in marks}.values())
    if masked:
        entries.append(Patch(color=canvas.UNOBSERVED, label="Outside the footprint"))
    return entries
