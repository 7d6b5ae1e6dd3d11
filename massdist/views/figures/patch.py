"""A patch's maps side by side, with coordinates, the mask, peaks and location regions."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from massdist.errors import InputError, one_of
from massdist.store.run import PatchMaps, Run, patch_maps
from massdist.views import choices
from massdist.views.figures import canvas, images, marks
from massdist.views.figures.coordinates import Graticule, Window, frame, has_sky, scale_bar
from massdist.views.mosaic import grid_of

USUAL = ("truth", "snr", "kappa_ks_smooth", "kappa_b_smooth")
SMOOTHED = ("snr", "kappa_ks_smooth", "kappa_b_smooth")
CLOSE_UP = 64  # pixels shown about a `centre`, at most, unless a `width` is given
MARGINS = (0.55, 0.55, 0.8, 0.35)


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
    """The best map, any truth, S/N and the smoothed E and B modes; or the `maps` that are named.

    By default, of the first case and the patch with the most detections. `centre` = (row, col)
    and `width`, in pixels, zoom in. `overlay` draws the highest peaks and the location regions.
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

    grid, noise = grid_of(stored), choices.noise_of(run, case, patch)
    window = _window(grid.shape, centre, width)
    regions = run.table("locations", patch=patch, case=case)
    regions = regions[window.holds(regions.row, regions.col) & overlay]
    drawn = marks.region_marks(_uncluttered(regions))
    if overlay:
        drawn = marks.peak_marks(run.table("peaks", patch=patch, case=case), window) + drawn
    boundary = marks.boundary_marks(stored["owned"], window) if choices.is_survey(run) else []
    entries = marks.legend_entries(drawn + boundary, masked=not stored["observed"].all())

    figure, panels = _layout(len(names), window, entries)
    graticule = Graticule(grid, window) if has_sky(grid) else None
    for name, axes in zip(names, panels, strict=True):
        images.draw_map(axes, stored, name, window, noise)
        marks.draw_marks(axes, boundary)
        if axes is panels[0] or name == "snr":  # the other maps are easier to judge unmarked
            marks.draw_marks(axes, drawn)
            marks.number_features(axes, regions, window)
        if graticule:
            graticule.draw(axes)
        else:
            frame(axes, window, None)
            canvas.axis_labels(axes, "Column", "Row")
        scale_bar(axes, window, stored.attrs["pixel_arcmin"])
        aside = choices.place_name(run, patch, case) if axes is panels[0] else ""
        canvas.title(axes, choices.LAYERS[name] + _smoothing(stored, name), aside)
    return figure


def _uncluttered(regions: pd.DataFrame) -> pd.DataFrame:
    regions = choices.best_regions(regions)
    return regions[~choices.sprawling(regions)]


def _window(
    shape: tuple[int, int], centre: tuple[float, float] | None, width: float | None
) -> Window:
    whole = Window.whole(shape)
    if centre is None and width is None:
        return roomy(whole)
    row, col = whole.centre if centre is None else centre
    width = min(max(shape) / 2, CLOSE_UP) if width is None else width
    if not (-0.5 <= row <= whole.top and -0.5 <= col <= whole.right):
        raise InputError(f"the centre {centre} is not a (row, col) in a map of shape {shape}")
    if not 2 <= width < float("inf"):
        raise InputError(f"width must be at least 2 pixels, not {width}")
    return roomy(whole) if width >= max(shape) else Window.about(row, col, width)


def roomy(window: Window) -> Window:
    """A narrow map gets a border, so that its titles and its colour bar have room."""
    (row, col), (height, width) = window.centre, window.size
    up, across = max(height, 0.4 * width) / 2, max(width, 0.9 * height) / 2
    return Window(row - up, row + up, col - across, col + across)


def _layout(count: int, window: Window, entries: list[Artist]) -> tuple[Figure, list[Axes]]:
    """The legend goes in a spare cell if there is one, and below the maps if not."""
    columns = count if count <= 2 else 2 if count == 4 else 3
    rows, side = -(-count // columns), (6.0, 4.2, 3.3)[columns - 1]
    height, width = (side * length / max(window.size) for length in window.size)
    left, bottom, right, top = MARGINS
    spare, across = rows * columns > count, min(columns + 1, 3)
    figure, panels = canvas.panels(
        rows,
        columns,
        (width, height),
        (left, bottom, right + side - width, top),
        count=count,
        footer=0 if spare else canvas.legend_height(len(entries), across),
    )
    if spare:
        canvas.legend(figure, entries, 1, centre=(1 - 0.5 / columns, 0.5 / rows))
    else:
        canvas.legend(figure, entries, across)
    return figure, panels


def _smoothing(maps: PatchMaps, name: str) -> str:
    length = choices.length_text(maps.attrs["smoothing_arcmin"], maps.attrs["pixel_arcmin"])
    return f" ({length})" if name in SMOOTHED else ""
