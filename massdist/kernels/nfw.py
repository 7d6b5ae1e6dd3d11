"""The reduced shear of slightly elliptical NFW halos, averaged over cells of galaxies."""

import math

import numpy as np
from numpy.typing import NDArray

from massdist.kernels import compiled

Floats = NDArray[np.float64]

# A table of profiles has a row for each of these ln(r / r_s), and the columns that follow.
LOG_RADII = np.linspace(-8.0, 10.0, 2048)
KAPPA, SHEAR, QUADRUPOLE, EVEN_SHEAR, FOURFOLD_SHEAR = range(5)
# A halo is a row of these: its centre, r_s, κ_s for β = 1, its ellipticity, and the least radius.
X, Y, SCALE, HEIGHT, E1, E2, CORE = range(7)
_FIRST, _PER_STEP = LOG_RADII[0], 1 / (LOG_RADII[1] - LOG_RADII[0])


@compiled
def add_halo_fields(
    fields: Floats, halo: Floats, efficiency: Floats, points: Floats, table: Floats
) -> None:
    """Add a halo's γ1, γ2 and κ to `fields`, of shape (3, points of a cell, cells).

    `points` has x and y in that shape. `efficiency` has each cell's ⟨β⟩, which the shear is
    multiplied by, and ⟨β²⟩/⟨β⟩, which κ is.
    """
    e1, e2, least = halo[E1], halo[E2], halo[CORE] ** 2
    origin, last = math.log(halo[SCALE]) + _FIRST, len(table) - 1.001
    for point in range(points.shape[1]):
        for cell in range(points.shape[2]):
            x, y = points[0, point, cell] - halo[X], points[1, point, cell] - halo[Y]
            squared = max(x * x + y * y, least)
            cos, sin = (x * x - y * y) / squared, 2 * x * y / squared
            place = min(max((0.5 * math.log(squared) - origin) * _PER_STEP, 0.0), last)
            row = int(place)
            upper = place - row
            lower = 1 - upper
            kappa = lower * table[row, KAPPA] + upper * table[row + 1, KAPPA]
            shear = lower * table[row, SHEAR] + upper * table[row + 1, SHEAR]
            quadrupole = lower * table[row, QUADRUPOLE] + upper * table[row + 1, QUADRUPOLE]
            even = lower * table[row, EVEN_SHEAR] + upper * table[row + 1, EVEN_SHEAR]
            fourfold = lower * table[row, FOURFOLD_SHEAR] + upper * table[row + 1, FOURFOLD_SHEAR]
            along, across = e1 * cos + e2 * sin, e1 * sin - e2 * cos
            radial, skew = fourfold * along - shear, fourfold * across
            height = halo[HEIGHT] * efficiency[0, cell]
            fields[0, point, cell] += height * (radial * cos - skew * sin + even * e1)
            fields[1, point, cell] += height * (radial * sin + skew * cos + even * e2)
            fields[2, point, cell] += (
                halo[HEIGHT] * efficiency[1, cell] * (kappa + quadrupole * along)
            )


@compiled
def mean_shapes(fields: Floats, out: Floats) -> None:
    """Each cell's mean ellipticity, (2, cells): g = γ / (1 − κ), or 1 / g* where |g| > 1."""
    out[:] = 0
    for point in range(fields.shape[1]):
        for cell in range(fields.shape[2]):
            first, second = fields[0, point, cell], fields[1, point, cell]
            rest = 1 - fields[2, point, cell]
            divisor = fields.shape[1] * max(rest * rest, first * first + second * second)
            out[0, cell] += first * rest / divisor
            out[1, cell] += second * rest / divisor


@compiled
def shapes_of_each(
    halos: Floats, efficiencies: Floats, background: Floats, points: Floats, table: Floats
) -> Floats:
    """`mean_shapes` for each halo in turn, with the `background` of all the others.

    `efficiencies` has an entry for each halo, or one that they share.
    """
    shapes, fields = np.empty((len(halos), 2, points.shape[2])), np.empty_like(background)
    for number in range(len(halos)):
        fields[:] = background
        efficiency = efficiencies[number % len(efficiencies)]
        add_halo_fields(fields, halos[number], efficiency, points, table)
        mean_shapes(fields, shapes[number])
    return shapes


@compiled
def structure_covariance(
    x: Floats, y: Floats, spread: Floats, widths: Floats, heights: Floats
) -> Floats:
    """The covariance of γ1 and then γ2, for C_ℓ = Σ height · exp(−ℓ² · width / 2).

    Each cell averages the shear under a Gaussian of variance `spread`.
    """
    count = x.size
    covariance = np.empty((2 * count, 2 * count))
    for one in range(count):
        for other in range(one + 1):
            dx, dy = x[one] - x[other], y[one] - y[other]
            squared, plus, minus = dx * dx + dy * dy + 1e-30, 0.0, 0.0
            for term in range(widths.size):
                width = widths[term] + spread[one] + spread[other]
                t, height = squared / (2 * width), heights[term] / (4 * math.pi * width)
                decay = math.exp(-t) if t < 25 else 0.0
                plus += height * decay
                if t < 0.01:
                    minus += height * t * t * (1 / 12 - t / 20)
                else:
                    minus += height * (2 * t - 6 + decay * (t * t + 4 * t + 6)) / (t * t)
            cos, sin = (dx * dx - dy * dy) / squared, 2 * dx * dy / squared
            same, mixed = minus * (cos * cos - sin * sin), minus * 2 * cos * sin
            for row, col in ((one, other), (other, one)):
                covariance[row, col] = plus + same
                covariance[count + row, count + col] = plus - same
                covariance[row, count + col] = covariance[count + row, col] = mixed
    return covariance
