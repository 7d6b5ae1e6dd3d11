"""Projecting galaxies onto a patch, rotating their shapes into it, and summing them by pixel."""

import math

import numpy as np
from numpy.typing import NDArray

from massdist.kernels import compiled

Floats = NDArray[np.float64]

# What `add_to_grid` keeps for each pixel. MIRRORED is the shear with the sign of e2 reversed.
WEIGHT, FIRST, SECOND, MIRRORED_FIRST, MIRRORED_SECOND, SCATTER, NUMBER = range(7)
SUMS = 7
NEARBY = 0.02  # radians; within this, the series below are exact to rounding


@compiled
def _turned(sin: float, cos: float, step: float) -> tuple[float, float]:
    """The sine and cosine of an angle a small `step` on from a known one."""
    squared = step * step
    sin_step = step * (1 - squared * (1 / 6 - squared * (1 / 120 - squared / 5040)))
    cos_step = 1 - squared * (1 / 2 - squared * (1 / 24 - squared / 720))
    return sin * cos_step + cos * sin_step, cos * cos_step - sin * sin_step


@compiled
def add_to_grid(
    sums: Floats,
    frame: Floats,
    pixel: float,
    ra: Floats,
    dec: Floats,
    values: NDArray[np.complex128],
    weight: Floats,
    spin: bool,
) -> None:
    """Add weighted values to `sums`, of shape (rows, cols, SUMS).

    `frame` holds the unit vectors of the grid's x axis, y axis and centre; `pixel` is in radians.
    With `spin`, each value turns by exp(−2iψ), ψ being the angle from local west to the x axis.
    """
    rows, cols = sums.shape[:2]
    ax, ay, az = frame[0, 0], frame[0, 1], frame[0, 2]
    bx, by, bz = frame[1, 0], frame[1, 1], frame[1, 2]
    cx, cy, cz = frame[2, 0], frame[2, 1], frame[2, 2]
    lon0, lat0, sin_lon0, cos_lon0, sin_lat0, cos_lat0 = 0.0, 0.0, 0.0, 1.0, 0.0, 1.0
    for k in range(ra.size):
        lon, lat = math.radians(ra[k]), math.radians(dec[k])
        # Rows come in order of sky cell, so true sines are seldom needed.
        if abs(lon - lon0) > NEARBY or abs(lat - lat0) > NEARBY:
            lon0, sin_lon0, cos_lon0 = lon, math.sin(lon), math.cos(lon)
            lat0, sin_lat0, cos_lat0 = lat, math.sin(lat), math.cos(lat)
        sin_lon, cos_lon = _turned(sin_lon0, cos_lon0, lon - lon0)
        z, rho = _turned(sin_lat0, cos_lat0, lat - lat0)
        x, y = rho * cos_lon, rho * sin_lon
        shrink = 1 / (1 + x * cx + y * cy + z * cz)
        along = (x * ax + y * ay + z * az) * shrink
        col = 2 * along / pixel + cols / 2
        row = 2 * (x * bx + y * by + z * bz) * shrink / pixel + rows / 2
        if not (0 <= row < rows and 0 <= col < cols):
            continue
        turn = 1 + 0j
        if spin:
            ex, ey, ez = ax - along * (x + cx), ay - along * (y + cy), az - along * (z + cz)
            west = ex * sin_lon - ey * cos_lon
            north = ez * rho - z * (ex * cos_lon + ey * sin_lon)
            turn = complex(west * west - north * north, -2 * west * north)
        weighted = weight[k] * values[k]
        turned, mirrored = weighted * turn, weighted.conjugate() * turn
        i, j = int(row), int(col)
        sums[i, j, WEIGHT] += weight[k]
        sums[i, j, FIRST] += turned.real
        sums[i, j, SECOND] += turned.imag
        sums[i, j, MIRRORED_FIRST] += mirrored.real
        sums[i, j, MIRRORED_SECOND] += mirrored.imag
        sums[i, j, SCATTER] += weighted.real**2 + weighted.imag**2
        sums[i, j, NUMBER] += 1
