"""A survey on the sky: a mosaic of its convergence, or its patches coloured by how they went."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from massdist.errors import one_of
from massdist.store.run import Run
from massdist.views import choices
from massdist.views.figures import canvas, images
from massdist.views.figures.coordinates import Graticule, Window
from massdist.views.figures.patch import plot_patch
from massdist.views.figures.projections import Mollweide, pixels_under, projection_for
from massdist.views.mosaic import Mosaic

MOST_OUTLINED = 800
STATUS_COLOURS = {"done": "#3f7fc1", "pending": "#bcd9ee", "empty": "#cfd3da", "failed": "#d1342b"}
BLANK = "#f1f3f6"


def plot_sky(run: Run, case: str | None = None, *, colour: str = "kappa") -> Figure:
    """A mosaic of the best map; or the patches coloured by "status", "count" or "noise".

    `count` is each patch's number of detections. A single field is drawn as its own map.
    """
    one_of("colour", colour, list(choices.COLOURINGS))
    case = choices.cases_of(run, case)[0]
    if not choices.is_survey(run):
        return plot_patch(run, 0, case, maps=choices.best_map(run, case), overlay=False)
    mosaic = Mosaic(run, case)
    if colour == "kappa":
        mosaic.fill(run)
    return sky_figure(run, mosaic, colour)


def sky_figure(run: Run, mosaic: Mosaic, colour: str) -> Figure:
    """`plot_sky`, from as much of the mosaic as has been read."""
    table = run.table("patches", case=mosaic.case)
    grid = projection_for(mosaic.patch_nside, mosaic.patches)
    patch, inner = np.divmod(pixels_under(grid, mosaic.nside), mosaic.tiles.shape[1])
    # For each pixel of the image, its patch's row of the table; −1 where there is none.
    index = np.searchsorted(mosaic.patches, patch).clip(max=len(table) - 1)
    index[mosaic.patches[index] != patch] = -1

    entries = _legend_entries(table.status, colour)
    size = grid.shape[1] / canvas.DPI, grid.shape[0] / canvas.DPI
    footer = canvas.legend_height(len(entries), 4)
    figure, (axes,) = canvas.panels(1, 1, size, (0.6, 0.55, 1.05, 0.4), footer=footer)
    image = _ground(table, mosaic, colour, index)
    if colour != "status":
        known = mosaic.tiles if colour == "kappa" else _per_patch(table, colour)
        values = known[index, inner] if colour == "kappa" else known[index]
        if (valued := (index >= 0) & np.isfinite(values)).any():
            scale = _colour_scale(axes, colour, known, choices.noise_of(run, mosaic.case))
            image[valued] = scale.to_rgba(values[valued], bytes=True)
    if len(table) <= MOST_OUTLINED:
        borders = _borders(index)
        image[borders] += (255 - image[borders]) // (5 if colour == "kappa" else 2)
    image[patch < 0] = 255  # not sky at all

    axes.imshow(image, origin="lower", aspect="auto", interpolation="nearest")
    (grid if isinstance(grid, Mollweide) else Graticule(grid, Window.whole(grid.shape))).draw(axes)
    aside = f"{mosaic.case}, patches of nside {mosaic.patch_nside}"
    title = choices.LAYERS[mosaic.name] if colour == "kappa" else choices.COLOURINGS[colour]
    canvas.title(axes, title, aside)
    canvas.legend(figure, entries, 4)
    return figure


def _ground(table: pd.DataFrame, mosaic: Mosaic, colour: str, index: np.ndarray) -> np.ndarray:
    """Each patch in the colour of its status, which shows wherever it has no value."""
    status, done = table.status.copy(), table.status == "done"
    if colour != "status":
        status[done] = "empty"
    if colour == "kappa":
        status[done & ~table.patch.isin(mosaic.read)] = "pending"
    image = (255 * to_rgba_array([*status.map(STATUS_COLOURS), BLANK])).round().astype("u1")[index]
    # Failed patches are striped, as any plain colour could be read as a value.
    rows, cols = np.nonzero(np.append(status == "failed", False)[index])
    stripe = (rows - cols) % 9 < 3
    image[rows[stripe], cols[stripe]] = 255
    return image


def _legend_entries(status: pd.Series, colour: str) -> list[Patch]:
    tally = status.value_counts()
    return [
        Patch(
            facecolor=fill,
            edgecolor="white",
            hatch="////" if name == "failed" else None,
            label=f"{name}: {tally[name]:,}",
        )
        for name, fill in STATUS_COLOURS.items()
        if name in tally and (name != "done" or colour == "status")
    ]


def _per_patch(table: pd.DataFrame, colour: str) -> np.ndarray:
    column = table.detections if colour == "count" else table.noise
    return column.where(table.status == "done").to_numpy(float, na_value=np.nan)


def _colour_scale(axes: Axes, colour: str, values: np.ndarray, noise: float) -> ScalarMappable:
    low, high = images.limits(colour, values, noise)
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
