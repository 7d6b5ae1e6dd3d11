"""What is drawn over a map: peaks, location regions and the patch's margin, with their legend."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from massdist.views.choices import TRUSTED, percent
from massdist.views.figures import canvas
from massdist.views.figures.coordinates import OUTLINED, Window
from massdist.views.figures.images import cut_out

MOST_PEAKS = 30
COLOURS = {"hpd": "#3fd8ff", "bootstrap": "#7dff6b"}
EDGED = [withStroke(linewidth=2.4, foreground=canvas.INK)]
PEAK = {"ls": "", "marker": "o", "ms": 10, "mfc": "none", "mec": "white", "mew": 0.8}
PEAK_EDGE = [withStroke(linewidth=1.7, foreground=canvas.INK)]


def peak_marks(peaks: pd.DataFrame, window: Window) -> list[Line2D]:
    """Rings on the highest peaks in view."""
    inside = peaks[window.holds(peaks.row, peaks.col)]
    shown = inside.nlargest(MOST_PEAKS, "snr")
    if shown.empty:
        return []
    which = f"The {len(shown)} highest peaks" if len(shown) < len(inside) else "Peaks"
    label = f"{which}, S/N ≥ {np.floor(10 * shown.snr.min()) / 10:.1f}"
    return [Line2D(shown.col, shown.row, label=label, path_effects=PEAK_EDGE, **PEAK)]  # type: ignore[arg-type]


def _corners(region: pd.Series) -> np.ndarray:
    """(x, y) corners; none if the feature is not physical."""
    if region.contour_row is None:
        return np.empty((0, 2))
    return np.column_stack([region.contour_col, region.contour_row])


def region_marks(locations: pd.DataFrame) -> list[Line2D]:
    """An outline for each region: dashed unless its coverage can be trusted."""
    marks = []
    for _, region in locations.iterrows():
        corners = _corners(region)
        same = locations[(locations.method == region.method) & (locations.label == region.label)]
        same = same[
            [bool(len(_corners(other))) == bool(len(corners)) for _, other in same.iterrows()]
        ]
        name = f"{', '.join(map(percent, sorted(set(same.confidence))))} {region.method}"
        line = Line2D([], [], color=COLOURS[region.method], lw=1.1, path_effects=EDGED)
        if len(corners):
            line.set_data(*np.vstack([corners, corners[:1]]).T)
            line.set(
                label=f"{name} region: {region.label}", ls="-" if region.label in TRUSTED else "--"
            )
            if len(corners) == 1:
                line.set(marker="s", ms=3)
        else:
            line.set_data([region.col], [region.row])
            line.set(label=f"{name}: not physical, {region.label}", ls="", marker="x", ms=4.5)
        marks.append(line)
    return marks


def draw_marks(axes: Axes, marks: list[Line2D]) -> None:
    for mark in marks:
        line = Line2D(*mark.get_data())
        line.update_from(mark)
        line.set_transform(axes.transData)
        axes.add_line(line)


def number_features(axes: Axes, locations: pd.DataFrame, window: Window) -> None:
    features = locations.drop_duplicates("feature").head(MOST_PEAKS)
    for feature in features[window.holds(features.row, features.col)].itertuples():
        axes.annotate(str(feature.feature), (feature.col, feature.row), (6, 6), color="white",
                      textcoords="offset points", fontsize=8, path_effects=OUTLINED)  # fmt: skip


def veil_margin(axes: Axes, owned: np.ndarray, window: Window) -> None:
    """Fade the pixels that belong to neighbouring patches."""
    share, extent = cut_out(owned, window)
    veil = np.full((*share.shape, 4), 255, np.uint8)
    veil[..., 3] = np.where(share < 0.5, 110, 0)
    axes.imshow(veil, origin="lower", aspect="auto", extent=extent, interpolation="nearest")  # type: ignore[arg-type]


def legend_entries(marks: list[Line2D], *, masked: bool, margin: bool = False) -> list[Artist]:
    entries: list[Artist] = list({mark.get_label(): mark for mark in marks}.values())
    if masked:
        entries.append(Patch(color=canvas.UNOBSERVED, label="Outside the footprint"))
    if margin:
        entries.append(Patch(color="#b39ab3", label="Faded: belongs to other patches"))
    return entries
