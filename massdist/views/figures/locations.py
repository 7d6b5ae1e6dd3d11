"""Close-ups with north up: of peaks, halos or features, with the regions that hold their places."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from massdist.store.run import Run
from massdist.views import choices
from massdist.views.atlas import Atlas
from massdist.views.figures import canvas, images, marks
from massdist.views.figures.coordinates import scale_bar, show_window
from massdist.views.figures.view import close_up, stitched
from massdist.views.markup import cell_text, sky_text

COLUMNS, MOST_FEATURES, SAMPLES, LONGEST_TITLE = 4, 12, 200, 34
LEAST_PIXELS, SMOOTHING_LENGTHS = 20, 12  # across a close-up


@dataclass(frozen=True, eq=False)
class CloseUp:
    """One panel. It is centred on `subject`, a row of a table, and is that many `pixels` wide."""

    atlas: Atlas
    layer: str
    subject: pd.Series
    pixels: float
    regions: pd.DataFrame
    title: str
    words: str
    is_halo: bool = False


def plot_locations(run: Run, patch: int | None = None, case: str | None = None) -> Figure:
    """A close-up of each of a patch's first twelve features, with the regions that locate it.

    Each feature shows the method that says most about it. The paper's `hpd` regions are drawn on
    the MAP. The others are drawn on the S/N map, whose peaks they follow. North is up.

    Parameters
    ----------
    run : Run
        The run to draw.
    patch : int, optional
        The patch's number. By default, the patch with the most peaks.
    case : str, optional
        By default every case is drawn, each in rows of its own.

    Returns
    -------
    matplotlib.figure.Figure
        The close-ups.
    """
    cases = choices.cases_of(run, case)
    patch = choices.chosen_patch(run, patch, cases[0])
    table = run.table("locations", patch=patch)
    table = choices.best_regions(table[table.case.isin(cases)])
    table = table[table.groupby("case").feature.rank(method="dense") <= MOST_FEATURES]
    if table.empty:
        why = "no feature was found here" if run.finished else "the run has not finished"
        return canvas.message(f"There are no locations: {why}.")
    groups = []
    for name in (name for name in cases if name in set(table.case)):
        atlas, regions = Atlas(run, name), table[table.case == name]
        layer = "snr" if (regions.method != "hpd").any() else "kappa"
        groups.append(
            [
                CloseUp(
                    atlas=atlas,
                    layer=layer,
                    subject=own.iloc[0],
                    # One width for a feature in every case, so that its regions can be compared.
                    pixels=max(_reach(table[table.feature == feature]), LEAST_PIXELS),
                    regions=own,
                    title=f"Feature {feature} · {name}",
                    words=_position(own.iloc[0]),
                )
                for feature, own in regions.groupby("feature")
            ]
        )
    return close_ups_figure(groups)


def objects_figure(
    atlas: Atlas, objects: pd.DataFrame, words: Sequence[str], *, numbered: bool
) -> Figure:
    """Rows of `peaks` or `halos` on the S/N map, with those `words` below."""
    regions = choices.best_regions(atlas.run.table("locations", case=atlas.case))
    regions = regions[regions.label != "vacuous"]
    panels, pixels = [], max(SMOOTHING_LENGTHS * atlas.smoothing_pixels, LEAST_PIXELS)
    for number, ((_, subject), said) in enumerate(zip(objects.iterrows(), words, strict=True), 1):
        panels.append(
            CloseUp(
                atlas=atlas,
                layer="snr",
                subject=subject,
                pixels=pixels,
                regions=regions[regions.name == subject["name"]],
                title=f"{number}: " * numbered + cell_text("name", subject["name"]),
                words=said,
                is_halo="mass" in subject,
            )
        )
    return close_ups_figure([panels])


def close_ups_figure(groups: Sequence[Sequence[CloseUp]]) -> Figure:
    """Each group begins a row."""
    most = max(map(len, groups))
    columns = min(most, COLUMNS)
    rows = -(-most // columns)
    views = {
        panel: close_up(panel.atlas, panel.subject[list(panel.atlas.place)], panel.pixels)
        for group in groups
        for panel in group
    }
    drawn = {panel: marks.region_marks(panel.regions, view) for panel, view in views.items()}
    for panel, view in views.items():
        if panel.is_halo:
            row, col = view.places(panel.subject)
            style = marks.KNOWN if panel.subject.known else marks.FITTED
            drawn[panel].append(Line2D([col], [row], **style))
    entries = marks.legend_entries([mark for own in drawn.values() for mark in own], masked=False)
    figure, cells = canvas.panels(
        rows * len(groups),
        columns,
        (1.95, 1.95),
        (0.15, 0.42, 0.75, 0.32),
        footer=canvas.legend_height(len(entries), across := min(columns, 3)),
    )
    for index, group in enumerate(groups):
        for panel, axes in zip(group, cells[index * rows * columns :], strict=False):
            view, noise = views[panel], float(panel.atlas.done.noise.median())
            values, _ = stitched(panel.atlas, panel.layer, view, samples=SAMPLES)
            extremes = np.array([np.nanmin(values, initial=0), np.nanmax(values, initial=0)])
            limits = images.limits(panel.layer, extremes, noise)
            show_window(axes, view)
            images.draw_values(axes, values, view.extent, panel.layer, limits)
            marks.draw_marks(axes, drawn[panel])
            scale_bar(axes, view)
            axes.set(xticks=[], yticks=[])
            title = panel.title[:LONGEST_TITLE] + "…" * (len(panel.title) > LONGEST_TITLE)
            axes.set_title(title, loc="left", y=1, size=canvas.SMALL, parse_math=False)
            axes.set_xlabel(panel.words, fontsize=canvas.SMALL, color=canvas.INK)
    for axes in cells:
        axes.set_visible(bool(axes.images))
    canvas.legend(figure, entries, across)
    return figure


def _reach(regions: pd.DataFrame) -> float:
    """The width in pixels that holds those regions with room to spare."""
    reaches = [
        np.hypot(region.contour_row - region.row, region.contour_col - region.col).max(initial=0)
        for region in regions.itertuples()
        if region.contour_row is not None
    ]
    return 2.6 * max(reaches, default=0)


def _position(region: pd.Series) -> str:
    if pd.isna(region.ra):
        return f"row {region.row:.1f}, column {region.col:.1f}"
    return sky_text(region.ra, region.dec)
