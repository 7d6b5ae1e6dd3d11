"""The lens planes of the joint field posterior, side by side."""

import numpy as np
from matplotlib.figure import Figure

from massdist.errors import InputError
from massdist.store.cases import OBSERVED
from massdist.store.run import Run, patch_maps
from massdist.views import choices
from massdist.views.atlas import Atlas, Tile
from massdist.views.figures import canvas, images
from massdist.views.figures.coordinates import map_panels, scale_bar
from massdist.views.figures.view import fitted
from massdist.views.pixels import grid_of, placed

COLUMNS, SIDE = 3, 2.8  # the latter in inches
FOOTER = 0.45


def plot_planes(run: Run, patch: int | None = None) -> Figure:
    """What each lens plane adds to the mean κ of the redshift bins: a blurred view in depth.

    Parameters
    ----------
    run : Run
        A run whose redshift bins were sampled together.
    patch : int, optional
        The patch's number. By default, the patch with the most peaks.

    Returns
    -------
    matplotlib.figure.Figure
        A map of each plane, with north up. They share one scale of colours.
    """
    planes = run.table("field_planes")
    if not planes.empty:
        patch = choices.chosen_patch(run, patch, OBSERVED.name)
        planes = planes[planes.patch == patch]
    if patch is None or planes.empty:
        raise InputError(
            "there are no lens planes here. They need the field posterior, field.joint, and "
            "redshift bins that each have an n(z)"
        )
    stored = patch_maps(run, patch, OBSERVED.name, ["field_planes", "observed"])
    atlas, noise = Atlas(run, OBSERVED.name), choices.noise_of(run, OBSERVED.name, patch)
    view = fitted(atlas, atlas.outline_of(patch))
    vectors = view.vectors(300)
    # A plane holds only a part of the signal, so the scale may span less of the noise.
    limits = images.limits("kappa", stored["field_planes"][:, stored["observed"]], noise / 3)

    figure, panels = map_panels(view, len(planes), min(len(planes), COLUMNS), SIDE, FOOTER)
    for plane, values, axes in zip(
        planes.itertuples(), stored["field_planes"], panels, strict=True
    ):
        tile = Tile(placed(grid_of(stored)), 1, np.where(stored["observed"], values, np.nan))
        shown = tile.at(vectors.reshape(-1, 3), smooth=True).reshape(vectors.shape[:2])
        images.draw_values(axes, shown, view.extent, "field_mean", limits)
        scale_bar(axes, view)
        redshifts = f"z = {plane.z_low:.2f} to {plane.z_high:.2f}"
        canvas.title(axes, redshifts, f"{plane.recovered:.0%} recovered")
    words = "The data barely tell the planes apart, so one structure shows in several."
    if np.isfinite(likeness := planes.likeness.mean()):
        words += f" Neighbouring maps correlate at {likeness:.2f}; the true planes do not at all."
    middle = FOOTER / 2 / figure.get_figheight()
    figure.text(0.5, middle, words, ha="center", size=canvas.NORMAL, color=canvas.INK, wrap=True)
    return figure
