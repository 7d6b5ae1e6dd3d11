"""The part of the sky that a plot shows: a Hammer projection with north up at its centre.

Close up it is a tangent plane, and from afar the whole sky. It has no edge at RA 0 or a pole.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from massdist.sky import healpix
from massdist.sky.grids import tangent_frame
from massdist.sky.healpix import Floats

SKY_WIDTH, SKY_HEIGHT = 340.0, 170.0  # degrees of the plot, which hold the whole sky
MOST_PIXELS = 600_000  # a larger frame is drawn more coarsely, so that it follows the hand as fast
Shape = tuple[int, int]


def shape_for(height: int, width: int) -> Shape:
    """Of the image that fills a frame of that many screen pixels."""
    step = max(math.sqrt(height * width / MOST_PIXELS), 1)
    return max(round(height / step), 2), max(round(width / step), 2)


def widest(shape: Shape) -> float:
    return max(SKY_WIDTH, SKY_HEIGHT * shape[1] / shape[0])


@dataclass(frozen=True)
class Viewport:
    """A grid of the screen's pixels, `width` degrees across."""

    ra: float
    dec: float
    width: float
    shape: Shape = (600, 760)

    def about(self, vector: Floats, width: float) -> "Viewport":
        """Another view, of the same shape."""
        ra, dec = healpix.coordinates(vector)
        return Viewport(float(ra), float(dec), width, self.shape)

    @property
    def height(self) -> float:
        return self.width * self.shape[0] / self.shape[1]

    @property
    def middle(self) -> tuple[float, float]:
        """The row and the column of its centre."""
        return (self.shape[0] - 1) / 2, (self.shape[1] - 1) / 2

    @property
    def pixel_arcmin(self) -> float:
        return 60 * self.width / self.shape[1]

    @property
    def _step(self) -> float:
        return math.radians(self.width / self.shape[1])

    def vectors(self, rows: ArrayLike, cols: ArrayLike) -> Floats:
        """NaN beyond the edge of the sky."""
        y = (np.asarray(rows) - self.middle[0]) * self._step
        x = (np.asarray(cols) - self.middle[1]) * self._step
        squared = 1 - x * x / 16 - y * y / 4
        z = np.sqrt(np.where(squared >= 0.5, squared, np.nan))
        # That is Lambert's projection, of a point at half the longitude.
        west, north, out = z * x / 2, z * y, 2 * squared - 1
        level = np.maximum(np.sqrt(west * west + out * out), 1e-12)
        local = np.stack([2 * west * out / level, north, (out * out - west * west) / level], -1)
        return local @ tangent_frame(self.ra, self.dec)

    def pixels(self, vectors: Floats) -> tuple[Floats, Floats]:
        frame = tangent_frame(self.ra, self.dec).astype(vectors.dtype)
        west, north, out = np.tensordot(frame, vectors, (1, -1))
        half, level = np.arctan2(west, out) / 2, np.sqrt(west * west + out * out)
        scale = np.sqrt(2 / (1 + level * np.cos(half))) / self._step
        return north * scale + self.middle[0], 2 * level * np.sin(half) * scale + self.middle[1]

    def holds(self, vectors: Floats) -> np.ndarray:
        """The indices of the (n, 3) directions that are on the screen."""
        reach = math.cos(math.radians(min(0.65 * math.hypot(self.width, self.height), 180)))
        near = np.flatnonzero(vectors @ healpix.unit_vectors(self.ra, self.dec) >= reach - 1e-12)
        if self.width >= widest(self.shape):
            return near
        # A wide view has many, and single precision places them to a thousandth of its pixel.
        rows, cols = self.pixels(vectors.take(near, 0).astype("f4" if self.width > 10 else float))
        return near[
            (rows >= -0.5) & (rows < self.shape[0]) & (cols >= -0.5) & (cols < self.shape[1])
        ]

    def moved(self, row: float, col: float, width: float) -> "Viewport":
        """Centred on what is now at that place, if anything is."""
        view = self.about(self.vectors(row, col), width)
        return replace(self, width=width) if math.isnan(view.ra) else view

    def slid(self, west: float, north: float, width: float) -> "Viewport":
        """Centred that many degrees away along a great circle, which no pole or edge stops."""
        turn = math.radians(math.hypot(west, north))
        along = np.radians([west, north]) * np.sinc(turn / math.pi)
        return self.about([*along, math.cos(turn)] @ tangent_frame(self.ra, self.dec), width)


def fitted(vectors: Floats, shape: Shape) -> Viewport:
    """The closest view that holds these directions."""
    view = Viewport(0.0, 0.0, widest(shape), shape)
    if np.linalg.norm(mean := vectors.mean(axis=0)) < 0.3:
        return replace(view, ra=180.0 * bool(mean[0] < -0.05))
    view = view.about(mean, 1.0)
    rows, cols = view.pixels(vectors)
    view = view.moved((rows.min() + rows.max()) / 2, (cols.min() + cols.max()) / 2, 1.0)
    spans = (
        np.abs(places - middle).max() / side
        for places, middle, side in zip(view.pixels(vectors), view.middle, shape, strict=True)
    )
    return replace(view, width=min(2.1 * max(*spans, 1e-6), widest(shape)))
