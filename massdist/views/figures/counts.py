"""The cumulative peak statistic with its bands, and S/N counts beside their nulls."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from PIL.Image import Image

from massdist.errors import one_of
from massdist.store.run import Run
from massdist.views import choices, counted
from massdist.views.figures import canvas

SCALES = ("linear", "log")
TRUTH, B_MODE, EDGE = "#d55e00", "#009e73", "#2465b0"
# By (lower_clipped, upper_clipped): the colour and meaning of a shaded range of thresholds.
CLIPPED = {
    (True, False): ("#fdf5e0", "lower bound clipped"),
    (False, True): ("#e3f2df", "upper bound clipped"),
    (True, True): ("#ebe8ee", "both bounds clipped"),
}


def plot_counts(
    run: Run, patch: int | None = None, case: str | None = None, *, method: str = "hpd"
) -> Figure:
    """The number of peaks above each threshold, on a linear and on a logarithmic axis.

    Parameters
    ----------
    run : Run
        The run to draw.
    patch : int, optional
        A patch's number. By default, the counts are those of the whole survey.
    case : str, optional
        By default every case is drawn, each in a row of its own.
    method : {"hpd", "field", "posterior", "snr"}
        Which peaks are counted. "hpd" counts those of the MAP, with the paper's bounds. "field"
        gives the true counts, from the field posterior. "posterior" counts those of the sparse
        posterior's samples. "snr" counts those of the S/N map, beside the B mode and pure noise.

    Returns
    -------
    matplotlib.figure.Figure
        The counts, with a band for each interval.

    Examples
    --------
    >>> run = md.open_run("results")
    >>> md.plot_counts(run, method="snr").savefig("counts.pdf")
    """
    one_of("method", method, choices.statistics_of(run))
    cases = choices.cases_of(run, case)
    return _figure(run, patch, [(name, method, scale) for name in cases for scale in SCALES])


@lru_cache(maxsize=8)
def leading_image(run: Run, case: str) -> Image:
    """The counts that are worth showing unasked. The report and `peak_counts.png` share it."""
    methods = choices.leading_statistics(run, case)
    if methods == ["field", "snr"]:
        return canvas.image_of(
            _figure(run, None, [(case, "field", "linear"), (case, "snr", "log")])
        )
    return canvas.image_of(
        _figure(run, None, [(case, m, scale) for m in methods for scale in SCALES])
    )


def _figure(run: Run, patch: int | None, panels: Sequence[tuple[str, str, str]]) -> Figure:
    """A panel for each (case, method, scale), in two columns."""
    tables = [counted.counts_table(run, patch, case, method) for case, method, _ in panels]
    if all(table.empty for table in tables):
        why = "no patch here has a map" if run.finished else "the run has not finished"
        return canvas.message(f"There are no peak counts: {why}.")
    figure, cells = canvas.panels(len(panels) // 2, 2, (4.5, 3.0), (0.85, 0.6, 0.15, 0.55))
    for number, ((case, method, scale), table) in enumerate(zip(panels, tables, strict=True)):
        axes = cells[number]
        if table.empty:
            canvas.say(axes, f"Case {case} has no such counts.")
            continue
        (_draw_nulls if method == "snr" else _draw_bounds)(axes, table)
        canvas.axis_labels(axes, counted.threshold_label(run, method), counted.COUNTS_LABEL)
        _scale(axes, table, scale)
        place = ", ".join(filter(None, [choices.place_name(run, patch, case), _extent(table)]))
        if "partial" in table and table.partial.any():
            place += ". Partial: failed patches left out"
        canvas.title(axes, f"{counted.what_is_counted(run, method, table)}\n{place}")
        if number % 2 == 0 or panels[number - 1][1] != method:
            axes.legend(
                loc="upper right",
                fontsize=8,
                edgecolor="none",
                framealpha=0.85,
                labelcolor=canvas.INK,
            )
    return figure


def _extent(table: pd.DataFrame) -> str:
    if "patches" not in table:
        return ""
    patches, area = table.patches.iloc[0], table.area_deg2.iloc[0]
    parts = [f"{patches:,} patches"] if patches > 1 else []
    if pd.notna(area):
        parts.append(f"{area:,.0f} deg²" if area >= 100 else f"{area:.3g} deg²")
    return ", ".join(parts)


def _edges(x: np.ndarray) -> np.ndarray:
    """The limits of the stretch of axis that belongs to each threshold."""
    if x.size == 1:
        return x[0] * np.array([0.9, 1.1])
    middles = (x[1:] + x[:-1]) / 2
    return np.concatenate([[2 * x[0] - middles[0]], middles, [2 * x[-1] - middles[-1]]])


def _runs(flags: np.ndarray) -> np.ndarray:
    """The (start, stop) of each run of true values."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def band_label(band: pd.DataFrame) -> str:
    """As in "99% hpd: conservative, in part vacuous". No label of any threshold is left out."""
    first, *others = band.label.value_counts().index
    caveat = f", in part {' or '.join(others)}" if others else ""
    return f"{choices.percent(band.confidence.iloc[0])} {band.method.iloc[0]}: {first}{caveat}"


def count_label(band: pd.DataFrame) -> str:
    return "MAP" if band.method.iloc[0].startswith("hpd") else "Median sample"


def bands_of(table: pd.DataFrame) -> list[pd.DataFrame]:
    """Widest first."""
    groups = [band for _, band in table.groupby(["method", "confidence"])]
    return sorted(groups, key=lambda band: (band.method.iloc[0], -band.confidence.iloc[0]))


def _draw_bounds(axes: Axes, table: pd.DataFrame) -> None:
    bands = bands_of(table)
    widest, edges = bands[0], _edges(bands[0].threshold.to_numpy())
    if widest["count"].notna().any():
        _draw_count(axes, widest.threshold, widest, count_label(widest))
    if widest.true_count.notna().any():
        axes.plot(
            widest.threshold,
            widest.true_count,
            "x",
            color=TRUTH,
            mew=1.1,
            ms=5,
            label="Truth",
            zorder=4,
        )
    _draw_bands(axes, bands, edges)
    confidence = choices.percent(widest.confidence.iloc[0])
    somewhere = " in some patch" if "patches" in table and table.patches.max() > 1 else ""
    for (lower, upper), (colour, meaning) in CLIPPED.items():
        flags = (widest.lower_clipped == lower) & (widest.upper_clipped == upper)
        label = f"{confidence} {meaning}{somewhere}"
        _shade(axes, edges, flags, label, facecolor=colour, zorder=0)
    vacuous = widest.label == "vacuous"
    _shade(
        axes,
        edges,
        vacuous,
        f"{confidence} vacuous: the bounds say nothing",
        fill=False,
        hatch="//",
        edgecolor="#b9bfc9",
        zorder=1.5,
    )
    axes.set_xlim(edges[0], edges[-1])


def _draw_bands(axes: Axes, bands: list[pd.DataFrame], edges: np.ndarray) -> None:
    """Widest first. Lesser `hpd` bands would all but hide the widest, so they are only edged."""
    edged = [index > 0 and band.method.iloc[0] == "hpd" for index, band in enumerate(bands)]
    fills = iter(colormaps["Blues"](np.linspace(0.24, 0.46, edged.count(False))))
    for band, only_edged in zip(bands, edged, strict=True):
        style: dict[str, Any] = {"facecolor": "none", "edgecolor": EDGE, "ls": ":", "lw": 0.9}
        if not only_edged:
            style = {"facecolor": next(fills), "lw": 0}
        x = band.threshold if len(band) > 1 else edges
        axes.fill_between(x, band.lower, band.upper, label=band_label(band), **style)


def _shade(axes: Axes, edges: np.ndarray, flags: pd.Series, label: str, **style: Any) -> None:
    for index, (start, stop) in enumerate(_runs(flags.to_numpy(bool))):
        axes.axvspan(edges[start], edges[stop], lw=0, label="" if index else label, **style)


def _draw_count(axes: Axes, x: pd.Series, table: pd.DataFrame, label: str) -> None:
    if table.error.notna().any():
        label += f", with {counted.error_words(table)}"
        count, error = table["count"], table.error
        axes.vlines(x, count - error, count + error, canvas.INK, lw=0.9, zorder=3)
    axes.plot(x, table["count"], "-o", color=canvas.INK, lw=1.3, ms=3, label=label, zorder=3)


def _draw_nulls(axes: Axes, table: pd.DataFrame) -> None:
    _draw_count(axes, table.snr, table, "E mode")
    axes.plot(table.snr, table.b_count, "-s", color=B_MODE, lw=1.2, ms=3, label="B mode")
    axes.plot(table.snr, table.noise_count, "--", color=canvas.MUTED, lw=1.2, label="Noise alone")


def _scale(axes: Axes, table: pd.DataFrame, scale: str) -> None:
    drawn = ["count", "upper", "true_count", "b_count", "noise_count"]
    values = table[table.columns.intersection(drawn)].to_numpy(float, na_value=np.nan)
    top = np.nanmax(np.append(values, table["count"] + table.error), initial=1)
    if scale == "linear":
        # The legend needs room above curves that do not fall away beneath it.
        late = np.nanmax(values[len(values) // 3 :], initial=0)
        axes.set_ylim(0, max(1.05 * top, 1.75 * late))
        axes.yaxis.set_major_locator(MaxNLocator(8, steps=canvas.STEPS, integer=True))
    else:
        bottom = 0.7 * max(np.nanmin(np.append(values, table.get("lower", []))), 1)
        axes.set_ylim(bottom, max(2 * top, 4 * bottom))  # first, as every count may be zero
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1,) if top > 1000 * bottom else (1, 2, 5)))
        axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(lambda value, _: _short(value))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color=canvas.RULE, lw=0.5)
    axes.set_axisbelow(True)


def _short(value: float) -> str:
    return f"{value / 1e6:g}M" if value >= 1e6 else f"{value:,.0f}"
