"""The posterior of `constrain`, for each parameter and each pair."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter

from massdist.errors import one_of
from massdist.physics.parameters import symbol
from massdist.store.run import Run
from massdist.views.cosmology_findings import in_order
from massdist.views.figures import canvas

MOST_SHOWN, BINS, BLUR = 7, 40, 0.28  # the last in standard deviations, as Scott's rule has it
TICK_STEPS = (1, 1.5, 2, 2.5, 5, 10)
SHADES = ("#b9d0ec", "#2465b0")  # of the regions that hold 95% and 68%
LEFT, BOTTOM, TOP, GAP, LABEL_DROP = 0.75, 0.75, 0.4, 0.07, 0.5  # inches


def plot_constraints(run: Run, parameters: Sequence[str] | None = None) -> Figure:
    """A corner plot of what `constrain` found. The shades hold 68% and 95%.

    Parameters
    ----------
    run : Run
        A run that has been through `constrain`.
    parameters : list of str, optional
        Those to draw. By default, S8 and the first six.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each parameter, and one for each pair.
    """
    rows = run.table("constraints").set_index("parameter")
    if rows.empty:
        return canvas.message("There are no constraints: run massdist constrain.")
    known, samples = in_order(run), run.table("chains")
    names = [one_of("parameter", name, known) for name in parameters or known[:MOST_SHOWN]]
    side = min(2.0, 8.0 / len(names)) if len(names) > 1 else 3.0
    width, height = (edge + len(names) * (side + GAP) for edge in (LEFT + 0.1, BOTTOM + TOP))
    figure = canvas.Picture(figsize=(width, height), dpi=canvas.DPI, facecolor="white")
    for col, row in itertools.combinations_with_replacement(range(len(names)), 2):
        x, y = LEFT + col * (side + GAP), BOTTOM + (len(names) - 1 - row) * (side + GAP)
        axes = canvas.plain(figure.add_axes((x / width, y / height, side / width, side / height)))
        across, up = samples[names[col]], samples[names[row]]
        if row == col:
            _draw_one(axes, across, rows.loc[names[row]])
        else:
            _draw_pair(axes, across, up)
        _label(
            axes,
            side,
            names[col] if row == len(names) - 1 else "",
            names[row] if col == 0 < row else "",
        )
    words = f"{known[0]}: {rows.label[known[0]]}"
    figure.text(LEFT / width, 1 - 0.25 / height, words, size=canvas.NORMAL, color=canvas.MUTED)
    return figure


def _span(values: pd.Series) -> tuple[float, float]:
    """Nearly all the samples. It stops at a hard edge, so the blur is mirrored there."""
    low, high = np.quantile(values, [2e-4, 1 - 2e-4])
    return low, high


def _blur(values: pd.Series) -> float:
    """In bins."""
    return float(BLUR * values.std() * BINS / np.ptp(_span(values)))


def _middles(edges: np.ndarray) -> np.ndarray:
    """With both ends, so that a curve reaches them."""
    return np.r_[edges[0], (edges[:-1] + edges[1:]) / 2, edges[-1]]


def _draw_one(axes: Axes, values: pd.Series, row: pd.Series) -> None:
    counts, edges = np.histogram(values, BINS, _span(values))
    x = np.union1d(_middles(edges), [row.low, row.high])
    density = np.interp(
        x, _middles(edges)[1:-1], gaussian_filter(counts.astype(float), _blur(values))
    )
    axes.fill_between(x, density, where=(row.low <= x) & (x <= row.high), color=SHADES[0], lw=0)
    axes.plot(x, density, color=SHADES[1], lw=1.3)
    axes.set(xlim=edges[[0, -1]], ylim=(0, 1.08 * density.max()), yticks=[])


def _draw_pair(axes: Axes, across: pd.Series, up: pd.Series) -> None:
    counts, x, y = np.histogram2d(across, up, BINS, [_span(across), _span(up)])
    density = gaussian_filter(counts, (_blur(across), _blur(up)))
    # The levels are those that hold the samples themselves, so the blur does not widen them.
    order = np.argsort(-density, axis=None)
    held = np.cumsum(counts.ravel()[order]) / counts.sum()
    levels = density.ravel()[order][np.searchsorted(held, [0.954, 0.683])]
    padded = np.pad(density, 1, mode="edge").T
    for level, shade in zip(levels, SHADES, strict=True):
        axes.contourf(_middles(x), _middles(y), padded, [level, 2 * density.max()], colors=shade)
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=TICK_STEPS))


def _label(axes: Axes, side: float, below: str, beside: str) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=TICK_STEPS))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(lambda value, _: canvas.number(value))
    axes.tick_params(labelbottom=bool(below), labelleft=bool(beside))
    axes.tick_params("x", labelrotation=45)
    axes.xaxis.set_label_coords(0.5, -LABEL_DROP / side)
    canvas.axis_labels(axes, *(f"${symbol(name)}$" if name else "" for name in (below, beside)))
