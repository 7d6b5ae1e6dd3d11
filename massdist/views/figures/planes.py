"""The lens planes of the joint field posterior, side by side."""

import numpy as np
from matplotlib.figure import Figure

from massdist.errors import InputError
from massdist.store.cases import OBSERVED
from massdist.store.run import Run, patch_maps
from massdist.views import choices
from massdist.views.figures import canvas, images
from massdist.views.figures.coordinates import Graticule, Window, frame, has_sky, scale_bar
from massdist.views.figures.patch import MARGINS, roomy
from massdist.views.mosaic import grid_of

COLUMNS, SIDE = 3, 3.3  # the latter in inches
FOOTER = 0.45


def plot_planes(run: Run, patch: int | None = None) -> Figure:
    """What each lens plane adds to the mean κ of the redshift bins: a blurred view in depth.

    Parameters
    ----------
    run : Run
        One that sampled its bins together.
    patch : int, optional
        By default, the one with the most detections.

    Returns
    -------
    Figure
        Its maps share one colour scale.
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
    grid, noise = grid_of(stored), choices.noise_of(run, OBSERVED.name, patch)
    window = roomy(Window.whole(grid.shape))
    # A plane holds only a part of the signal, so the scale may span less of the noise.
    limits = images.limits("kappa", stored["field_planes"][:, stored["observed"]], noise / 3)

    columns = min(len(planes), COLUMNS)
    height, width = (SIDE * length / max(window.size) for length in window.size)
    left, bottom, right, top = MARGINS
    figure, panels = canvas.panels(
        -(-len(planes) // columns),
        columns,
        (width, height),
        (left, bottom, right + SIDE - width, top),
        count=len(planes),
        footer=FOOTER,
    )
    graticule = Graticule(grid, window) if has_sky(grid) else None
    for plane, values, axes in zip(
        planes.itertuples(), stored["field_planes"], panels, strict=True
    ):
        shown, extent = images.visible(values, stored["observed"], window)
        images.draw_values(axes, shown, extent, "kappa", limits)
        if graticule:
            graticule.draw(axes)
        else:
            frame(axes, window, None)
        scale_bar(axes, window, stored.attrs["pixel_arcmin"])
        redshifts = f"z = {plane.z_low:.2f} to {plane.z_high:.2f}"
        canvas.title(axes, redshifts, f"{plane.recovered:.0%} recovered")
    words = "The data barely tell the planes apart, so one structure shows in several."
    if np.isfinite(likeness := planes.likeness.mean()):
        words += f" Neighbouring maps correlate at {likeness:.2f}; the true planes do not at all."
    middle = FOOTER / 2 / figure.get_figheight()
    figure.text(0.5, middle, words, ha="center", size=canvas.NORMAL, color=canvas.INK, wrap=True)
    return figure
