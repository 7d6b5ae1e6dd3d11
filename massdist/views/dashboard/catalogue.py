"""Peaks and their regions on the sky, the table that they are linked to, and the user's overlay."""

import re
from typing import Any
from urllib.parse import urlencode

import numpy as np
import pandas as pd
from bokeh.events import Tap
from bokeh.layouts import column, row
from bokeh.models import (
    Button,
    Checkbox,
    ColumnDataSource,
    DataTable,
    HoverTool,
    NumericInput,
    StringFormatter,
    TableColumn,
    TextInput,
)

from massdist.inputs.catalogues.positions import Positions
from massdist.sky import healpix
from massdist.sky.healpix import Floats
from massdist.views import choices, sections
from massdist.views.dashboard.holdings import Holdings
from massdist.views.dashboard.sky import SkyPane
from massdist.views.dashboard.viewport import WIDTH, Viewport
from massdist.views.dashboard.widgets import Address, words
from massdist.views.figures import canvas
from massdist.views.figures.marks import COLOURS
from massdist.views.markup import Html, cell_text, heading, join, tag

MOST_ROWS, MOST_MARKS, MOST_OVERLAID, MOST_LABELS = 300, 150, 3000, 30
PANE, CLICK_PIXELS, CLOSE_UP_LENGTHS = 470, 12, 20
OVERLAY, CHOSEN = "#ff5cf0", "#3fd8ff"


def _source(name: str, columns: str) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns.split()}, name=name)


def _texts(values: pd.Series) -> list[str]:
    return [cell_text(str(values.name), value) for value in values.tolist()]


def parsed_position(text: str) -> tuple[float, float] | None:
    """In degrees. A sexagesimal RA is in hours, unless it is marked otherwise."""
    parts = re.sub(r"[,:hdms°′″'\"]", " ", text.replace("−", "-")).split()
    try:
        numbers = np.array(parts, float)
    except ValueError:
        return None
    if len(parts) not in (2, 6) or not np.isfinite(numbers).all():
        return None
    first, second = np.abs(numbers).reshape(2, -1) @ [1, 1 / 60, 1 / 3600][: len(parts) // 2]
    signs = [-1 if parts[n].startswith("-") else 1 for n in (0, len(parts) // 2)]
    unit = re.match(r"\s*[-+\d.]*\s*([hd°]?)", text)[1]  # type: ignore[index]
    if unit == "h" or (len(parts) == 6 and not unit):
        return (15 * first, signs[1] * second) if first < 24 else None
    return signs[0] * first, signs[1] * second


class CataloguePane:
    def __init__(
        self, sky: SkyPane, address: Address, held: Holdings, overlay: Positions | None
    ) -> None:
        self._sky, self._address, self._held = sky, address, held
        self._overlay = overlay if held.atlas.has_sky else None
        self._overlaid = (
            healpix.unit_vectors(overlay.ra, overlay.dec) if overlay else np.empty((0, 3))
        )
        self._marks = _source("marks", "x y name snr colour")
        self._others = _source("overlay", "x y name label")
        self._regions = _source("regions", "xs ys colour dash")
        self._failed = _source("failed", "x y name")
        self._draw_on(sky.plot)
        self._marked = self._listed = self._passing = self._ranked = np.empty(0, int)
        self._chosen: int | None = None
        self._thinning = 1
        self._visible, self._seen, self._matching, self._read = np.empty(0, bool), 0, 0, False

        self._least = address.bind(
            "snr",
            NumericInput(title="S/N from", mode="float", width=70, value=address.number("snr")),
            self._filter,
        )
        self._named = address.bind(
            "named",
            TextInput(title="Name has", width=100, value=address.get("named")),
            self._filter,
        )
        self._shown = ["name", *held.place, "snr", "kappa_smooth", "noise_peaks"]
        orders = {
            f"{sign}{name}": f"{heading(name)} {arrow}"
            for name in dict.fromkeys(["snr", *self._shown])
            for sign, arrow in (("-", "▼"), ("", "▲"))
        }
        self._order = address.select("sort", "Sort by", orders, self._filter)
        self._in_view = address.bind(
            "inview",
            Checkbox(label="In view", align="end", active=address.get("inview") == "True"),
            self._list,
            "active",
        )
        self._rows = _source("rows", " ".join(self._shown))
        self._rows.selected.on_change("indices", self._row_clicked)
        self._table = DataTable(
            source=self._rows,
            columns=[*map(self._column, self._shown)],
            width=PANE,
            height=310,
            index_position=None,
            sortable=False,
            reorderable=False,
            autosize_mode="none",
        )
        self._caption = words(name="caption", width=PANE)
        self._details = words(name="details", width=PANE)
        search = TextInput(
            name="search",
            title="Go to",
            width=200,
            placeholder="RA Dec, or a name" if held.atlas.has_sky else "Column row, or a name",
        )
        search.on_event("value_submit", lambda event: self._search(event.value))
        whole = Button(label="Show all", align="end")
        whole.on_click(lambda: sky.go_to(held.whole()))
        self.tools = row(search, whole)
        filters = row(self._least, self._named, self._order, self._in_view)
        self.layout = column(filters, self._table, self._caption, self._details)
        sky.watchers.append(self._view_changed)

    @staticmethod
    def _column(name: str) -> TableColumn:
        style = StringFormatter(text_align="left" if name == "name" else "right")
        width = {"name": 148, "snr": 52, "kappa_smooth": 54}.get(name, 67)
        title = {"kappa_smooth": "κ", "noise_peaks": "By noise"}.get(name, heading(name))
        return TableColumn(field=name, title=title, width=width, formatter=style)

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
            source=self._marks,
            line_color=canvas.INK,
            line_width=2.6,
            line_alpha=0.6,
            **diamond,
        )
        marks = plot.scatter(source=self._marks, line_color="colour", **diamond)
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
        plot.on_event(Tap, self._sky_clicked)

    def _filter(self) -> None:
        if not self._read:  # the first view will do it
            return
        peaks, name = self._held.peaks, self._order.value.lstrip("-")
        passing = np.ones(len(peaks), bool)
        if self._least.value is not None:
            passing &= peaks.snr.to_numpy() >= self._least.value
        if text := self._named.value.strip():
            passing &= peaks.name.str.contains(text, case=False, regex=False).to_numpy(bool)
        self._passing = self._held.by_height[passing[self._held.by_height]]
        self._ranked = self._passing
        if self._order.value != "-snr":
            rising = self._order.value == name
            self._ranked = peaks[name][passing].sort_values(ascending=rising).index.to_numpy()
        self._mark()
        self._list()

    def _view_changed(self) -> None:
        self._visible = np.zeros(len(self._held.peaks), bool)
        self._visible[self._sky.view.holds(self._held.peak_vectors)] = True
        self._draw_others()
        if not self._read:
            self._read = True
            self._chosen = self._peak_named(self._address.get("peak"))
            self._describe()
            self._filter()
        else:
            self._mark()
            self._list() if self._in_view.active else self._explain()

    def _place(self, source: ColumnDataSource, vectors: Floats, **columns: Any) -> None:
        x, y = self._sky.places(vectors)
        source.data = {"x": x, "y": y, **columns}

    def _mark(self) -> None:
        held, seen = self._held, self._passing[self._visible[self._passing]]
        self._marked, self._seen = self._with_chosen(seen[:MOST_MARKS]), len(seen)
        peaks = held.peaks.iloc[self._marked]
        colours = [CHOSEN if n == self._chosen else "white" for n in self._marked]
        self._place(
            self._marks,
            held.peak_vectors[self._marked],
            name=_texts(peaks.name),
            snr=_texts(peaks.snr),
            colour=colours,
        )
        regions = held.regions.iloc[self._sky.view.holds(held.region_vectors)]
        chosen = None if self._chosen is None else held.peaks.name[self._chosen]
        regions = regions[~choices.sprawling(regions) | (regions.name == chosen)]
        # Those of a wide view would be smaller than a pixel.
        regions = regions if len(regions) <= 2 * MOST_MARKS else regions[:0]
        corners = zip(*(regions[f"contour_{name}"] for name in held.place), strict=True)
        outlines = [
            self._sky.places(held.directions(*(np.append(c, c[:1]) for c in pair)))
            for pair in corners
        ]
        self._regions.data = {
            "xs": [x for x, _ in outlines],
            "ys": [y for _, y in outlines],
            "colour": [COLOURS[method] for method in regions.method],
            "dash": ["solid" if label in choices.TRUSTED else "dashed" for label in regions.label],
        }

    def _draw_others(self) -> None:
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

    def _with_chosen(self, peaks: np.ndarray) -> np.ndarray:
        return (
            peaks
            if self._chosen is None or self._chosen in peaks
            else np.append(self._chosen, peaks)
        )

    def _list(self) -> None:
        ranked = self._ranked[self._visible[self._ranked]] if self._in_view.active else self._ranked
        self._listed, self._matching = self._with_chosen(ranked[:MOST_ROWS]), len(ranked)
        rows = self._held.peaks.iloc[self._listed]
        self._rows.data = {name: _texts(rows[name]) for name in self._shown}
        # Bokeh repaints a table only if its view changes, which as many rows as before do not do.
        self._table.view.tags = self._listed.tolist()
        self._rows.selected.indices = np.flatnonzero(self._listed == self._chosen).tolist()
        self._explain()

    def _explain(self) -> None:
        said = (
            f"The first {MOST_ROWS} of " * (self._matching > MOST_ROWS)
            + f"{self._matching:,} peaks. "
        )
        said += f"The {MOST_MARKS} highest of {self._seen:,} in view are marked. " * (
            self._seen > MOST_MARKS
        )
        link = tag(
            "a", "Download all", href=f"peaks.csv?{urlencode({'case': self._held.atlas.case})}"
        )
        if not self._held.atlas.run.finished:
            said, link = "Peaks are listed when the run ends. ", Html()
        overlay = f" Squares: {self._overlay.account}." if self._overlay else ""
        overlay += f" One in {self._thinning} is drawn; zoom in for all." * (self._thinning > 1)
        self._caption.text = sections.note(said, link, overlay)

    def _describe(self) -> None:
        if self._chosen is None:
            self._details.text = sections.note(
                "Drag the sky to pan, and turn the wheel to zoom. Diamonds are peaks: click one, "
                "or a row, to see it close up. Outlines hold the true peak, at each confidence; "
                "a dashed one is not calibrated."
            )
            return
        (peak,) = self._held.peaks.iloc[[self._chosen]].to_dict("records")
        regions = self._held.regions[self._held.regions.name == peak["name"]]
        self._details.text = join(
            [
                tag("h3", peak["name"]),
                sections.peak_facts(peak),
                sections.region_lines(regions),
            ]
        )

    def _close_up(self, vector: Floats) -> None:
        atlas = self._held.atlas
        smoothing = (atlas.done.smoothing_arcmin / atlas.done.pixel_arcmin.fillna(1)).median()
        width = CLOSE_UP_LENGTHS * smoothing * atlas.pixel_arcmin / 60
        self._sky.go_to(Viewport.about(vector, width))

    def _choose(self, peak: int) -> None:
        self._chosen = peak
        self._address.set(peak=self._held.peaks.name[peak])
        self._describe()
        self._list()
        self._close_up(self._held.peak_vectors[peak])

    def _row_clicked(self, _field: str, _old: list[int], rows: list[int]) -> None:
        if rows and rows[0] < len(self._listed) and self._listed[rows[0]] != self._chosen:
            self._choose(int(self._listed[rows[0]]))

    def _sky_clicked(self, event: Any) -> None:
        x, y = self._sky.places(self._held.peak_vectors[self._marked])
        apart = np.hypot(x - event.x, y - event.y) * WIDTH / self._sky.view.width
        if apart.min(initial=np.inf) <= CLICK_PIXELS:
            self._choose(int(self._marked[apart.argmin()]))

    def _peak_named(self, text: str) -> int | None:
        """The highest whose name holds that text."""
        if not text:
            return None
        peaks = self._held.peaks
        for found in (peaks.name == text, peaks.name.str.contains(text, case=False, regex=False)):
            if found.any():
                return int(peaks.snr[found].idxmax())
        return None

    def _search(self, text: str) -> None:
        text, names = text.strip(), self._overlay.names if self._overlay else np.empty(0, object)
        position = parsed_position(text)
        if position and (abs(position[1]) <= 90 or not self._held.atlas.has_sky):
            self._close_up(self._held.directions(*map(np.array, position)))
        elif text and text in names:
            self._close_up(self._overlaid[names == text][0])
        elif (peak := self._peak_named(text)) is not None:
            self._choose(peak)
        else:
            self._details.text = sections.note(
                f"Nothing is named “{text}”. Write a position as 150.1 2.3, or 10:00:24 +02:18:00."
            )
