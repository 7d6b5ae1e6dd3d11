"""Where rows lie on the sky, as counts in NESTED HEALPix cells of one size."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from massdist.sky import healpix
from massdist.sky.grids import Grid, SkyGrid, deproject, enclosing_disc, project, tangent_frame
from massdist.sky.healpix import Floats, Ints

MAX_CELLS = 16384
FINEST_ORDER = 16  # 3″ cells


@dataclass(frozen=True, eq=False)
class Footprint:
    """Occupied cells of nside 2^order, in rising order, and how many rows each holds."""

    order: int
    cells: Ints
    counts: Ints

    @property
    def nside(self) -> int:
        return 1 << self.order

    @property
    def rows(self) -> int:
        return int(self.counts.sum())

    def at_order(self, order: int) -> "Footprint":
        """With cells merged up to a coarser order."""
        cells = self.cells >> 2 * (self.order - order)
        starts = np.flatnonzero(np.diff(cells, prepend=-1))
        return Footprint(order, cells[starts], np.add.reduceat(self.counts, starts))

    def coarsened(self, max_cells: float) -> "Footprint":
        """At the finest order that needs no more than `max_cells` cells."""
        footprint = self
        while footprint.cells.size > max_cells and footprint.order:
            footprint = footprint.at_order(footprint.order - 1)
        return footprint

    def pixels(self, nside: int) -> Ints:
        """The pixels at `nside` that an occupied cell overlaps."""
        finer = healpix.order_of(nside) - self.order
        if finer <= 0:
            return self.at_order(self.order + finer).cells
        return (self.cells[:, None] * 4**finer + np.arange(4**finer)).ravel()

    def rows_in(self, nside: int, pixels: Ints) -> Ints:
        """How many rows may lie in each of these pixels."""
        runs = self.row_ranges(healpix.order_of(nside), np.c_[pixels, pixels + 1])
        return runs[:, 1] - runs[:, 0]

    def row_ranges(self, order: int, cell_ranges: Ints) -> Ints:
        """For rows sorted by cell, the runs [start, stop) that may lie in runs of other cells."""
        bits = 2 * abs(order - self.order)
        if order > self.order:
            cell_ranges = (cell_ranges + np.array([0, (1 << bits) - 1])) >> bits
        else:
            cell_ranges = cell_ranges << bits
        offsets = np.concatenate([[0], np.cumsum(self.counts)])
        return offsets[np.searchsorted(self.cells, cell_ranges)]


def index_cells(order: int, sorted_cells: Ints) -> Footprint:
    """The footprint of rows that are sorted by their cell."""
    # Neighbouring rows part company at the order that their highest differing bit belongs to.
    differences = sorted_cells[1:] ^ sorted_cells[:-1]
    drop = 0
    if differences.size >= MAX_CELLS:
        drop = (int(np.partition(differences, -MAX_CELLS)[-MAX_CELLS]).bit_length() + 1) // 2
    drop = min(max(drop, order - FINEST_ORDER), order)
    starts = np.concatenate([[0], np.flatnonzero(differences >> 2 * drop) + 1])
    counts = np.diff(starts, append=sorted_cells.size)
    return Footprint(order - drop, sorted_cells[starts] >> 2 * drop, counts)


def merge(footprints: Iterable[Footprint]) -> Footprint:
    """The footprint of all the rows together. It does not depend on how they were divided."""
    parts = iter(footprints)
    total = next(parts)
    for part in parts:
        order = min(total.order, part.order)
        pair = total.at_order(order), part.at_order(order)
        cells, slot = np.unique(np.concatenate([p.cells for p in pair]), return_inverse=True)
        counts = np.bincount(slot, np.concatenate([p.counts for p in pair])).astype(np.int64)
        total = Footprint(order, cells, counts).coarsened(MAX_CELLS)
    return total


def without_strays(footprint: Footprint, least: int) -> Footprint:
    """Without the few rows that lie far from all the rest, in groups of fewer than `least`."""
    vectors, counts = healpix.centres(footprint.nside, footprint.cells), footprint.counts
    middle = np.array(
        [np.quantile(v, 0.5, weights=counts, method="inverted_cdf") for v in vectors.T]
    )
    distance = healpix.separation(vectors, middle / max(float(np.linalg.norm(middle)), 1e-9))
    bulk = np.quantile(distance, 0.98, weights=counts, method="inverted_cdf")
    far = distance > 3 * (bulk + healpix.largest_radius(footprint.nside))
    group = np.unique(footprint.cells >> 2 * max(footprint.order - 6, 0), return_inverse=True)[1]
    kept = ~far | (np.bincount(group, counts * far)[group] >= least)
    return Footprint(footprint.order, footprint.cells[kept], counts[kept])


def density(footprint: Footprint) -> float:
    """Rows per square arcminute where there are rows, measured in cells that hold dozens."""
    cells = footprint.coarsened(max(footprint.rows / 30, 1))
    order = np.argsort(cells.counts)
    # The cell of the median row is an inner one, so half-filled cells on the edge do not count.
    typical = cells.counts[order][np.searchsorted(np.cumsum(cells.counts[order]), cells.rows / 2)]
    return float(typical / healpix.pixel_arcmin(cells.nside) ** 2)


def area(footprint: Footprint) -> float:
    """In square degrees, however the depth varies. Holes smaller than a cell are counted in."""
    cells = footprint.coarsened(max(footprint.rows / 30, 1))
    around = healpix.neighbours(cells.nside, cells.cells)
    slots = np.searchsorted(cells.cells, around).clip(max=cells.cells.size - 1)
    occupied = cells.cells[slots] == around
    inner = (occupied | (around < 0)).all(axis=1)
    # A cell on the edge counts by its rows, against the fuller half of itself and its neighbours.
    nearby = np.column_stack([cells.counts, np.where(occupied, cells.counts[slots], np.nan)])
    filled = np.minimum(cells.counts / np.nanquantile(nearby, 0.75, axis=1), 1)
    return float(np.where(inner, 1, filled).sum() * healpix.pixel_area(cells.nside))


def bounding_box(footprint: Footprint) -> tuple[float, float, float, float]:
    """RA, Dec, height and width in arcminutes, of a north-up box round the footprint."""
    vectors = healpix.centres(footprint.nside, footprint.cells)
    centre: Floats = vectors.mean(axis=0)
    for _ in range(3):
        ra, dec = map(float, healpix.coordinates(centre))
        frame = tangent_frame(ra, dec)
        y, x = project(frame, vectors)
        centre = deproject(frame, (y.min() + y.max()) / 2, (x.min() + x.max()) / 2)
    rim = healpix.largest_radius(footprint.nside)
    height, width = (120 * float(np.degrees(np.abs(axis).max()) + rim) for axis in (y, x))
    return ra, dec, height, width


def order_under(grid: Grid) -> int:
    """The order whose cells trace a grid's outline closely enough."""
    side = min(grid.shape) * (grid.pixel_arcmin or 1.0)
    cell = max(side / 16, max(grid.shape) * (grid.pixel_arcmin or 1.0) / 128)
    return int(np.clip(np.ceil(np.log2(healpix.pixel_arcmin(1) / cell)), 0, FINEST_ORDER))


def cells_under(grid: Grid, order: int, rim: float) -> Ints:
    """Runs [start, stop) of cells that hold the grid, and `rim` degrees around it."""
    nside, (centre, radius) = 1 << order, enclosing_disc(grid)
    reach = rim + healpix.largest_radius(nside)
    cells = healpix.disc_pixels(nside, centre, radius + reach)
    if isinstance(grid, SkyGrid):
        stretch = 1 + math.tan(math.radians(min(radius + reach, 170)) / 2) ** 2
        half = np.array(grid.shape)[:, None] / 2
        offsets = np.abs(np.array(grid.pixels(healpix.centres(nside, cells))) + 0.5 - half)
        cells = cells[(offsets <= half + stretch * 60 * reach / grid.pixel_arcmin).all(axis=0)]
    breaks = np.flatnonzero(np.diff(cells) > 1)
    return np.array([cells[np.r_[0, breaks + 1]], cells[np.r_[breaks, -1]] + 1]).T
