"""The catalogue's completeness and purity."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from massdist.errors import one_of
from massdist.store.run import Run
from massdist.views.cosmology_findings import LEAST_HALOS
from massdist.views.figures import canvas

HIGHEST_DRAWN = 10**15.25  # the last bin has no top to speak of


def plot_selection(run: Run, case: str | None = None) -> Figure:
    """The completeness against mass at each redshift, and the purity against S/N.

    Parameters
    ----------
    run : Run
        A run whose sources have redshifts, and that has been through `calibrate`.
    case : str, optional
        By default, the first that has a selection function.

    Returns
    -------
    matplotlib.figure.Figure
        The two plots, side by side.
    """
    rows = run.table("selection")
    if rows.empty:
        return canvas.message("There is no selection function: run massdist calibrate.")
    case = one_of("case", case or rows.case.iloc[0], list(rows.case.unique()))
    rows, purity = rows[rows.case == case], run.table("purity", case=case)
    depths = list(rows[rows.halos >= LEAST_HALOS].groupby(["z_low", "z_high"]))
    figure, (left, right) = canvas.panels(
        1, 2, (3.5, 2.6), (0.7, 0.55, 0.15, 0.35), footer=canvas.legend_height(len(depths) + 1, 4)
    )
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(depths)))
    for ((low, high), own), colour in zip(depths, colours, strict=True):
        left.errorbar(
            np.sqrt(own.mass_low * np.minimum(own.mass_high, HIGHEST_DRAWN)),
            own.completeness,
            own.completeness_error,
            color=colour,
            marker="o",
            ms=3,
            lw=1.1,
            label=f"z from {low:g} to {high:g}",
        )
    left.axhline(
        rows.completeness_by_chance.iloc[0], color=canvas.MUTED, ls=":", label="By chance, at most"
    )
    left.set(xscale="log", xlim=(1e13, HIGHEST_DRAWN))
    canvas.title(left, "Completeness", f"peaks above S/N {run.settings['peaks']['snr_floor']:g}")
    canvas.axis_labels(left, "M200c (M☉)", "Share of the halos")

    right.errorbar(
        purity.snr, purity.purity, purity.purity_error, color=canvas.INK, marker="o", ms=3
    )
    right.plot(purity.snr, purity.purity_by_chance, color=canvas.MUTED, ls=":")
    canvas.title(right, "Purity", "halos of 1e14 M☉ or more")
    canvas.axis_labels(right, "S/N above", "Share of the peaks")
    for axes in (left, right):
        axes.set_ylim(0, 1.03)
        axes.spines[["top", "right"]].set_visible(False)
    canvas.legend(figure, left.get_legend_handles_labels()[0], 4)
    return figure
