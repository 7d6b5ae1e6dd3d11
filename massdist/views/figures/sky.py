"""A survey on the sky: a mosaic of its convergence, or its patches coloured by how they went."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from massdist.sky import healpix
from massdist.sky.grids import SkyGrid, project, tangent_frame
from massdist.sky.healpix import Floats
from massdist.store.run import Run
from massdist.views import choices
from massdist.views.figures import canvas, images
from massdist.views.figures.coordinates import OUTLINED, Graticule, Window
from massdist.views.figures.patch import plot_patch
from massdist.views.mosaic import Mosaic

WIDTH, HEIGHT = 1120, 560  # of the image, in pixels
WIDEST_CLOSE_UP = 55  # degrees from the centre; beyond that, the whole sky is drawn
MOST_OUTLINED = 800
STATUS_COLOURS = {"done": "#3f7fc1", "pending": "#bcd9ee", "empty": "#cfd3da", "failed": "#d1342b"}
BLANK = "#f1f3f6"


@dataclass(frozen=True)
class Mollweide:
    """The whole sky about RA `ra`, with east to the left, on a grid like any other."""

    ra: float
    shape: tuple[int, int] = (HEIGHT, WIDTH)

    def vectors(self, rows: ArrayLike, cols: ArrayLike) -> Floats:
        """NaN outside the ellipse."""
        y = ((np.asarray(rows) + 0.5) * 2 / HEIGHT - 1).clip(-1, 1)
        x = (np.asarray(cols) + 0.5) * 2 / WIDTH - 1
        angle = np.arcsin(y)
        dec = np.degrees(np.arcsin(((2 * angle + np.sin(2 * angle)) / np.pi).clip(-1, 1)))
        west = 180 * x / np.cos(angle)
        west, dec = np.broadcast_arrays(west, dec)
        inside = np.abs(west) <= 180
        return np.where(inside[..., None], healpix.unit_vectors(self.ra - west, dec), np.nan)

    def place(self, west: ArrayLike, dec: ArrayLike) -> Floats:
        """(..., 2) columns and rows of points `west` degrees from the central meridian."""
        angles = np.linspace(-np.pi / 2, np.pi / 2, 2001)
        angle = np.interp(np.pi * np.sin(np.radians(dec)), 2 * angles + np.sin(2 * angles), angles)
        x, y = np.broadcast_arrays(np.divide(west, 180) * np.cos(angle), np.sin(angle))
        return np.stack([(x + 1) * WIDTH / 2 - 0.5, (y + 1) * HEIGHT / 2 - 0.5], axis=-1)

    def draw(self, axes: Axes) -> None:
        decs, wests = np.linspace(-90, 90, 181), np.array([-180, 180])
        lines = [self.place(west, decs) for west in range(-120, 180, 60)]
        lines += [self.place(wests, dec) for dec in range(-60, 90, 30)]
        axes.add_collection(LineCollection(lines, colors="#8c94a1", linewidths=0.5, alpha=0.6))
        for west in wests:
            axes.plot(*self.place(west, decs).T, color=canvas.MUTED, lw=0.9, clip_on=False)
        for west in range(-120, 180, 60):
            axes.annotate(f"{(self.ra - west) % 360:.0f}°", tuple(self.place(west, 0)), (0, 3),
                          textcoords="offset points", ha="center", color="white",
                          fontsize=canvas.SMALL, path_effects=OUTLINED)  # fmt: skip
        for dec in range(-60, 90, 30):
            axes.annotate(f"{canvas.number(dec)}°", tuple(self.place(-180, dec)), (-5, dec / 9),
                          textcoords="offset points", ha="right", va="center", color=canvas.INK,
                          fontsize=canvas.SMALL, annotation_clip=False)  # fmt: skip
        axes.set(xlim=(-0.5, WIDTH - 0.5), ylim=(-0.5, HEIGHT - 0.5))
        axes.set_axis_off()
        axes.text(0.5, -0.03, "Right ascension and declination. North is up and east is left.",
                  transform=axes.transAxes, ha="center", va="top", color=canvas.MUTED,
                  fontsize=canvas.SMALL)  # fmt: skip


def projection_for(nside: int, patches: ArrayLike) -> Mollweide | SkyGrid:
    """A close-up that holds the patches, or the whole sky if they are spread too widely."""
    centres, rim = healpix.centres(nside, patches), healpix.largest_radius(nside)
    mean = centres.mean(axis=0)
    ra, dec = map(float, healpix.coordinates(mean))
    if healpix.separation(centres, healpix.unit_vectors(ra, dec)).max() + rim > WIDEST_CLOSE_UP:
        return Mollweide(180.0 if mean[0] < -0.05 else 0.0)
    y, x = project(tangent_frame(ra, dec), centres)
    height, width = (120 * (math.degrees(np.abs(v).max()) + 1.15 * rim) for v in (y, x))
    rows = 1.3 * HEIGHT
    pixel = max(height / rows, width / WIDTH)
    shape = round(max(height / pixel, rows / 2)), round(max(width / pixel, rows))
    return SkyGrid(ra, dec, 0.0, pixel, shape)


def plot_sky(run: Run, case: str | None = None, *, colour: str = "kappa") -> Figure:
    """A mosaic of the MAP; or the patches coloured by "status", "count" or "noise".

    `count` is each patch's number of detections. A single field is drawn as its own map.
    """
    choices.one_of("colour", colour, list(choices.COLOURINGS))
    case = choices.cases_of(run, case)[0]
    if not choices.is_survey(run):
        return plot_patch(run, 0, case, maps="kappa", overlay=False)
    mosaic = Mosaic(run, case)
    if colour == "kappa":
        mosaic.fill(run)
    return sky_figure(run, mosaic, colour)


def sky_figure(run: Run, mosaic: Mosaic, colour: str) -> Figure:
    """`plot_sky`, from as much of the mosaic as has been read."""
    table = run.table("patches", case=mosaic.case)
    grid = projection_for(mosaic.patch_nside, mosaic.patches)
    on_sky, pixels = _pixels_under(grid, mosaic.nside)
    patch, inner = np.divmod(pixels, mosaic.tiles.shape[1])
    index = np.searchsorted(mosaic.patches, patch).clip(max=len(table) - 1)
    surveyed = mosaic.patches[index] == patch

    # Every patch starts in the colour of its status, which shows wherever it has no value.
    status = table.status.where(table.status != "done", "done" if colour == "status" else "empty")
    palette = (255 * to_rgba_array([*status.map(STATUS_COLOURS), BLANK])).astype("u1")
    paint = palette[np.where(surveyed, index, -1)]
    shown = [name for name in STATUS_COLOURS if name in set(table.status)]
    entries = [
        Patch(
            facecolor=STATUS_COLOURS[name],
            edgecolor="white",
            hatch="////" * (name == "failed"),
            label=f"{name}: {(table.status == name).sum():,}",
        )
        for name in shown
        if name != "done" or colour == "status"
    ]
    size = grid.shape[1] / canvas.DPI, grid.shape[0] / canvas.DPI
    footer = canvas.legend_height(len(entries), 4)
    figure, (axes,) = canvas.panels(1, 1, size, (0.6, 0.55, 1.05, 0.4), footer=footer)
    if colour != "status":
        known = mosaic.tiles if colour == "kappa" else _per_patch(table, colour)
        values = known[index, inner] if colour == "kappa" else known[index]
        if (valued := surveyed & np.isfinite(values)).any():
            paint[valued] = _colour_scale(axes, colour, known).to_rgba(values[valued], bytes=True)

    image = np.full((*grid.shape, 4), 255, "u1")
    image[on_sky] = paint
    # Failed patches are striped, as any plain colour could be read as a value.
    failed = np.zeros(grid.shape, bool)
    failed[on_sky] = surveyed & (table.status == "failed").to_numpy()[index]
    image[failed & (np.subtract(*np.indices(grid.shape, sparse=True)) % 9 < 3)] = 255
    if len(table) <= MOST_OUTLINED:
        owners = np.full(grid.shape, -1)
        owners[on_sky] = np.where(surveyed, patch, -1)
        borders = _borders(owners)
        image[borders] += (255 - image[borders]) // (5 if colour == "kappa" else 2)
    axes.imshow(image, origin="lower", aspect="auto", interpolation="nearest")
    (grid if isinstance(grid, Mollweide) else Graticule(grid, Window.whole(grid.shape))).draw(axes)
    aside = f"{mosaic.case}, patches of nside {mosaic.patch_nside}"
    canvas.title(axes, choices.COLOURINGS[colour], aside)
    canvas.legend(figure, entries, 4)
    return figure


@lru_cache(maxsize=1)
def _pixels_under(grid: Mollweide | SkyGrid, nside: int) -> tuple[np.ndarray, healpix.Ints]:
    """Which pixels of the image show sky, and the HEALPix pixel that each of those shows."""
    vectors = grid.vectors(*np.indices(grid.shape, sparse=True))
    on_sky = np.isfinite(vectors[..., 0])
    return on_sky, healpix.pixel_of(nside, vectors[on_sky])


def _per_patch(table: pd.DataFrame, colour: str) -> np.ndarray:
    column = table.detections if colour == "count" else table.noise
    return column.where(table.status == "done").to_numpy(float, na_value=np.nan)


def _colour_scale(axes: Axes, colour: str, values: np.ndarray) -> ScalarMappable:
    low, high = images.limits(colour, values)
    palette = images.colours("kappa") if colour == "kappa" else colormaps["viridis"]
    scale = ScalarMappable(Normalize(low, high), palette)
    label, ends = "Peaks" if colour == "count" else "κ", images.overflow(values, low, high)
    canvas.colour_bar(axes, scale, label, ends, whole=colour == "count")
    return scale


def _borders(owners: np.ndarray) -> np.ndarray:
    """The pixels of an image that lie in another patch than the next one up or to the right."""
    return (np.diff(owners, axis=0, append=owners[-1:]) != 0) | (
        np.diff(owners, axis=1, append=owners[:, -1:]) != 0
    )
