"""What is drawn over the sky: peaks, their regions, failed patches and the user's own objects."""

from typing import Any

import numpy as np
import pandas as pd
from bokeh.models import ColumnDataSource, HoverTool

from massdist.inputs.catalogues.positions import Positions
from massdist.sky import healpix
from massdist.sky.healpix import Floats
from massdist.views import choices
from massdist.views.dashboard.holdings import Holdings
from massdist.views.dashboard.sky import SkyPane
from massdist.views.figures import canvas
from massdist.views.figures.marks import COLOURS
from massdist.views.markup import cell_text

MOST_MARKS, MOST_OVERLAID, MOST_LABELS, CLICK_PIXELS = 150, 3000, 30, 12
OVERLAY, CHOSEN = "#ff5cf0", "#3fd8ff"


def _source(name: str, columns: str) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns.split()}, name=name)


def _texts(values: pd.Series) -> list[str]:
    return [cell_text(str(values.name), value) for value in values.tolist()]


class Markers:
    def __init__(self, sky: SkyPane, held: Holdings, overlay: Positions | None) -> None:
        self._sky, self._held, self._overlay = sky, held, overlay
        self._overlaid = (
            healpix.unit_vectors(overlay.ra, overlay.dec) if overlay else np.empty((0, 3))
        )
        self._peaks = _source("marks", "x y name snr colour")
        self._others = _source("overlay", "x y name label")
        self._regions = _source("regions", "xs ys colour dash")
        self._failed = _source("failed", "x y name")
        self._marked, self._in_view, self._thinning = np.empty(0, int), 0, 1
        self._draw_on(sky.plot)

    def _draw_on(self, plot: Any) -> None:
        plot.multi_line(
            "xs",
            "ys",
            source=self._regions,
            color=canvas.INK,
            line_dash="dash",
            line_width=3,
            alpha=0.6,
        )
        plot.multi_line(
            "xs", "ys", source=self._regions, color="colour", line_dash="dash", line_width=1.4
        )
        failed = plot.scatter(
            source=self._failed, x="x", y="y", marker="x", size=16, color="#d1342b", line_width=3
        )
        hollow = {"x": "x", "y": "y", "fill_alpha": 0}
        diamond = hollow | {"marker": "diamond", "size": 24}
        plot.scatter(
            source=self._peaks,
            line_color=canvas.INK,
            line_width=2.6,
            line_alpha=0.6,
            **diamond,
        )
        marks = plot.scatter(source=self._peaks, line_color="colour", **diamond)
        others = plot.scatter(
            source=self._others,
            marker="square",
            size=12,
            line_color=OVERLAY,
            line_width=1.5,
            **hollow,
        )
        plot.text(
            "x", "y", "label", source=self._others, color=OVERLAY, x_offset=9, text_font_size="12px"
        )
        plot.add_tools(
            HoverTool(renderers=[marks], tooltips="@name, S/N @snr"),
            HoverTool(renderers=[others, failed], tooltips="@name"),
        )

    def _place(self, source: ColumnDataSource, vectors: Floats, **columns: Any) -> None:
        x, y = self._sky.places(vectors)
        source.data = {"x": x, "y": y, **columns}

    def mark_peaks(self, in_view: np.ndarray, chosen: int | None) -> None:
        """`in_view` are the peaks that pass the filters, highest first."""
        held, marked = self._held, in_view[:MOST_MARKS]
        self._marked = marked if chosen is None or chosen in marked else np.append(marked, chosen)
        self._in_view, peaks = len(in_view), held.peaks.iloc[self._marked]
        self._place(
            self._peaks,
            held.peak_vectors[self._marked],
            name=_texts(peaks.name),
            snr=_texts(peaks.snr),
            colour=[CHOSEN if number == chosen else "white" for number in self._marked],
        )
        regions = held.regions.iloc[self._sky.view.holds(held.region_vectors)]
        # A region with no name is of a position that was asked about, or of a faint feature.
        regions = regions[regions.name.isin(peaks.name) | regions.name.isna()]
        is_chosen = regions.name == (None if chosen is None else held.peaks.name[chosen])
        regions = regions[~choices.sprawling(regions) | is_chosen]
        # Those of a wide view would be smaller than a pixel.
        self._outline(regions if len(regions) < 2 * MOST_MARKS else regions[:0])

    def _outline(self, regions: pd.DataFrame) -> None:
        atlas = self._held.atlas
        corners = zip(*(regions[f"contour_{name}"] for name in atlas.place), strict=True)
        outlines = [
            self._sky.places(atlas.directions(*(np.append(c, c[:1]) for c in pair)))
            for pair in corners
        ]
        self._regions.data = {
            "xs": [x for x, _ in outlines],
            "ys": [y for _, y in outlines],
            "colour": [COLOURS[method] for method in regions.method],
            "dash": ["solid" if label in choices.TRUSTED else "dashed" for label in regions.label],
        }

    def mark_others(self) -> None:
        atlas = self._held.atlas
        if len(failed := atlas.patches[atlas.patches.status == "failed"]):
            names = [f"Patch {n} failed: {error}" for n, error in failed.error.items()]
            self._place(self._failed, healpix.centres(atlas.nside, failed.index), name=names)
        if self._overlay:
            seen = self._sky.view.holds(self._overlaid)
            self._thinning = max(-(-len(seen) // MOST_OVERLAID), 1)
            seen = seen[:: self._thinning]
            names = self._overlay.names[seen].tolist()
            labels = names if len(seen) <= MOST_LABELS else [""] * len(seen)
            self._place(self._others, self._overlaid[seen], name=names, label=labels)

    def peak_at(self, x: float, y: float) -> int | None:
        """The marked one that a click there means."""
        xs, ys = self._sky.places(self._held.peak_vectors[self._marked])
        apart = np.hypot(xs - x, ys - y) / self._sky.screen_pixel
        return int(self._marked[apart.argmin()]) if (apart <= CLICK_PIXELS).any() else None

    @property
    def account(self) -> str:
        """What is drawn, and what is left out."""
        said = []
        if self._in_view > MOST_MARKS:
            said.append(f"The {MOST_MARKS} highest of {self._in_view:,} in view are marked.")
        if self._overlay:
            said.append(f"Squares: {self._overlay.account}.")
        if self._thinning > 1:
            said.append(f"One in {self._thinning} is drawn; zoom in for all.")
        return " ".join(said)
