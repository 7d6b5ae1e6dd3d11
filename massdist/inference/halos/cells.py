"""Galaxies summed in square cells, which are small near a halo and large far from all."""

from dataclasses import dataclass

import numpy as np

from massdist.inference.arrays import Floats, Ints
from massdist.inference.halos.sources import SourceGalaxies

FINEST_LEVEL = 7  # the smallest cells have 1 / 2⁷ of the aperture's diameter
# Three points with a mean of zero and a unit covariance.
_TRIANGLE = np.sqrt(2) * np.array([[1, -1 / 2, -1 / 2], [0, np.sqrt(3) / 2, -np.sqrt(3) / 2]])


@dataclass(frozen=True)
class Focus:
    """A cell's side is at most `opening` times its distance from here, or from the `core`."""

    x: float
    y: float
    core: float
    opening: float


@dataclass(frozen=True, eq=False)
class ShapeCells:
    """A model is averaged over three `points` in each, which are spread as its galaxies are."""

    points: Floats  # (2, 3, cells)
    shapes: Floats  # (2, cells)
    variance: Floats  # of either component, from shape noise
    sample_shares: Floats  # (cells, samples)
    area: float  # of the sky that they cover


def _quadtree(radius: float, foci: list[Focus]) -> tuple[Ints, Floats]:
    """Which cell each square of the finest level lies in, and each cell's side."""
    x, y, core, opening = np.array([[f.x, f.y, f.core, f.opening] for f in foci]).T[..., None]
    cell, sides = np.full((2, 2), -1), list[float]()
    for level in range(2, FINEST_LEVEL + 1):
        cell, side = cell.repeat(2, axis=0).repeat(2, axis=1), 2 * radius / 2**level
        rows, cols = np.nonzero(cell < 0)
        distance = np.hypot((cols + 0.5) * side - radius - x, (rows + 0.5) * side - radius - y)
        small = (side <= opening * np.maximum(distance, core)).all(axis=0) | (level == FINEST_LEVEL)
        cell[rows[small], cols[small]] = len(sides) + np.arange(small.sum())
        sides += [side] * small.sum()
    return cell, np.array(sides)


def _triangles(galaxies: SourceGalaxies, cell: Ints, share: Floats) -> Floats:
    x, y = (np.bincount(cell, share * values) for values in (galaxies.x, galaxies.y))
    dx, dy = galaxies.x - x[cell], galaxies.y - y[cell]
    xx, xy, yy = (np.bincount(cell, share * a * b) for a, b in ((dx, dx), (dx, dy), (dy, dy)))
    # The symmetric square root of each covariance, which exists even for a single galaxy.
    root = np.sqrt(np.maximum(xx * yy - xy**2, 0))
    factor = np.array([[xx + root, xy], [xy, yy + root]]) / np.sqrt(xx + yy + 2 * root + 1e-30)
    return np.array([x, y])[:, None] + np.einsum("ijc,jp->ipc", factor, _TRIANGLE, order="C")


def shape_variance(galaxies: SourceGalaxies, cell: Ints) -> float:
    """Of one component, from the scatter within cells. Heavy galaxies count as they do in sums."""
    counts = np.maximum(np.bincount(cell), 1)
    means = np.bincount(cell, galaxies.shapes.real) + 1j * np.bincount(cell, galaxies.shapes.imag)
    scatter, free = galaxies.shapes - (means / counts)[cell], 1 - 1 / counts[cell]
    if free.mean() < 0.5:  # too sparse to tell the lensing from the noise
        scatter, free = galaxies.shapes, np.ones(cell.size)
    squares = galaxies.weight**2
    return float(squares @ (scatter.real**2 + scatter.imag**2) / (2 * squares @ free))


def sum_in_cells(
    galaxies: SourceGalaxies, radius: float, foci: list[Focus], layers: Ints | None = None
) -> ShapeCells:
    """The galaxies lie within `radius`. Those of different `layers` never share a cell."""
    lookup, sides = _quadtree(radius, foci)
    rows, cols = (
        np.minimum((values + radius) * (len(lookup) / (2 * radius)), len(lookup) - 1).astype(int)
        for values in (galaxies.y, galaxies.x)
    )
    square = lookup[rows, cols]
    cell = square if layers is None else square + sides.size * layers
    cell = (np.cumsum(np.bincount(cell) > 0) - 1)[cell]
    share = galaxies.weight / np.bincount(cell, galaxies.weight)[cell]
    count, samples = cell.max() + 1, len(galaxies.samples.shares)
    by_sample = np.bincount(cell * samples + galaxies.sample, share, count * samples)
    parts = galaxies.shapes.real, galaxies.shapes.imag
    return ShapeCells(
        points=np.ascontiguousarray(_triangles(galaxies, cell, share)),
        shapes=np.array([np.bincount(cell, share * part) for part in parts]),
        variance=shape_variance(galaxies, square) * np.asarray(np.bincount(cell, share**2), float),
        sample_shares=np.asarray(by_sample, float).reshape(count, samples),
        area=min(float(np.sum(sides[np.flatnonzero(np.bincount(square))] ** 2)), np.pi * radius**2),
    )
