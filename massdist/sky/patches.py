"""The square of sky that stands for a HEALPix pixel, in the two layouts."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from massdist.sky import healpix
from massdist.sky.grids import deproject, project, tangent_frame

ANGLES = np.arange(-45.0, 45.0, 1.5)
OUTLINE_POINTS = 24


@dataclass(frozen=True)
class Square:
    ra: float
    dec: float
    angle: float
    side_arcmin: float


def square_of(nside: int, pixel: int, layout: str) -> Square:
    # HEALPix repeats every 90° of RA.
    turns = pixel // nside**2 % 4
    square = _square(nside, pixel - turns * nside**2, layout)
    return replace(square, ra=(square.ra + 90 * turns) % 360)


@lru_cache(maxsize=1 << 16)
def _square(nside: int, pixel: int, layout: str) -> Square:
    return _covering(nside, pixel) if layout == "cover" else _inscribed(nside, pixel)


@lru_cache
def widest_cover(nside: int) -> float:
    """About the side, in arcminutes, of the largest covering square anywhere on the sky."""
    sample = min(nside, 8)
    pixels = [face * sample**2 + inner for face in (0, 4) for inner in range(sample**2)]
    widest = max(square_of(sample, pixel, "cover").side_arcmin for pixel in pixels)
    return widest if sample == nside else 1.03 * widest * sample / nside


def _turned_outline(nside: int, pixel: int) -> tuple[np.ndarray, np.ndarray]:
    """The frame at the pixel's centre, and its outline x + iy in grids at each of `ANGLES`."""
    frame = tangent_frame(*map(float, healpix.coordinates(healpix.centres(nside, pixel))))
    y, x = project(frame, healpix.outline(nside, pixel, OUTLINE_POINTS))
    return frame, (x + 1j * y) * np.exp(-1j * np.radians(ANGLES))[:, None]


def _covering(nside: int, pixel: int) -> Square:
    """The smallest square that holds the whole pixel."""
    frame, outline = _turned_outline(nside, pixel)
    sides = np.maximum(np.ptp(outline.real, axis=1), np.ptp(outline.imag, axis=1))
    best = int(np.argmin(sides.round(9)))
    x, y = outline[best].real, outline[best].imag
    middle = (
        complex(x.min() + x.max(), y.min() + y.max()) / 2 * np.exp(1j * np.radians(ANGLES[best]))
    )
    ra, dec = map(float, healpix.coordinates(deproject(frame, middle.imag, middle.real)))
    # The projection is about the square's own centre, so measure the pixel again from there.
    y, x = project(tangent_frame(ra, dec), healpix.outline(nside, pixel, OUTLINE_POINTS))
    reach = _reach((x + 1j * y) * np.exp(-1j * np.radians(ANGLES))[:, None]).max(axis=1)
    best = int(np.argmin(reach.round(9)))
    return Square(ra, dec, float(ANGLES[best]), 120 * math.degrees(reach[best]))


def _inscribed(nside: int, pixel: int) -> Square:
    """The largest square about the pixel's centre that stays inside it."""
    frame, outline = _turned_outline(nside, pixel)
    steps = np.linspace(0, 1, 8, endpoint=False)[:, None, None]
    dense = outline + steps * (np.roll(outline, -1, axis=1) - outline)
    reach = _reach(dense).min(axis=(0, 2))
    best = int(np.argmax(reach.round(9)))
    ra, dec = map(float, healpix.coordinates(frame[2]))
    return Square(ra, dec, float(ANGLES[best]), 120 * math.degrees(reach[best]) * 0.998)


def _reach(points: np.ndarray) -> np.ndarray:
    """Half the side of the centred square that passes through each point."""
    return np.maximum(np.abs(points.real), np.abs(points.imag))
