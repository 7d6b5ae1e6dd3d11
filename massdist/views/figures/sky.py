"""A run on the sky with north up: its maps, or its patches coloured by how they went."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from massdist.errors import one_of
from massdist.store.run import Run
from massdist.views import choices
from massdist.views.atlas import Atlas
from massdist.views.figures import canvas, images, marks
from massdist.views.figures.coordinates import map_panels, scale_bar
from massdist.views.figures.view import fitted, stitched

MOST_OUTLINED = 800
MOST_SIDE_BY_SIDE = 12  # patches: of a larger survey, several maps are shown for one patch only
STATUS_COLOURS = {"done": "#3f7fc1", "pending": "#bcd9ee", "empty": "#cfd3da", "failed": "#d1342b"}
BY_PATCH = {"count": "detections", "noise": "noise"}  # the column that each colouring shows
BLANK = "#f1f3f6"
HEIGHT, WIDTH = 6.0, 8.6  # the most inches that the map takes


def plot_sky(run: Run, case: str | None = None, *, colour: str = "kappa") -> Figure:
    """The whole run as one map, with north up, fitted to the data.

    Parameters
    ----------
    run : Run
        The run to draw.
    case : str, optional
        By default, the run's first case.
    colour : {"kappa", "status", "count", "noise"}
        What the colours show: the run's best map of the convergence, or each patch's status, its
        number of peaks or its noise. A single field always shows its convergence.

    Returns
    -------
    matplotlib.figure.Figure
        If the run has a sky, the figure's first axes are astropy's WCSAxes.

    Examples
    --------
    >>> run = md.open_run("results")
    >>> md.plot_sky(run).savefig("sky.pdf")
    """
    one_of("colour", colour, list(choices.COLOURINGS))
    return sky_figure(Atlas(run, choices.cases_of(run, case)[0], forgiving=True), colour)[0]


def sky_figure(
    atlas: Atlas, colour: str, *, seconds: float = math.inf, numbered: pd.DataFrame | None = None
) -> tuple[Figure, int]:
    """With the number of patches that could not be read in that many `seconds`.

    The objects of `numbered` are marked 1, 2 and so on.
    """
    if atlas.nside is None:
        colour = "kappa"
        choices.chosen_patch(atlas.run, None, atlas.case)
    view, layer, lacking = fitted(atlas), choices.best_map(atlas.run, atlas.case), 0
    if colour == "kappa":  # first, as reading is what finds a damaged patch
        values, lacking = stitched(atlas, layer, view, seconds=seconds)
    vectors = view.vectors()
    on_sky = np.isfinite(vectors[..., 0])
    # For each pixel of the image, its patch's row of the table; −1 where there is none.
    index = np.full(on_sky.shape, -1)
    index[on_sky] = atlas.patches.index.get_indexer(atlas.owners(vectors[on_sky]))
    if colour in BY_PATCH:
        layer = BY_PATCH[colour]
        known = atlas.patches[layer].where(atlas.patches.status == "done")
        values = np.append(known.to_numpy(float, na_value=np.nan), np.nan)[index]

    entries = _legend_entries(atlas.patches.status, colour)
    height, width = view.window.size
    side = max(height, width) * min(HEIGHT / height, WIDTH / width)
    figure, (axes,) = map_panels(view, 1, 1, side, canvas.legend_height(len(entries), 4))
    image = _ground(atlas.patches.status, colour, index)
    if colour != "status" and (valued := np.isfinite(values)).any():
        scale = _colour_scale(axes, layer, values, float(atlas.done.noise.median()))
        image[valued] = scale.to_rgba(values[valued], bytes=True)
    if colour != "kappa" and len(atlas.patches) <= MOST_OUTLINED:
        borders = _borders(index)
        image[borders] += (255 - image[borders]) // 2
    image[~on_sky] = 255
    blending = "auto" if colour == "kappa" else "nearest"
    axes.imshow(image, origin="lower", aspect="auto", interpolation=blending, extent=view.extent)

    if numbered is not None:
        rows, cols = view.places(numbered)
        axes.plot(
            cols, rows, "o", ms=15, mfc="none", mec="white", mew=0.7, path_effects=marks.PEAK_EDGE
        )
        marks.number_places(axes, view, numbered, range(1, len(numbered) + 1))
    if not view.is_whole_sky:
        scale_bar(axes, view)
    title = choices.LAYERS[layer] if colour == "kappa" else choices.COLOURINGS[colour]
    canvas.title(axes, title, atlas.case)
    canvas.legend(figure, entries, 4)
    return figure, lacking


def layers_figure(atlas: Atlas, layers: Sequence[str]) -> Figure:
    """Several maps side by side. The E and B modes share one scale of colours."""
    run, is_large = atlas.run, len(atlas.done) > MOST_SIDE_BY_SIDE
    view = fitted(atlas, atlas.outline_of(atlas.example) if is_large else None)
    sources = {*layers, *map(images.scale_source, layers)}
    maps = {name: stitched(atlas, name, view, samples=400)[0] for name in sources}
    columns = len(layers) if len(layers) <= 3 and not view.is_whole_sky else 2
    figure, panels = map_panels(view, len(layers), columns, 3.8 if columns < 3 else 2.8)
    noise = float(atlas.done.noise.median())
    for layer, axes in zip(layers, panels, strict=True):
        limits = images.limits(images.scale_of(layer), maps[images.scale_source(layer)], noise)
        images.draw_values(axes, maps[layer], view.extent, layer, limits)
        if view.is_whole_sky:
            axes.images[0].set_clip_path(axes.coords.frame.patch)  # type: ignore[attr-defined]
        canvas.title(axes, choices.layer_title(run, layer))
    return figure


def _ground(status: pd.Series, colour: str, index: np.ndarray) -> np.ndarray:
    """Each patch in the colour of its status, which shows wherever it has no value."""
    colours = status.map(STATUS_COLOURS)
    if colour != "status":
        colours = colours.where(status.isin(["pending", "failed"]), BLANK)
    image = (255 * to_rgba_array([*colours, BLANK])).round().astype("u1")[index]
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
        if name in tally and (colour == "status" or name in ("pending", "failed"))
    ]


def _colour_scale(axes: Axes, layer: str, values: np.ndarray, noise: float) -> ScalarMappable:
    model = images.scale_of(layer)
    low, high = images.limits(model, values, noise)
    scale = ScalarMappable(Normalize(low, high), images.colours(model))
    ends = images.overflow(values, low, high)
    canvas.colour_bar(axes, scale, choices.quantity(layer), ends, whole=layer == "detections")
    return scale


def _borders(owners: np.ndarray) -> np.ndarray:
    """The pixels of an image that lie in another patch than the next one up or to the right."""
    return (np.diff(owners, axis=0, append=owners[-1:]) != 0) | (
        np.diff(owners, axis=1, append=owners[:, -1:]) != 0
    )
