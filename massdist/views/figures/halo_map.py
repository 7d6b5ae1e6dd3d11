"""A cluster's mass map as a journal would print it."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from astropy.visualization import AsinhStretch, ImageNormalize
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from massdist.errors import InputError, one_of
from massdist.inputs.catalogues.positions import read_positions
from massdist.inputs.names import USUAL, among, listing
from massdist.physics.cosmology import Cosmology
from massdist.sky import healpix
from massdist.store.run import Run
from massdist.views import choices
from massdist.views.atlas import Atlas
from massdist.views.figures import canvas, images, marks
from massdist.views.figures.backdrop import ImageSource, image_over
from massdist.views.figures.coordinates import HALOED, map_panels, scale_bar
from massdist.views.figures.view import MapView, close_up, fitted, stitched

SIDE, SAMPLES = 3.6, 400  # inches, and values of the map, across the view
CLOSE_UP = 20  # smoothing lengths across, about one halo
LEAST_SNR, MOST_LEVELS, MOST_LABELS = 3, 8, 12
CONTOURS = "#b3261e"
OWN_OBJECTS = marks.KNOWN | {"marker": "o", "color": "#0a66c2", "label": ""}


def _centre(run: Run, case: str, name: str | None) -> pd.Series | None:
    """The halo or peak of that name; or for a survey, the first of them."""
    objects = pd.concat(
        [run.table("halos"), run.table("peaks", case=case).sort_values("snr", ascending=False)]
    )
    if name is None and not choices.is_survey(run):
        return None
    if (rows := objects if name is None else objects[objects.name == name]).empty:
        which = "to centre the figure on" if name is None else f'called "{name}"'
        held = f". It has {listing(objects.name.dropna().unique().tolist(), 6)}" * (
            len(objects) > 0
        )
        raise InputError(f"this run has no halo or peak {which}{held}")
    return rows.iloc[0]


def _view(atlas: Atlas, centre: pd.Series | None, width: float | None) -> MapView:
    """Cropped to the data."""
    if not atlas.has_sky:
        raise InputError("this run has no sky, so north is unknown. Use plot_patch")
    if width is not None and not 0 < width <= 1800:
        raise InputError(f"width_arcmin must be above 0 and at most 1800, not {width}")
    if centre is None and width is None:
        return fitted(atlas)
    place = (
        healpix.coordinates(atlas.outline.mean(axis=0)) if centre is None else centre[["ra", "dec"]]
    )
    pixels = width / atlas.pixel_arcmin if width else CLOSE_UP * atlas.smoothing_pixels
    square = close_up(atlas, place, pixels)
    if not (observed := np.isfinite(stitched(atlas, "snr", square, samples=200)[0])).any():
        raise InputError("there are no data in that view. Give a larger width_arcmin")
    return square if observed.all() else fitted(atlas, square.vectors(200)[observed])


def _levels(values: np.ndarray, contours: str, noise: float) -> np.ndarray:
    """Evenly spaced, from where noise alone seldom reaches."""
    highest = float(np.nanmax(values))
    if contours == "snr":
        step = max(np.ceil((highest - LEAST_SNR) / MOST_LEVELS), 1)
        return np.arange(LEAST_SNR, highest - 0.1, step)  # a higher one would be a dot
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


def _mark(axes: Any, view: MapView, objects: pd.DataFrame, style: dict[str, Any]) -> list[Artist]:
    """Those in view, with their names if there are few. Returns the legend's entry."""
    if (seen := view.within(objects)).empty:
        return []
    rows, cols = view.places(seen)
    if len(seen) <= MOST_LABELS:
        for row, col, name in zip(rows, cols, seen.name, strict=True):
            # Outwards, so that it does not cross the middle, unless it would then leave the frame.
            share = (col - view.window.centre[1]) / view.window.size[1]
            side = 1 if share < -0.2 or -0.01 <= share < 0.2 else -1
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
    return axes.plot(cols, rows, **style)


def _megaparsec(run: Run, halos: pd.DataFrame) -> tuple[float, str] | None:
    """The scale bar's unit, if those halos were given just one redshift."""
    if (given := halos.z[halos.z_low.isna()].dropna().unique()).size != 1:
        return None
    per_arcmin = float(Cosmology(**run.settings["cosmology"]).mpc_per_arcmin(given[0]))
    return 1 / per_arcmin, f" Mpc at z = {given[0]:.3g}"


def _draw_image(axes: Any, view: MapView, image: ImageSource) -> None:
    values = image_over(view, image)
    low, high = np.nanpercentile(values, [30, 99.8])
    norm = ImageNormalize(vmin=low, vmax=max(high, low + 1e-30), stretch=AsinhStretch(0.1))
    axes.imshow(values, "gray_r", norm, origin="lower", extent=view.extent, aspect="auto")


def _draw_map(axes: Any, view: MapView, values: np.ndarray, layer: str, noise: float) -> None:
    # Pure noise must not be stretched until it seems to hold something.
    high = max(np.nanmax(np.abs(values)), images.NOISE_SPAN * (1 if layer == "snr" else noise))
    drawn = axes.imshow(
        values,
        images.colours("snr"),
        vmin=-high,
        vmax=high,
        origin="lower",
        extent=view.extent,
        aspect="auto",
    )
    canvas.colour_bar(axes, drawn, choices.quantity(layer), "neither")
    drawn.colorbar.ax.set_ylim(min(np.nanmin(values), 0), high)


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

    Examples
    --------
    >>> run = md.open_run("results")
    >>> figure = md.plot_cluster(run, markers=[(150.01, 2.02, "BCG")])
    >>> figure.savefig("cluster.pdf")
    """
    one_of("kind of contour", contours, ["snr", "kappa"])
    case = choices.cases_of(run, None)[0]
    centre, noise = _centre(run, case, name), choices.noise_of(run, case)
    choices.chosen_patch(run, None, case)
    view = _view(atlas := Atlas(run, case), centre, width_arcmin)
    layer = "snr" if contours == "snr" else choices.best_map(run, case)
    values, _ = stitched(atlas, layer, view, samples=SAMPLES)
    figure, (axes,) = map_panels(view, 1, 1, SIDE, canvas.legend_height(3, 2))
    if image is None:
        _draw_map(axes, view, values, layer, noise)
    else:
        _draw_image(axes, view, image)

    entries: list[Artist] = []
    heights = _levels(values, contours, noise) if levels is None else np.unique(levels)
    if heights.size:
        colour = canvas.INK if image is None else CONTOURS
        axes.contour(
            values, heights, colors=colour, linewidths=0.6, origin="lower", extent=view.extent
        )
        words = f"{'S/N' if layer == 'snr' else 'κ'} = {', '.join(map(canvas.number, heights))}"
        entries.append(Line2D([], [], color=colour, lw=0.8, label=words))
    halos = run.table("halos")
    entries += _mark(axes, view, halos[halos.known.astype(bool)], marks.KNOWN)
    entries += _mark(axes, view, halos[~halos.known.astype(bool)], marks.FITTED)
    if markers is not None and not _mark(axes, view, _markers(markers), OWN_OBJECTS):
        warnings.warn("none of the markers lies in the figure", stacklevel=2)
    about = halos if centre is None else halos[halos.name == centre["name"]]
    scale_bar(axes, view, _megaparsec(run, about))
    canvas.legend(figure, entries, 2)
    return figure
