"""Each filter's statistics, beside the B mode, the null and any mocks."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from massdist.errors import one_of
from massdist.store.run import Run
from massdist.views import choices, counted
from massdist.views.figures import canvas
from massdist.views.figures.counts import B_MODE

MOST_FILTERS = 8
OWN_ENTRIES = 3  # in the legend: the E mode, the B mode and the noise
SETS = ("#2465b0", "#d55e00", "#cc79a7", "#e69f00")


def plot_statistics(run: Run, case: str | None = None, *, measure: str = "peaks") -> Figure:
    """One measure of the filtered maps against S/N, beside its B mode, noise and any mocks.

    Parameters
    ----------
    run : Run
        A run that was made with `statistics.filters`.
    case : str, optional
        By default the first four cases are drawn, each in a column of its own.
    measure : {"peaks", "minima", "pdf", "l1", "v0", "v1", "v2"}
        What is measured. It must be among the run's `statistics.measures`.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each filter. Its bands are one standard deviation of the nulls and the mocks.
    """
    if not (measures := counted.measures_of(run)):
        return canvas.message("There are no statistics: set statistics.filters.")
    one_of("measure", measure, measures)
    cases = run.cases[:4] if case is None else [one_of("case", case, run.cases)]
    table = pd.concat([counted.statistics_table(run, each, measure) for each in cases])
    pairs = [(name, each) for name in table["filter"].unique()[:MOST_FILTERS] for each in cases]
    columns = len(cases) if len(cases) > 1 else min(len(pairs), 3)
    size, margins = (8.4 / max(columns, 2) - 0.3, 2.0), (0.8, 0.5, 0.1, 0.3)
    mocks = choices.current_mocks(run, measure=measure)
    legend_columns = 2 if columns == 1 else 4
    entries = OWN_ENTRIES + min(mocks["set"].nunique(), len(SETS))
    figure, panels = canvas.panels(
        -(-len(pairs) // columns),
        columns,
        size,
        margins,
        count=len(pairs),
        footer=canvas.legend_height(entries, legend_columns),
    )
    for (name, each), axes in zip(pairs, panels, strict=True):
        _draw(
            axes, *(rows[(rows["filter"] == name) & (rows.case == each)] for rows in (table, mocks))
        )
        canvas.title(axes, counted.filter_words(name).removeprefix("the "), each)
        canvas.axis_labels(axes, "S/N", counted.MEASURE_LABELS[measure])
    canvas.legend(figure, panels[0].get_legend_handles_labels()[0], legend_columns)
    return figure


def bin_places(rows: pd.DataFrame) -> np.ndarray:
    """Each bin's middle; or for Minkowski's, which have no top, its level."""
    return np.where(np.isfinite(rows.high), (rows.low + rows.high) / 2, rows.low)


def _draw(axes: Axes, rows: pd.DataFrame, mocks: pd.DataFrame) -> None:
    x = bin_places(rows)
    low, high = rows.noise - rows.noise_error, rows.noise + rows.noise_error
    axes.fill_between(x, low, high, color=canvas.UNOBSERVED, alpha=0.6, lw=0, label="Noise alone")
    for colour, (name, own) in zip(SETS, mocks.groupby("set"), strict=False):
        low, high = own["mean"] - own["std"], own["mean"] + own["std"]
        axes.fill_between(x, low, high, color=colour, alpha=0.35, lw=0, label=f"Mocks: {name}")
    axes.plot(x, rows.b_mode, color=B_MODE, lw=0.9, label="B mode")
    axes.vlines(x, rows.value - rows.error, rows.value + rows.error, canvas.INK, lw=0.8)
    axes.plot(
        x,
        rows.value,
        "o",
        color=canvas.INK,
        ms=2.5,
        label=f"E mode, with {counted.error_words(rows)}",
    )
    if rows.measure.isin(["peaks", "minima"]).any():
        axes.set_yscale("symlog", linthresh=1, linscale=0.4)
        axes.set_ylim(0, None)
        axes.yaxis.set_major_formatter(lambda value, _: canvas.number(value))
    axes.spines[["top", "right"]].set_visible(False)
