"""Close-ups of a patch's features, each with the regions that hold its position."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from massdist.store.run import Run, patch_maps
from massdist.views import choices
from massdist.views.figures import canvas, images, marks
from massdist.views.figures.coordinates import Bearings, Window, frame, has_sky, scale_bar
from massdist.views.mosaic import grid_of

COLUMNS, MOST_FEATURES, LEAST_WIDTH = 4, 12, 20


def plot_locations(run: Run, patch: int | None = None, case: str | None = None) -> Figure:
    """A close-up of each of a patch's first twelve features, with its location regions.

    Without a `case`, each case has its own rows. Each feature shows the method that says most:
    `hpd` regions on the MAP, and the others on the S/N map, whose peaks they follow.
    """
    cases = choices.cases_of(run, case)
    patch = choices.chosen_patch(run, patch, cases[0])
    table = run.table("locations", patch=patch)
    table = choices.best_regions(table[table.case.isin(cases)])
    table = table[table.groupby("case").feature.rank(method="dense") <= MOST_FEATURES]
    if table.empty:
        why = "no feature was found here" if run.finished else "the run has not finished"
        return canvas.message(f"There are no locations: {why}.")
    cases = [name for name in cases if name in set(table.case)]
    most = table.groupby("case").feature.nunique().max()
    columns = min(max(most, 3), COLUMNS)
    rows = -(-most // columns)
    entries = marks.legend_entries(marks.region_marks(table), masked=False)
    figure, panels = canvas.panels(
        rows * len(cases),
        columns,
        (2.05, 2.05),
        (0.12, 0.42, 0.72, 0.32),
        footer=canvas.legend_height(len(entries), 3),
    )
    for index, name in enumerate(cases):
        regions = table[table.case == name]
        layer = "snr" if (regions.method != "hpd").any() else "kappa"
        maps = patch_maps(run, patch, name, [layer, "observed"])
        noise = choices.noise_of(run, name, patch)
        grid, free = grid_of(maps), panels[index * rows * columns :]
        for axes, (feature, own) in zip(free, regions.groupby("feature"), strict=False):
            # One width for a feature in every case, so that its regions can be compared.
            width = _width(table[table.feature == feature], grid.shape)
            window = Window.about(own.row.iloc[0], own.col.iloc[0], width)
            images.draw_map(axes, maps, layer, window, noise)
            marks.draw_marks(axes, marks.region_marks(own))
            frame(axes, window, Bearings(grid, window) if has_sky(grid) else None)
            scale_bar(axes, window, maps.attrs["pixel_arcmin"])
            axes.set(xticks=[], yticks=[])
            canvas.title(axes, f"Feature {feature} · {name}")
            axes.set_xlabel(_position(own.iloc[0]), fontsize=canvas.SMALL, color=canvas.INK)
    for axes in panels:
        axes.set_visible(bool(axes.images))
    canvas.legend(figure, entries, 3)
    return figure


def _width(regions: pd.DataFrame, shape: tuple[int, int]) -> float:
    reach = [
        np.abs(np.subtract(corners, centre)).max(initial=0)
        for axis in ("row", "col")
        for corners, centre in zip(regions[f"contour_{axis}"], regions[axis], strict=True)
        if corners is not None
    ]
    return min(max(3 * max(reach, default=0), LEAST_WIDTH), max(shape))


def _position(region: pd.Series) -> str:
    if pd.isna(region.ra):
        return f"row {region.row:.1f}, column {region.col:.1f}"
    return f"{region.ra:.4f}°, {region.dec:+z.4f}°".replace("-", "−")
