"""Counts and statistics, as plots that can be hovered and zoomed."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from bokeh.layouts import column, row
from bokeh.models import ColumnDataSource, HoverTool, LogScale
from bokeh.plotting import figure

from massdist.store.run import Run
from massdist.views import choices, cosmology_findings, sections
from massdist.views.dashboard.widgets import Address, words
from massdist.views.figures import canvas, counts
from massdist.views.figures.statistics import SETS, TITLES, bin_places
from massdist.views.markup import cell_text, heading

SCALES = {"linear": "linear", "log": "logarithmic"}
BLUES = ("#6aa9e0", "#1b4f8f", "#8a6fc2", "#4a2f82")
FLOOR = 0.5  # where a band that reaches zero ends, on a logarithmic axis


def _plot(name: str, x: str, y: str, scale: str) -> Any:
    plot = figure(
        name=name,
        width=1000,
        height=460,
        x_axis_label=x,
        y_axis_label=y,
        y_axis_type=scale,
        tools="pan,wheel_zoom,box_zoom,reset,save",
        active_scroll="wheel_zoom",
    )
    plot.toolbar.logo, plot.axis.axis_label_text_font_style = None, "normal"
    return plot


def _band(plot: Any, x: Any, low: Any, high: Any, label: str, colour: str, scale: str) -> None:
    limits = np.array([low, high], float)
    limits = np.maximum(limits, FLOOR) if scale == "log" else limits
    plot.varea(np.asarray(x), *limits, color=colour, alpha=0.25, legend_label=label)
    plot.segment(np.asarray(x), limits[0], np.asarray(x), limits[1], color=colour, alpha=0.3)


def _visible(plot: Any, values: Any) -> np.ndarray:
    values = np.asarray(values, float)
    return np.where(values > 0, values, np.nan) if isinstance(plot.y_scale, LogScale) else values


def _line(plot: Any, x: Any, y: Any, label: str, colour: str, **style: Any) -> None:
    plot.line(np.asarray(x), _visible(plot, y), color=colour, legend_label=label, **style)


def _points(plot: Any, x: Any, y: Any, table: pd.DataFrame, label: str, scale: str) -> None:
    """With any jackknife errors. Hovering over one shows its row of `table`."""
    x, y = np.asarray(x), _visible(plot, y)
    if "jackknife_error" in table:
        error = table.jackknife_error.to_numpy(float)
        low = np.maximum(y - error, FLOOR) if scale == "log" else y - error
        plot.segment(x, low, x, y + error, color=canvas.INK)
    plot.scatter(x, y, color=canvas.INK, size=6, legend_label=label)
    table = table.dropna(axis="columns", how="all")
    texts = {f"c{n}": [cell_text(c, v) for v in table[c].tolist()] for n, c in enumerate(table)}
    edges = (x[1:] + x[:-1]) / 2 if len(x) > 1 else np.empty(0)
    reach = np.ptp(x) / len(x) / 2 or 0.1
    strips = ColumnDataSource(
        texts | {"x0": np.r_[x[0] - reach, edges], "x1": np.r_[edges, x[-1] + reach]}
    )
    sensor = plot.vstrip(
        x0="x0", x1="x1", source=strips, alpha=0, hover_alpha=0.08, color=canvas.INK
    )
    tips = [(heading(name), f"@c{n}") for n, name in enumerate(table)]
    plot.add_tools(
        HoverTool(renderers=[sensor], tooltips=tips, point_policy="follow_mouse", visible=False)
    )
    plot.legend.click_policy = "hide"


def counts_plot(run: Run, table: pd.DataFrame, method: str, scale: str) -> Any:
    plot = _plot("counts", counts.threshold_label(run, method), "Peaks above the threshold", scale)
    if method == "snr":
        _line(plot, table.snr, table.b_count, "B mode", counts.B_MODE)
        _line(plot, table.snr, table.noise_count, "Noise alone", canvas.MUTED, line_dash="dashed")
        shown = table.filter(["snr", "count", "jackknife_error", "b_count", "noise_count"])
        _points(plot=plot, x=table.snr, y=table["count"], table=shown, label="E mode", scale=scale)
        return plot
    bands = counts.bands_of(table)
    for band, colour in zip(bands, itertools.cycle(BLUES)):
        _band(
            plot=plot,
            x=band.threshold,
            low=band.lower,
            high=band.upper,
            label=counts.band_label(band),
            colour=colour,
            scale=scale,
        )
    if (widest := bands[0]).true_count.notna().any():
        _line(plot, widest.threshold, widest.true_count, "Truth", counts.TRUTH)
    # Where the field's band reaches zero, its median measures nothing.
    count = widest["count"].where((widest.lower > 0) | (method != "field"))
    names = ["threshold", "count", "confidence", "lower", "upper", "true_count", "label"]
    shown = widest.assign(count=count).filter(names + ["jackknife_error"] * (method != "field"))
    _points(
        plot=plot,
        x=widest.threshold,
        y=count,
        table=shown,
        label="MAP" if method == "hpd" else "Median sample",
        scale=scale,
    )
    return plot


def counts_pane(run: Run, address: Address, case: str) -> Any:
    def draw() -> None:
        table = choices.counts_table(
            run, int(where.value) if where.value != "all" else None, case, method.value
        )
        if table.empty:
            body.children = [words(sections.note("There are no such counts here."))]
            return
        labels = sections.glossary(table.label) if "label" in table else ""
        body.children = [
            counts_plot(run, table, method.value, scale.value),
            words(sections.counts(table), labels, width=900),
        ]

    names = dict.fromkeys([*choices.leading_statistics(run, case), *choices.statistics_of(run)])
    patches = choices.finished_patches(run, case).patch if choices.is_survey(run) else []
    method = address.select("method", "Counts", {n: choices.STATISTICS[n] for n in names}, draw)
    where = address.select(
        "of", "Of", {"all": "The whole survey"} | {str(n): f"Patch {n}" for n in patches}, draw
    )
    scale, body = address.select("scale", "Scale", SCALES, draw), column()
    draw()
    return column(row(method, where, scale), body)


def statistics_plot(rows: pd.DataFrame, mocks: pd.DataFrame, scale: str) -> Any:
    plot = _plot("statistics", "S/N", TITLES[rows.measure.iloc[0]], scale)
    x = bin_places(rows)
    _band(
        plot=plot,
        x=x,
        low=rows.noise - rows.noise_error,
        high=rows.noise + rows.noise_error,
        label="Noise alone",
        colour=canvas.MUTED,
        scale=scale,
    )
    for colour, (name, own) in zip(SETS, mocks.groupby("set"), strict=False):
        _band(
            plot=plot,
            x=x,
            low=own["mean"] - own["std"],
            high=own["mean"] + own["std"],
            label=f"Mocks: {name}",
            colour=colour,
            scale=scale,
        )
    _line(plot, x, rows.b_mode, "B mode", counts.B_MODE)
    shown = rows[["low", "high", "value", "jackknife_error", "b_mode", "noise", "noise_error"]]
    _points(
        plot=plot, x=x, y=rows.value, table=shown, label="E mode, with jackknife error", scale=scale
    )
    return plot


def statistics_pane(run: Run, address: Address) -> Any:
    table, mocks = run.table("survey_statistics"), choices.current_mocks(run)

    def draw() -> None:
        rows, own = (
            each[
                (each.case == case.value)
                & (each["filter"] == band.value)
                & (each.measure == measure.value)
            ]
            for each in (table, mocks)
        )
        body.children = [statistics_plot(rows, own, scale.value), tests]

    case = address.select("sample", "Galaxies", {n: n for n in table.case.unique()}, draw)
    band = address.select("filter", "Filter", {n: n for n in table["filter"].unique()}, draw)
    measure = address.select(
        "measure", "Measure", {n: t for n, t in TITLES.items() if n in set(table.measure)}, draw
    )
    scale, body = address.select("axis", "Scale", SCALES, draw), column()
    found = [*cosmology_findings.constraints(run), *cosmology_findings.set_tests(run)]
    tests = words(*map(sections.finding, found), width=900)
    draw()
    return column(row(case, band, measure, scale), body)
