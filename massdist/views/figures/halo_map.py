"""A cluster's mass map as a journal would print it. WCSAxes takes a while to load."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from astropy.visualization import AsinhStretch, ImageNormalize
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from massdist.errors import InputError, one_of
from massdist.inputs.catalogues.positions import read_positions
from massdist.inputs.names import USUAL, among
from massdist.physics.cosmology import Cosmology
from massdist.sky import healpix
from massdist.sky.grids import enclosing_disc
from massdist.store.run import Run, patch_maps
from massdist.views import choices
from massdist.views.figures import canvas, images
from massdist.views.figures.sky_view import ImageSource, SkyView
from massdist.views.mosaic import grid_of

PIXELS, IMAGE_PIXELS, ROUGH_PIXELS = 400, 1400, 200  # across a view
CLOSE_UP = 20  # smoothing lengths across, about one halo
LEAST_SNR, MOST_LEVELS, MOST_LABELS = 3, 8, 12
CONTOURS, MARKERS, HALOS = "#b3261e", "#0a66c2", "#111111"
HALOED = [withStroke(linewidth=2, foreground="white")]


def _centre(run: Run, case: str, name: str | None) -> pd.Series | None:
    """The halo or peak of that name; or for a survey, the first of them."""
    objects = pd.concat(
        [run.table("halos"), run.table("peaks", case=case).sort_values("snr", ascending=False)]
    )
    if name is None and not choices.is_survey(run):
        return None
    if (rows := objects if name is None else objects[objects.name == name]).empty:
        which = "to centre the figure on" if name is None else f'called "{name}"'
        raise InputError(
            f"this run has no halo or peak {which}. See its `halos` and `peaks` tables"
        )
    return rows.iloc[0]


def _view(run: Run, case: str, centre: pd.Series | None, width: float | None) -> SkyView:
    """Cropped to the data."""
    maps = patch_maps(run, choices.chosen_patch(run, None, case), case, ["observed"])
    if not maps.attrs["wcs"]:
        raise InputError("this run has no sky, so north is unknown. Use plot_patch")
    if width is not None and not 0 < width <= 1800:
        raise InputError(f"width_arcmin must be above 0 and at most 1800, not {width}")
    if centre is None:
        middle, radius = enclosing_disc(grid_of(maps))
        (ra, dec), usual = map(float, healpix.coordinates(middle)), 120 * radius
    else:
        (ra, dec), usual = centre[["ra", "dec"]], CLOSE_UP * maps.attrs["smoothing_arcmin"]
    rough = SkyView.about(ra, dec, (width or usual,) * 2, ROUGH_PIXELS)
    if not (observed := np.isfinite(rough.of_run(run, case, "snr"))).any():
        raise InputError("there are no data in that view. Give a larger width_arcmin")
    return rough.cropped_to(observed, PIXELS)


def _levels(values: np.ndarray, contours: str, noise: float) -> np.ndarray:
    """Evenly spaced, from where noise alone seldom reaches."""
    highest = float(np.nanmax(values))
    if contours == "snr":
        step = max(np.ceil((highest - LEAST_SNR) / MOST_LEVELS), 1)
        return np.arange(LEAST_SNR, highest, step)
    levels = np.asarray(
        MaxNLocator(MOST_LEVELS, steps=canvas.STEPS).tick_values(0, max(highest, 5 * noise))
    )
    return levels[(levels > noise) & (levels < highest)]


def _markers(given: Any) -> pd.DataFrame:
    if isinstance(given, str | os.PathLike):
        read = read_positions(os.fspath(given))
        return pd.DataFrame({"ra": read.ra, "dec": read.dec, "name": read.names})
    try:
        if hasattr(given, "columns"):
            usual = {"ra": USUAL["ra"], "dec": USUAL["dec"], "name": {"name", "id", "label"}}
            found = {role: among(map(str, given.columns), names) for role, names in usual.items()}
            given = zip(
                *(given[found[role][0]] for role in usual if role != "name" or found[role]),
                strict=True,
            )
        rows = [(float(ra), float(dec), "".join(map(str, name))) for ra, dec, *name in given]
    except (TypeError, ValueError, IndexError):
        raise InputError(
            "markers must be a file or a table with RA and Dec, or a list of (RA, Dec) or "
            "(RA, Dec, label) in degrees"
        ) from None
    return pd.DataFrame(rows, columns=["ra", "dec", "name"])


def _mark(axes: Any, view: SkyView, objects: pd.DataFrame, **style: Any) -> list[Artist]:
    """Those in view, with their names if there are few. Returns the legend's entry."""
    rows, cols = view.grid.pixels(healpix.unit_vectors(*objects[["ra", "dec"]].to_numpy(float).T))
    seen = (
        (rows > 0) & (rows < view.grid.shape[0] - 1) & (cols > 0) & (cols < view.grid.shape[1] - 1)
    )
    if not seen.any():
        return []
    if seen.sum() <= MOST_LABELS:
        for row, col, name in zip(rows[seen], cols[seen], objects.name[seen], strict=True):
            side = -1 if col > view.grid.shape[1] / 2 else 1
            axes.annotate(
                name,
                (col, row),
                (6 * side, 5),
                textcoords="offset points",
                ha="left" if side > 0 else "right",
                size=canvas.SMALL - 1.5,
                color=style["color"],
                path_effects=HALOED,
                parse_math=False,
            )
    return axes.plot(cols[seen], rows[seen], ls="", mfc="none", path_effects=HALOED, **style)


def _scale_bar(axes: Any, view: SkyView, run: Run, z: float) -> None:
    """In Mpc at the halos' redshift, if they have just one."""
    per_arcmin, unit = 1.0, "′"
    if pd.notna(z):
        per_arcmin, unit = float(Cosmology(**run.settings["cosmology"]).mpc_per_arcmin(z)), " Mpc"
    across = view.grid.shape[1] * view.grid.pixel_arcmin * per_arcmin
    length = np.diff(MaxNLocator(6, steps=canvas.STEPS).tick_values(0, across))[0]
    style = {"transform": axes.transAxes, "color": "black", "path_effects": HALOED}
    axes.plot([0.05, 0.05 + length / across], [0.05, 0.05], lw=1.2, **style)
    words = f"{canvas.number(length)}{unit}" + (f" at z = {z:.3g}" if pd.notna(z) else "")
    axes.text(0.05, 0.065, words, va="bottom", size=canvas.SMALL, **style)


def _draw_image(axes: Any, view: SkyView, image: ImageSource) -> None:
    grid = view.grid
    size = grid.shape[0] * grid.pixel_arcmin, grid.shape[1] * grid.pixel_arcmin
    values = SkyView.about(grid.ra, grid.dec, size, IMAGE_PIXELS).of_image(image)
    low, high = np.nanpercentile(values, [30, 99.8])
    norm = ImageNormalize(vmin=low, vmax=max(high, low + 1e-30), stretch=AsinhStretch(0.1))
    extent = (-0.5, grid.shape[1] - 0.5, -0.5, grid.shape[0] - 0.5)
    axes.imshow(values, "gray_r", norm, origin="lower", extent=extent)


def _draw_map(figure: Figure, axes: Any, values: np.ndarray, contours: str, noise: float) -> None:
    # Pure noise must not be stretched until it seems to hold something.
    high = max(np.nanmax(np.abs(values)), images.NOISE_SPAN * (1 if contours == "snr" else noise))
    drawn = axes.imshow(values, images.colours("snr"), vmin=-high, vmax=high, origin="lower")
    bar = figure.colorbar(drawn, cax=axes.inset_axes((1.02, 0, 0.035, 1)))
    bar.ax.set_ylim(min(np.nanmin(values), 0), high)
    bar.ax.tick_params(labelsize=canvas.SMALL)
    bar.set_label(images.UNITS.get(contours, "κ"), size=canvas.NORMAL)


def _sky_axes(view: SkyView) -> tuple[Figure, Any]:
    rows, cols = view.grid.shape
    width, height = (3.6 * side / max(rows, cols) for side in (cols, rows))
    left, bottom, right, top = 0.95, 0.55, 0.8, 0.55
    whole = left + width + right, bottom + height + top
    figure = canvas.Picture(figsize=whole, dpi=canvas.DPI, facecolor="white")
    box = left / whole[0], bottom / whole[1], width / whole[0], height / whole[1]
    axes: Any = figure.add_axes(box, projection=view.wcs)
    for axis, label in zip(axes.coords, ("Right ascension", "Declination"), strict=True):
        axis.set_axislabel(f"{label} (ICRS)", size=canvas.NORMAL)
        axis.set_ticks(number=4, direction="in")
        axis.set_ticklabel(size=canvas.SMALL, exclude_overlapping=True)
    return figure, axes


def plot_cluster(
    run: Run,
    name: str | None = None,
    *,
    contours: str = "snr",
    levels: Sequence[float] | None = None,
    width_arcmin: float | None = None,
    markers: Any = None,
    image: ImageSource | None = None,
) -> Figure:
    """Contours of the mass on the sky, with north up, cropped to the data.

    Parameters
    ----------
    run : Run
        Any run that has a sky.
    name : str, optional
        The halo or peak to centre on. By default, the whole of a single field is shown, or a
        survey's most significant halo.
    contours : {"snr", "kappa"}
        The S/N map, or the run's best map of the convergence.
    levels : list of float, optional
        Where to draw the contours. By default they start at S/N 3, or above the noise of κ.
    width_arcmin : float, optional
        The most sky to show.
    markers : file, table or list, optional
        Your own objects: a table with RA and Dec, or a list of (RA, Dec) or (RA, Dec, label).
    image : file, or astropy HDU or HDUList, optional
        A FITS image with a WCS, to draw beneath the contours in place of the map's colours.

    Returns
    -------
    matplotlib.figure.Figure
        Its first axes are astropy's WCSAxes, to which you can add. Save it with `savefig`.
    """
    one_of("kind of contour", contours, ["snr", "kappa"])
    case = choices.cases_of(run, None)[0]
    centre, noise = _centre(run, case, name), choices.noise_of(run, case)
    view = _view(run, case, centre, width_arcmin)
    values = view.of_run(run, case, "snr" if contours == "snr" else choices.best_map(run, case))
    figure, axes = _sky_axes(view)
    if image is None:
        _draw_map(figure, axes, values, contours, noise)
    else:
        _draw_image(axes, view, image)

    entries: list[Artist] = []
    heights = _levels(values, contours, noise) if levels is None else np.unique(levels)
    if heights.size:
        colour = canvas.INK if image is None else CONTOURS
        axes.contour(values, heights, colors=colour, linewidths=0.6)
        words = f"{images.UNITS.get(contours, 'κ')} = {', '.join(map(canvas.number, heights))}"
        entries.append(Line2D([], [], color=colour, lw=0.8, label=words))
    halos = run.table("halos")
    for known, label, marker in ((True, "Known object", "s"), (False, "Fitted centre", "+")):
        entries += _mark(
            axes, view, halos[halos.known == known], marker=marker, color=HALOS, label=label
        )
    if markers is not None:
        _mark(axes, view, _markers(markers), marker="o", color=MARKERS)
    about = halos if centre is None else halos[halos.name == centre["name"]]
    given = about.z[about.z_low.isna()].dropna().unique()
    _scale_bar(axes, view, run, given[0] if given.size == 1 else np.nan)
    axes.set(xlim=(-0.5, view.grid.shape[1] - 0.5), ylim=(-0.5, view.grid.shape[0] - 0.5))
    if entries:
        axes.legend(
            handles=entries,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=2,
            frameon=False,
            fontsize=canvas.SMALL,
        )
    return figure
