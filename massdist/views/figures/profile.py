"""A halo's tangential and cross shear against radius, with its fit."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from massdist.errors import InputError
from massdist.inputs.names import listing
from massdist.store.run import Run
from massdist.store.schema import STACK_NAME
from massdist.views.figures import canvas
from massdist.views.halo_findings import mass_text

MODEL = "#c8481e"
LEAST_GALAXIES = 3  # in a ring that is drawn: with fewer, its noise would flatten all the others


def _profile(run: Run, name: str | None) -> tuple[str, pd.DataFrame]:
    profiles, halos = run.table("profiles"), run.table("halos")
    names = [*halos.name[halos.name.isin(profiles.name)], *[STACK_NAME] * len(run.table("stack"))]
    if not names:
        raise InputError(
            "this run has no halo. Run it with [clusters], as in --set clusters.min_snr=4"
        )
    if name is not None and name not in names:
        raise InputError(f'this run has no profile called "{name}". It has {listing(names, 10)}')
    name = names[0] if name is None else name
    return name, profiles[profiles.name == name]


def _caption(run: Run, name: str) -> str:
    rows = run.table("stack") if name == STACK_NAME else run.table("halos").query("name == @name")
    (row,) = rows.itertuples()
    title = f"{row.halos:,} known objects, stacked" if name == STACK_NAME else name
    if (mass := mass_text(row)) is None:
        return title
    relation = "" if mass.startswith("<") else "= "
    caveat = "" if row.label in ("calibrated", "upper limit") else f"\nLabel: {row.label}"
    if name != STACK_NAME and pd.notna(row.z_low):
        title += f"\nMass and radii are for a fitted z, of about {row.z:.2f}"
    return f"{title}\nM{row.definition} / 10¹⁴ M☉ {relation}{mass}{caveat}"


def plot_profile(run: Run, name: str | None = None) -> Figure:
    """The reduced shear in rings about a halo, with the fitted model.

    Parameters
    ----------
    run : Run
        One that was made with `[clusters]`.
    name : str, optional
        A name in the `halos` table, or "stack". By default, the most significant halo.

    Returns
    -------
    matplotlib.figure.Figure
        It is one column of a journal wide. Save it with `savefig`.

    Examples
    --------
    >>> md.plot_profile(md.open_run("results")).savefig("profile.pdf")
    """
    name, rings = _profile(run, name)
    caption, is_sparse = _caption(run, name), rings.galaxies < LEAST_GALAXIES
    if is_sparse.any() and not is_sparse.all():
        caption += f"\nRings of under {LEAST_GALAXIES} galaxies are fitted, but not drawn"
        rings = rings[~is_sparse]
    in_mpc = rings.radius_mpc.notna().all()
    radius = rings.radius_mpc if in_mpc else rings.radius_arcmin
    figure = canvas.Picture(figsize=(3.6, 3.7), dpi=canvas.DPI, layout="constrained")
    tangential, cross = figure.subplots(2, sharex=True, height_ratios=(2.6, 1))
    points = {"fmt": "o", "ms": 3.5, "color": canvas.INK, "elinewidth": 1}
    band = rings.model - rings.structure_error, rings.model + rings.structure_error
    tangential.errorbar(radius, rings.g_t, rings.error, label="Data, with shape noise", **points)
    tangential.plot(radius, rings.model, color=MODEL, lw=1.4, label="NFW fit, with neighbours")
    tangential.fill_between(
        radius, *band, color=MODEL, alpha=0.2, lw=0, label="Unrelated structure"
    )
    cross.errorbar(radius, rings.g_x, rings.error, mfc="white", **points)
    for axes, symbol in ((tangential, "$g_t$"), (cross, r"$g_\times$")):
        axes.axhline(0, color=canvas.MUTED, lw=0.6, zorder=0)
        axes.set_ylabel(symbol, size=canvas.LARGE)
        axes.tick_params(which="both", direction="in", top=True, right=True, labelsize=canvas.SMALL)
    reach = 1.1 * np.max(rings.g_x.abs() + rings.error)
    cross.set(xscale="log", ylim=(-reach, reach))
    cross.set_xlabel(f"Radius ({'Mpc' if in_mpc else 'arcmin'})", size=canvas.NORMAL)
    cross.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    cross.xaxis.set_major_formatter(lambda value, _: canvas.number(value))
    cross.xaxis.set_minor_formatter(NullFormatter())
    tangential.legend(frameon=False, fontsize=canvas.SMALL - 1, reverse=True)
    tangential.set_title(caption, loc="left", size=canvas.SMALL, parse_math=False)
    return figure
