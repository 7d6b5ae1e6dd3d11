"""The checks' p-values, each beside the limit at which it would fail."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from massdist.views.figures import canvas

SMALLEST, FAILED = 1e-6, "#c62828"  # a smaller p-value is drawn as an arrow at the axis's end
ROW, LETTER, LONGEST_NAME = 0.3, 0.07, 48  # inches, inches and letters


def checks_figure(rows: pd.DataFrame) -> Figure:
    """From rows of the `checks` table. Each check has a line, on which each case has a point."""
    names, cases = list(dict.fromkeys(rows.check)), list(dict.fromkeys(rows.case))
    labels = [name[:LONGEST_NAME] for name in names]
    figure, (axes,) = canvas.panels(
        rows=1,
        cols=1,
        size=(5.5, ROW * len(names) * (1 + 0.1 * (len(cases) - 1))),
        margins=(0.3 + LETTER * max(map(len, labels)), 0.55, 0.3, 0.1),
        footer=canvas.legend_height(len(cases) + 2, 5),
    )
    colours = [canvas.INK, *colormaps["viridis"](np.linspace(0.25, 0.9, len(cases) - 1))]
    step = 0.7 / len(cases)
    for number, (case, colour) in enumerate(zip(cases, colours, strict=True)):
        own = rows[rows.case == case]
        y = own.check.map(names.index).to_numpy() + step * (number - (len(cases) - 1) / 2)
        x, beyond = np.maximum(own.p_value, SMALLEST), own.p_value < SMALLEST
        axes.vlines(own.p_limit, y - step / 2, y + step / 2, FAILED, lw=1.2, label="Limit")
        axes.plot(x[~beyond], y[~beyond], "o", color=colour, ms=4.5, label=case)
        axes.plot(x[beyond], y[beyond], ">", color=colour, ms=5.5)
        if (failed := ~own.passed).any():
            axes.plot(x[failed], y[failed], "o", mfc="none", mec=FAILED, ms=11, label="Failed")
    axes.set(xscale="log", xlim=(1.5, SMALLEST / 2), ylim=(len(names) - 0.5, -0.5))
    axes.set_yticks(range(len(names)), labels, parse_math=False)
    axes.minorticks_off()
    axes.grid(axis="y", color=canvas.RULE, lw=0.6)
    axes.set_axisbelow(True)
    canvas.axis_labels(axes, "p-value", "")
    entries, words = axes.get_legend_handles_labels()
    canvas.legend(figure, list(dict(zip(words, entries, strict=True)).values()), 5)
    return figure
