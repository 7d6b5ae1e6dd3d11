"""One map as an image: the part in view, no larger than a screen needs, on a colour scale."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap

from massdist.views.choices import quantity
from massdist.views.figures import canvas
from massdist.views.figures.window import Window
from massdist.views.pixels import block_means

MOST_PIXELS = 800  # along a side
# A map that is to be compared with another takes its colour scale from it.
SCALED_AS = {
    "truth": "kappa",
    "posterior_mean": "kappa",
    "field_mean": "kappa",
    "kappa_b": "kappa_ks",
    "kappa_b_smooth": "kappa_ks_smooth",
}
SIGNED = ("snr", "kappa_ks", "kappa_ks_smooth")
NOISE_SPAN = 5  # the colours span at least this many times the smoothed map's noise

Extent = tuple[float, ...]


def scale_of(name: str) -> str:
    return "snr" if name.startswith("snr_") else SCALED_AS.get(name, name)


def colours(name: str) -> Colormap:
    kind = "RdBu_r" if name in SIGNED else "inferno" if name == "kappa" else "viridis"
    return colormaps[kind].with_extremes(bad=canvas.UNOBSERVED)


def limits(name: str, values: np.ndarray, noise: float = 0.0) -> tuple[float, float]:
    """All but the most extreme pixels; symmetric for maps whose noise is.

    The `noise` keeps a map that holds nothing else from being stretched until it seems to.
    """
    finite = values[np.isfinite(values)]
    if not finite.size:
        return 0, 1
    low, high = np.percentile(finite, [0.2, 99.95] if finite.size > 10_000 else [0, 100])
    if noise > 0 and name in ("kappa", "kappa_ks_smooth", "snr"):
        unit = 1 if name == "snr" else noise
        low, high = min(low, -unit), max(high, NOISE_SPAN * unit)
    if name in SIGNED:
        high = max(-low, high) or 1
        return -high, high
    return (low, high) if high > low else (low, low + (abs(low) or 1))


def overflow(values: np.ndarray, low: float, high: float) -> str:
    """Which ends of a colour bar need an arrow."""
    below, above = bool((values < low).any()), bool((values > high).any())
    return ("neither", "min", "max", "both")[below + 2 * above]


def cut_out(values: np.ndarray, window: Window) -> tuple[np.ndarray, Extent]:
    """The pixels in view, averaged in blocks if there are too many, and their extent."""
    bottom, left = (max(math.floor(edge + 0.5), 0) for edge in (window.bottom, window.left))
    part = values[bottom : math.ceil(window.top + 0.5), left : math.ceil(window.right + 0.5)]
    block = math.ceil(max(part.shape) / MOST_PIXELS)
    part = block_means(part, block)
    rows, cols = np.multiply(part.shape, block)
    return part, (left - 0.5, left + cols - 0.5, bottom - 0.5, bottom + rows - 0.5)


def visible(values: np.ndarray, observed: np.ndarray, window: Window) -> tuple[np.ndarray, Extent]:
    """As `cut_out`, with NaN outside the footprint."""
    values, extent = cut_out(values, window)
    inside = cut_out(observed, window)[0] >= 0.5
    return np.where(inside & np.isfinite(values), values, np.nan), extent


def draw_values(
    axes: Axes, values: np.ndarray, extent: Extent, layer: str, span: tuple[float, float]
) -> None:
    """With its colour bar. Pixels outside the footprint are grey."""
    low, high = span
    axes.set_facecolor(canvas.UNOBSERVED)
    image = axes.imshow(
        values,
        cmap=colours(scale_of(layer)),
        vmin=low,
        vmax=high,
        origin="lower",
        aspect="auto",
        extent=extent,  # type: ignore[arg-type]
        interpolation="nearest" if max(values.shape) < 200 else "auto",
        interpolation_stage="data",
    )
    canvas.colour_bar(axes, image, quantity(layer), overflow(values, low, high))


def scale_source(layer: str) -> str:
    """The map whose values set the limits of that layer's colours."""
    model = scale_of(layer)
    return layer if layer == "field_mean" or model == "snr" else model
