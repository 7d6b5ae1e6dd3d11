"""Counts and statistics, as plots that can be hovered and zoomed."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from bokeh.layouts import column, row
from bokeh.models import ColumnDataSource, HoverTool, Title
from bokeh.plotting import figure

from massdist.store.run import Run
from massdist.views import choices, cosmology_findings, counted, findings, sections
from massdist.views.dashboard.address import Address
from massdist.views.dashboard.widgets import scrolling, words
from massdist.views.figures import canvas, counts
from massdist.views.figures.statistics import SETS, bin_places
from massdist.views.markup import cell_text, heading, join

SCALES = {"linear": "linear", "log": "logarithmic"}
BLUES = ("#6aa9e0", "#1b4f8f", "#8a6fc2", "#4a2f82")
ASIDE = 520  # pixels of the tables beside a plot
FAR_BELOW = 1e-9  # of the least value: where zero is put on a logarithmic axis, out of sight
FAINTEST = 1e-3  # of the least measured value: a model below that does not stretch the axis
NOT_ON_LOG = "Values of zero or less are not drawn, and bars that reach zero run off the bottom."


class Curves:
    """A plot that says what it is in `titles`. `measured` sets the foot of a logarithmic axis."""

    def __init__(
        self, name: str, titles: list[str], labels: tuple[str, str], scale: str, measured: Any
    ) -> None:
        self._is_log, positive = scale == "log", np.asarray(measured, float)
        self._least = positive[positive > 0].min() if (positive > 0).any() else 1.0
        self._drawn = [np.array([self._least])]
        self.plot = plot = figure(
            name=name,
            sizing_mode="stretch_both",
            x_axis_label=labels[0],
            y_axis_label=labels[1],
            y_axis_type=scale,
            tools="pan,wheel_zoom,box_zoom,reset,save",
            active_scroll="wheel_zoom",
        )
        plot.toolbar.logo, plot.axis.axis_label_text_font_style = None, "normal"
        for text in reversed([*titles[1:], *[NOT_ON_LOG] * self._is_log]):
            plot.add_layout(
                Title(text=text, text_font_style="normal", text_font_size="12px"), "above"
            )
        plot.add_layout(Title(text=titles[0], text_font_size="14px"), "above")

    def _points(self, values: Any) -> np.ndarray:
        self._drawn.append(values := np.asarray(values, float))
        return np.where(values > 0, values, np.nan) if self._is_log else values

    def _ends(self, values: Any) -> np.ndarray:
        """Of bars or bands."""
        self._drawn.append(values := np.asarray(values, float))
        return np.maximum(values, FAR_BELOW * self._least) if self._is_log else values

    def band(self, x: Any, low: Any, high: Any, label: str, colour: str) -> None:
        x, low, high = np.asarray(x), self._ends(low), self._ends(high)
        self.plot.varea(x, low, high, color=colour, alpha=0.25, legend_label=label)
        self.plot.segment(x, low, x, high, color=colour, alpha=0.3)

    def line(self, x: Any, y: Any, label: str, colour: str, **style: Any) -> None:
        self.plot.line(np.asarray(x), self._points(y), color=colour, legend_label=label, **style)

    def finished(self, x: Any, y: Any, table: pd.DataFrame, label: str) -> Any:
        """With the measured points and their errors. Hovering shows each one's row of `table`."""
        x, y, error = np.asarray(x), self._points(y), table.error.to_numpy(float)
        if np.isfinite(error).any():
            low, high = self._ends(y - error), self._ends(y + error)
            self.plot.segment(x, low, x, high, color=canvas.INK, name="bars")
        if np.isfinite(y).any():
            self.plot.scatter(x, y, color=canvas.INK, size=6, legend_label=label, name="points")
        self._add_hover(x, table.dropna(axis="columns", how="all"))
        self.plot.legend.update(click_policy="hide", background_fill_alpha=0.8)
        if self._is_log:
            drawn = np.concatenate(self._drawn)
            drawn = drawn[drawn > FAINTEST * self._least]
            self.plot.y_range.update(start=drawn.min() / 2, end=3 * drawn.max())
            if drawn.max() < 100 * drawn.min():  # where Bokeh's own ticks would be evenly spaced
                ticks = np.outer(10.0 ** np.arange(-9, 10), [1, 2, 5]).ravel().tolist()
                self.plot.yaxis.ticker = ticks
                self.plot.yaxis.major_label_overrides = {n: canvas.number(n) for n in ticks}
        return self.plot

    def _add_hover(self, x: np.ndarray, table: pd.DataFrame) -> None:
        texts = {
            f"c{number}": [_hover_text(table, name, value) for value in table[name].tolist()]
            for number, name in enumerate(table)
        }
        edges, reach = (x[1:] + x[:-1]) / 2, np.ptp(x) / len(x) / 2 or 0.1
        strips = texts | {"x0": np.r_[x[0] - reach, edges], "x1": np.r_[edges, x[-1] + reach]}
        sensor = self.plot.vstrip(
            x0="x0",
            x1="x1",
            source=ColumnDataSource(strips, name=f"{self.plot.name} hover"),
            alpha=0,
            hover_alpha=0.08,
            color=canvas.INK,
        )
        tips = [(heading(name), f"@c{number}") for number, name in enumerate(table)]
        self.plot.add_tools(
            HoverTool(renderers=[sensor], tooltips=tips, point_policy="follow_mouse", visible=False)
        )


def _hover_text(table: pd.DataFrame, name: str, value: object) -> str:
    """A count's error has the decimals that it has in the tables."""
    return cell_text("jackknife_error" if name == "error" and "count" in table else name, value)


def _with_error(label: str, table: pd.DataFrame) -> str:
    return f"{label}, with {counted.error_words(table)}" if table.error.notna().any() else label


def counts_plot(run: Run, table: pd.DataFrame, method: str, where: str, scale: str) -> Any:
    curves = Curves(
        name="counts",
        titles=[counted.what_is_counted(run, method, table), f"Case: {where}"],
        labels=(counted.threshold_label(run, method), counted.COUNTS_LABEL),
        scale=scale,
        measured=table["count"],
    )
    if method == "snr":
        curves.line(table.snr, table.b_count, "B mode", counts.B_MODE)
        curves.line(table.snr, table.noise_count, "Noise alone", canvas.MUTED, line_dash="dashed")
        shown = table[["snr", "count", "error", "b_count", "noise_count"]]
        return curves.finished(table.snr, table["count"], shown, _with_error("E mode", table))
    bands = counts.bands_of(table)
    for band, colour in zip(bands, itertools.cycle(BLUES)):
        curves.band(band.threshold, band.lower, band.upper, counts.band_label(band), colour)
    if (widest := bands[0]).true_count.notna().any():
        curves.line(widest.threshold, widest.true_count, "Truth", counts.TRUTH)
    names = ["threshold", "count", "error", "confidence", "lower", "upper", "true_count", "label"]
    label = _with_error(counts.count_label(widest), widest)
    return curves.finished(widest.threshold, widest["count"], widest[names], label)


def _pane(tools: list[Any], place: Any, aside: Any) -> Any:
    left = column(row(*tools), place, sizing_mode="stretch_both")
    return row(left, aside, sizing_mode="stretch_both")


def counts_pane(run: Run, address: Address, case: str) -> Any:
    def draw() -> None:
        patch = int(where.value) if where.value != "all" else None
        if (found := findings.counts_by(run, case, method.value, patch)) is None:
            place.children = [words(sections.note("There are no such counts here."))]
            aside.text = ""
            return
        table = counted.counts_table(run, patch, case, method.value)
        place.children = [counts_plot(run, table, method.value, found.case, scale.value)]
        aside.text = sections.finding(found)

    names = dict.fromkeys(choices.leading_statistics(run, case))
    names |= dict.fromkeys(choices.statistics_of(run) if case in choices.mapped_cases(run) else [])
    patches = choices.finished_patches(run, case).patch if choices.is_survey(run) else []
    method = address.select("method", "Counts", {n: choices.STATISTICS[n] for n in names}, draw)
    where = address.select(
        "of", "Of", {"all": "The whole survey"} | {str(n): f"Patch {n}" for n in patches}, draw
    )
    scale = address.select("scale", "Scale", SCALES, draw)
    place, aside = column(sizing_mode="stretch_both"), scrolling(width=ASIDE)
    draw()
    return _pane([method, where, scale], place, aside)


def statistics_plot(rows: pd.DataFrame, mocks: pd.DataFrame, where: str, scale: str) -> Any:
    measure, x = rows.measure.iloc[0], bin_places(rows)
    curves = Curves(
        name="statistics",
        titles=[
            f"{counted.MEASURES[measure]} · Case: {where}",
            counted.what_is_measured(measure, rows["filter"].iloc[0]),
        ],
        labels=("S/N", counted.MEASURE_LABELS[measure]),
        scale=scale,
        measured=rows.value,
    )
    spread = rows.noise_error
    curves.band(x, rows.noise - spread, rows.noise + spread, "Noise alone", canvas.MUTED)
    for colour, (name, own) in zip(SETS, mocks.groupby("set"), strict=False):
        curves.band(x, own["mean"] - own["std"], own["mean"] + own["std"], f"Mocks: {name}", colour)
    curves.line(x, rows.b_mode, "B mode", counts.B_MODE)
    shown = rows[["low", "high", "value", "error", "b_mode", "noise", "noise_error"]]
    return curves.finished(x, rows.value, shown, _with_error("E mode", rows))


def statistics_pane(run: Run, address: Address, case: str) -> Any:
    def draw() -> None:
        rows = counted.statistics_table(run, case, measure.value)
        mocks = choices.current_mocks(run, case=case, measure=measure.value)
        rows, mocks = (each[each["filter"] == band.value] for each in (rows, mocks))
        place.children = [statistics_plot(rows, mocks, choices.case_title(run, case), scale.value)]

    filters = run.table("survey_statistics", case=case)["filter"].unique()
    band = address.select("filter", "Filter", {name: name for name in filters}, draw)
    measures = {name: counted.MEASURES[name] for name in counted.measures_of(run)}
    measure = address.select("measure", "Measure", measures, draw)
    scale, place = address.select("axis", "Scale", SCALES, draw), column(sizing_mode="stretch_both")
    tests = join(map(sections.finding, cosmology_findings.set_tests(run, case)))
    draw()
    return _pane([band, measure, scale], place, scrolling(tests, width=ASIDE, visible=bool(tests)))
