"""A patch's maps side by side on its own pixels, with the mask, peaks and location regions."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from massdist.errors import InputError, one_of
from massdist.store.run import Run, patch_maps
from massdist.views import choices
from massdist.views.figures import canvas, images, marks
from massdist.views.figures.coordinates import compass, map_panels, scale_bar
from massdist.views.figures.view import MapView
from massdist.views.figures.window import Window
from massdist.views.pixels import grid_of

USUAL = ("truth", "snr", "kappa_ks_smooth", "kappa_b_smooth")
CLOSE_UP = 64  # pixels shown about a `centre`, at most, unless a `width` is given


def plot_patch(
    run: Run,
    patch: int | None = None,
    case: str | None = None,
    *,
    maps: str | Sequence[str] | None = None,
    centre: tuple[float, float] | None = None,
    width: float | None = None,
    overlay: bool = True,
) -> Figure:
    """One patch's maps side by side, on the patch's own pixels.

    A survey's patches are turned to fit the sky, so each panel has a compass. For a map with
    north up, use `plot_sky` or `plot_cluster`.

    Parameters
    ----------
    run : Run
        The run to draw.
    patch : int, optional
        The patch's number. By default, the patch with the most peaks.
    case : str, optional
        By default, the run's first case.
    maps : str or list of str, optional
        The names of the maps. By default they are the best map, the truth if it is known, the S/N,
        and the smoothed E and B modes.
    centre : (float, float), optional
        The row and column on which to zoom in.
    width : float, optional
        The width of that zoomed view, in pixels.
    overlay : bool
        Whether to mark the highest peaks and their error regions.

    Returns
    -------
    matplotlib.figure.Figure
        The x and y of each panel are the patch's column and row.
    """
    case = choices.cases_of(run, case)[0]
    patch = choices.chosen_patch(run, patch, case)
    wanted = (
        [maps] if isinstance(maps, str) else list(maps or (choices.best_map(run, case), *USUAL))
    )
    for name in wanted:
        one_of("map", name, list(choices.LAYERS))
    models = [images.SCALED_AS.get(name, name) for name in wanted]
    stored = patch_maps(run, patch, case, {*wanted, *models, "observed", "owned"})
    names = [name for name in wanted if name in stored]
    if maps and (missing := [name for name in wanted if name not in stored]):
        raise InputError(f"this run has no {missing[0]} map. Leave it out of `maps`")

    noise = choices.noise_of(run, case, patch)
    view = MapView(grid_of(stored), _window(stored["observed"], centre, width))
    regions = view.within(run.table("locations", patch=patch, case=case))
    features, drawn = regions.drop_duplicates("feature").head(marks.MOST_PEAKS * overlay), []
    if overlay:
        drawn = marks.peak_marks(run.table("peaks", patch=patch, case=case), view)
        drawn += marks.region_marks(_uncluttered(regions), view)
    boundary = marks.boundary_marks(stored["owned"], view.window) if choices.is_survey(run) else []
    entries = marks.legend_entries(drawn + boundary, masked=not stored["observed"].all())

    figure, panels = _layout(len(names), view, entries)
    for name, axes in zip(names, panels, strict=True):
        (values, extent), (scaled, _) = (
            images.visible(stored[each], stored["observed"], view.window)
            for each in (name, images.scale_source(name))
        )
        limits = images.limits(images.scale_of(name), scaled, noise)
        images.draw_values(axes, values, extent, name, limits)
        marks.draw_marks(axes, boundary)
        if axes is panels[0] or name == "snr":  # the other maps are easier to judge unmarked
            marks.draw_marks(axes, drawn)
            marks.number_places(axes, view, features, features.feature)
        if view.has_sky:
            compass(axes, view)
        scale_bar(axes, view)
        aside = choices.place_name(run, patch, case) if axes is panels[0] else ""
        canvas.title(axes, choices.layer_title(run, name), aside)
    return figure


def _uncluttered(regions: pd.DataFrame) -> pd.DataFrame:
    regions = choices.best_regions(regions)
    return regions[~choices.sprawling(regions)]


def _window(
    observed: np.ndarray, centre: tuple[float, float] | None, width: float | None
) -> Window:
    shape, whole = observed.shape, Window.whole(observed.shape)
    cropped = Window.around(*np.nonzero(observed)).roomy()
    if centre is None and width is None:
        return cropped
    row, col = whole.centre if centre is None else centre
    width = min(max(shape) / 2, CLOSE_UP) if width is None else width
    if not (-0.5 <= row <= whole.top and -0.5 <= col <= whole.right):
        raise InputError(f"the centre {centre} is not a (row, col) in a map of shape {shape}")
    if not 2 <= width < float("inf"):
        raise InputError(f"width must be at least 2 pixels, not {width}")
    return cropped if width >= max(shape) else Window.about(row, col, width)


def _layout(count: int, view: MapView, entries: list[Artist]) -> tuple[Figure, list[Axes]]:
    """The legend goes in a spare cell if there is one, and below the maps if not."""
    columns = count if count <= 2 else 2 if count == 4 else 3
    rows, side = -(-count // columns), (6.0, 4.2, 3.3)[columns - 1]
    spare, across = rows * columns > count, min(columns + 1, 3)
    footer = 0 if spare else canvas.legend_height(len(entries), across)
    figure, panels = map_panels(view, count, columns, side, footer)
    if spare:
        canvas.legend(figure, entries, 1, centre=(1 - 0.5 / columns, 0.5 / rows))
    else:
        canvas.legend(figure, entries, across)
    return figure, panels
