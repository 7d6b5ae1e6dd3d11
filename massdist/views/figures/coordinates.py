"""Axes for maps: astropy's WCSAxes where there is a sky, with a compass and a scale bar."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from massdist.sky import healpix
from massdist.sky.grids import parse_wcs
from massdist.views.figures import canvas
from massdist.views.figures.view import MapView

OUTLINED = [withStroke(linewidth=2.2, foreground=canvas.INK)]
HALOED = [withStroke(linewidth=2.4, foreground="white")]
MARGINS = (0.75, 0.6, 1.0, 0.35)  # inches about a map that has coordinates and a colour bar
GRID = {"color": "#8c94a1", "linewidth": 0.5, "alpha": 0.6}


def map_panels(
    view: MapView, count: int, columns: int, side: float, footer: float = 0.0
) -> tuple[Figure, list[Axes]]:
    """Axes with coordinates, whose longer side is `side` inches."""
    height, width = (side * length / max(view.window.size) for length in view.window.size)
    figure, panels = canvas.panels(
        rows=-(-count // columns),
        cols=columns,
        size=(width, height),
        margins=MARGINS,
        count=count,
        footer=footer,
        **_projection(view),
    )
    for axes in panels:
        show_window(axes, view)
        if view.has_sky:
            _label_the_sky(axes, view, ticks=max(round(width / 0.9), 4))
        else:
            canvas.axis_labels(axes, "Column", "Row")
    return figure, panels


def _projection(view: MapView) -> dict[str, Any]:
    if view.grid.wcs is None:
        return {}
    options = {"projection": parse_wcs(view.grid.wcs)}
    if view.is_whole_sky:
        from astropy.visualization.wcsaxes.frame import EllipticalFrame

        options["frame_class"] = EllipticalFrame
    return options


def _label_the_sky(axes: Any, view: MapView, ticks: int) -> None:
    """In degrees of ICRS, as the tables are, whatever the frame of the map's own header."""
    from astropy import units

    coordinates = axes.coords
    if axes.wcs.wcs.radesys != "ICRS" or not axes.wcs.wcs.ctype[0].startswith("RA"):
        for own in coordinates:
            own.set_ticks_visible(False)
            own.set_ticklabel_visible(False)
        coordinates = axes.get_coords_overlay("icrs")
    coordinates.frame.set_color(canvas.MUTED)
    coordinates.frame.set_linewidth(0.7)
    for axis, name in zip(coordinates, ("Right ascension", "Declination"), strict=True):
        axis.set_format_unit(units.deg, decimal=True)
        axis.set_ticks(number=ticks, size=3, color=canvas.MUTED)
        axis.set_ticklabel(size=canvas.SMALL, color=canvas.INK, exclude_overlapping=True)
        axis.set_axislabel("" if view.is_whole_sky else name, size=canvas.NORMAL, color=canvas.INK)
    if view.is_whole_sky:
        coordinates[0].set_ticks(
            (axes.wcs.wcs.crval[0] + np.arange(-120, 180, 60)) % 360 * units.deg
        )
        coordinates[0].set_major_formatter("d")
        coordinates[0].set_ticklabel(color="white", path_effects=OUTLINED)
        coordinates[1].set_ticks(spacing=30 * units.deg)
        coordinates.grid(**GRID)
        return
    if view.window.holds(*view.grid.pixels(healpix.unit_vectors([0, 0], [90, -90]))).any():
        coordinates[0].set_ticks(spacing=30 * units.deg)  # every RA is in view
    north, _ = bearings(view)
    # On a map that lies on its side, declination changes along the bottom.
    sides = "lb" if abs(north[0]) > 2 * abs(north[1]) else "bl"
    for axis, side in zip(coordinates, sides, strict=True):
        axis.set_ticks_position(side)
        axis.set_ticklabel_position(side)
        axis.set_axislabel_position(side)
    if north[1] < 0.999 or max(view.window.size) * (view.grid.pixel_arcmin or 0) > 600:
        coordinates.grid(**GRID)  # reading straight across from a tick would mislead


def bearings(view: MapView) -> tuple[np.ndarray, np.ndarray]:
    """North and east at the view's centre, as unit (x, y) steps on its grid."""
    row, col = view.window.centre
    here, right, up = view.grid.vectors([row, row, row + 0.1], [col, col + 0.1, col])
    east = healpix.unit_vectors(healpix.coordinates(here)[0] + 90, 0)
    steps = np.array([np.cross(here, east), east]) @ np.array([right - here, up - here]).T
    directions = np.linalg.inv(steps).T
    north, east = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    return north, east


def _flip(view: MapView) -> int:
    """−1 for a grid that must be mirrored, if east is to be anticlockwise from north."""
    return -1 if view.has_sky and np.linalg.det(bearings(view)) < 0 else 1


def show_window(axes: Axes, view: MapView) -> None:
    """As the sky is seen from the ground."""
    axes.set_xlim(*(view.window.left, view.window.right)[:: _flip(view)])
    axes.set_ylim(view.window.bottom, view.window.top)
    axes.set_autoscale_on(False)


def compass(axes: Axes, view: MapView) -> None:
    """For a view in which north need not be up."""
    arms = np.multiply(bearings(view), (_flip(view), 1))
    tips = 0.27 * np.array([(0, 0), *arms])
    origin = axes.bbox.p1 / axes.figure.dpi - 0.1 - tips.max(axis=0)
    style: dict[str, Any] = {"color": "white", "path_effects": OUTLINED}
    style["transform"] = axes.figure.dpi_scale_trans
    axes.plot(*(origin + 0.62 * tips[[1, 0, 2]]).T, lw=1, **style)
    for name, (x, y) in zip("NE", origin + tips[1:], strict=True):
        axes.text(x, y, name, ha="center", va="center", fontsize=7.5, **style)


def scale_bar(axes: Axes, view: MapView, unit: tuple[float, str] | None = None) -> None:
    """In an angle; or in a `unit`, given as its size in arcminutes and the words that follow it."""
    span = view.window.size[1] * (view.grid.pixel_arcmin or 1)
    angle = (60, "°") if span > 240 else (1, "′") if span > 4 else (1 / 60, "″")
    size, name = unit or (angle if view.grid.pixel_arcmin else (1, " px"))
    most = span / size / 4
    decade = 10 ** math.floor(math.log10(most))
    length = decade * max(step for step in (1, 2, 5) if step * decade <= most * (1 + 1e-9))
    style: dict[str, Any] = {"color": canvas.INK, "transform": axes.transAxes}
    axes.plot(
        [0.04, 0.04 + length * size / span], [0.04, 0.04], lw=1.2, path_effects=HALOED, **style
    )
    words = f"{canvas.number(length)}{name}"
    ground = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
    axes.text(0.04, 0.06, words, va="bottom", fontsize=8, bbox=ground, **style)
