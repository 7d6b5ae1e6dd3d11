"""How a survey is laid on the page: the whole sky, or a close-up of its footprint."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import ArrayLike

from massdist.sky import healpix
from massdist.sky.grids import SkyGrid, project, tangent_frame
from massdist.sky.healpix import Floats
from massdist.views.figures import canvas
from massdist.views.figures.coordinates import OUTLINED

WIDTH, HEIGHT = 1120, 560  # of the image, in pixels
WIDEST_CLOSE_UP = 55  # degrees from the centre; beyond that, the whole sky is drawn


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
            axes.annotate(
                f"{(self.ra - west) % 360:.0f}°",
                tuple(self.place(west, 0)),
                (0, 3),
                textcoords="offset points",
                ha="center",
                color="white",
                fontsize=canvas.SMALL,
                path_effects=OUTLINED,
            )
        for dec in range(-60, 90, 30):
            axes.annotate(
                f"{canvas.number(dec)}°",
                tuple(self.place(-180, dec)),
                (-5, dec / 9),
                textcoords="offset points",
                ha="right",
                va="center",
                color=canvas.INK,
                fontsize=canvas.SMALL,
                annotation_clip=False,
            )
        axes.set(xlim=(-0.5, WIDTH - 0.5), ylim=(-0.5, HEIGHT - 0.5))
        axes.set_axis_off()
        axes.text(
            0.5,
            -0.03,
            "Right ascension and declination. North is up and east is left.",
            transform=axes.transAxes,
            ha="center",
            va="top",
            color=canvas.MUTED,
            fontsize=canvas.SMALL,
        )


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


@lru_cache(maxsize=1)
def pixels_under(grid: Mollweide | SkyGrid, nside: int) -> healpix.Ints:
    """The HEALPix pixel that each pixel of the image shows; −1 beyond the edge of the sky."""
    vectors = grid.vectors(*np.indices(grid.shape, sparse=True))
    on_sky, pixels = np.isfinite(vectors[..., 0]), np.full(grid.shape, -1)
    pixels[on_sky] = healpix.pixel_of(nside, vectors[on_sky])
    return pixels
