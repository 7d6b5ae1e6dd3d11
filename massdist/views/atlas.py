"""One case's maps as a single sky. The figures, the dashboard and HiPS all stitch patches here."""

import math
import time
from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from massdist.sky import healpix
from massdist.sky.grids import Grid
from massdist.sky.healpix import Floats
from massdist.store.products import DamagedProductError
from massdist.store.run import Run, patch_maps
from massdist.views import choices
from massdist.views.figures import images
from massdist.views.pixels import STAND_IN_ARCMIN, block_means, grid_of, placed

CACHED_BYTES = 400e6
FINER = 4  # a map is kept this much finer than was asked for, so that zooming in need not read it
MOST_OUTLINED = 40  # in a survey of more patches, their masks are not read to find its extent
OUTLINE_POINTS, SPLINE_REACH = 5003, 6


def _reduced(values: np.ndarray, block: int) -> np.ndarray:
    """Means of the finite values, where they are at least half."""
    if block == 1 or (known := np.isfinite(values)).all():
        return block_means(values, block)
    total, share = block_means(np.where(known, values, 0), block), block_means(known, block)
    return np.where(share >= 0.5, total / np.maximum(share, 0.5), np.nan)


def _spline_through(values: np.ndarray, places: Floats) -> np.ndarray:
    """At (2, n) rows and columns. Gaps take their nearest value, so that they do not ring."""
    from scipy.ndimage import distance_transform_edt, map_coordinates

    first = np.maximum(places.min(axis=1).astype(int) - SPLINE_REACH, 0)
    last = places.max(axis=1).astype(int) + SPLINE_REACH + 1
    part = values[first[0] : last[0], first[1] : last[1]]
    nearest = distance_transform_edt(np.isnan(part), return_distances=False, return_indices=True)
    return map_coordinates(part[tuple(nearest)], places - first[:, None], mode="nearest")


@dataclass(frozen=True, eq=False)
class Tile:
    """One patch's map, averaged in squares of `block` pixels. It is NaN outside the footprint."""

    grid: Grid
    block: int
    values: np.ndarray

    def at(self, vectors: Floats, *, smooth: bool = False) -> np.ndarray:
        """The nearest pixel's value in (n, 3) directions; or if `smooth`, one between pixels."""
        (rows, cols), (row, col) = self.grid.shape, (p + 0.5 for p in self.grid.pixels(vectors))
        inside = (row >= 0) & (row < rows) & (col >= 0) & (col < cols)
        index = tuple(np.where(inside, p, 0).astype(int) // self.block for p in (row, col))
        found = np.where(inside, self.values[index], np.nan)
        if smooth and (known := np.isfinite(found)).any():
            places = np.array([row[known], col[known]]) / self.block - 0.5
            found[known] = _spline_through(self.values, places)
        return found


def _corner_cells(patches: list[int]) -> healpix.Ints:
    """Of the 64² NESTED cells into which each patch divides, those at its four corners."""
    return (4096 * np.array(patches, int)[:, None] + [0, 1365, 2730, 4095]).ravel()


class Atlas:
    """Each direction takes its value from the patch that owns it."""

    def __init__(self, run: Run, case: str, *, forgiving: bool = False) -> None:
        """If `forgiving`, a survey's damaged patch counts as failed, and raises no error."""
        self.case, self.nside = case, run.record["nside"]
        self._forgiving = forgiving and self.nside is not None
        self._tiles: OrderedDict[tuple[int, str, int], Tile] = OrderedDict()
        self._bytes, self.damage = 0, list[str]()
        self.follow(run)

    def follow(self, run: Run) -> None:
        """Take in the patches that have finished since."""
        self.run, self.patches = run, run.table("patches", case=self.case).set_index("patch")
        self.done = self.patches[self.patches.status == "done"]
        self._done = set(self.done.index.tolist())

    @cached_property
    def field(self) -> Grid:
        """The grid of a run that has one patch."""
        return grid_of(patch_maps(self.run, 0, self.case, ["observed"]))

    @cached_property
    def has_sky(self) -> bool:
        return self.nside is not None or self.field.wcs is not None

    @cached_property
    def pixel_arcmin(self) -> float:
        return float(self.done.pixel_arcmin.median()) if self.has_sky else STAND_IN_ARCMIN

    @cached_property
    def example(self) -> int:
        return choices.chosen_patch(self.run, None, self.case)

    @cached_property
    def smoothing_pixels(self) -> float:
        return float((self.done.smoothing_arcmin / self.done.pixel_arcmin.fillna(1)).median())

    @property
    def place(self) -> tuple[str, str]:
        """The columns of a table that say where its rows lie."""
        return ("ra", "dec") if self.has_sky else ("col", "row")

    def directions(self, first: ArrayLike, second: ArrayLike) -> Floats:
        """Of RA and Dec; or with no sky, of columns and rows."""
        if self.has_sky:
            return healpix.unit_vectors(first, second)
        return placed(self.field).vectors(second, first)

    def directions_of(self, table: pd.DataFrame) -> Floats:
        return self.directions(*(table[name].to_numpy(float) for name in self.place))

    def outline_of(self, patch: int) -> Floats:
        """Directions that span a patch's own data: some of its inside, and of its edge."""
        maps = patch_maps(self.run, patch, self.case, ["observed", "owned"])
        own = maps["observed"] & maps["owned"]
        around = np.pad(own, 1)
        inner = around[2:, 1:-1] & around[:-2, 1:-1] & around[1:-1, 2:] & around[1:-1, :-2]
        parts = [np.argwhere(own), np.argwhere(own & ~inner)]
        points = np.concatenate([part[:: len(part) // OUTLINE_POINTS + 1] for part in parts])
        return placed(grid_of(maps)).vectors(*points.T)

    @cached_property
    def outline(self) -> Floats:
        """Directions that span the data, and any patch that has yet to be mapped."""
        if self.nside is None:
            return self.outline_of(0)
        unread = self.patches.index[self.patches.status != "empty"].tolist()
        unread, parts = unread or self.patches.index.tolist(), []
        if len(unread) <= MOST_OUTLINED:
            for patch in self._done.intersection(unread):
                with suppress(DamagedProductError):  # it is reported when its map is read
                    parts.append(self.outline_of(patch))
                    unread.remove(patch)
        corners = healpix.centres(64 * self.nside, _corner_cells(unread))
        return np.concatenate([*parts, corners])

    def limits(self, layer: str) -> tuple[float, float]:
        """Of its colours: the same everywhere on the sky."""
        model, name = images.scale_of(layer), images.scale_source(layer)
        maps = patch_maps(self.run, self.example, self.case, [name, "observed"])
        low, high = images.limits(
            model, maps[name][maps["observed"]], float(self.done.noise.median())
        )
        return float(low), float(high)

    def owners(self, vectors: Floats) -> healpix.Ints:
        return healpix.pixel_of(self.nside, vectors) if self.nside else np.zeros(len(vectors), int)

    def _read(self, patch: int, layer: str, block: int) -> Tile:
        maps = patch_maps(self.run, patch, self.case, [layer, "observed"])
        values = np.where(maps["observed"], maps.get(layer, np.nan), np.nan).astype("f4")
        values[np.isinf(values)] = np.nan
        return Tile(placed(grid_of(maps)), block, _reduced(values, block))

    def _give_up(self, patch: int, error: str) -> None:
        self.patches.loc[patch, ["status", "error"]] = "failed", error
        self._done.discard(patch)
        self.damage.append(f"Patch {patch} is left out of the maps: {error}")

    def _keep(self, patch: int, layer: str, tile: Tile) -> Tile:
        self._tiles[patch, layer, tile.block] = tile
        self._bytes += tile.values.nbytes
        while self._bytes > CACHED_BYTES and len(self._tiles) > 2:
            self._bytes -= self._tiles.popitem(last=False)[1].values.nbytes
        return tile

    def _held(self, patch: int, layer: str, block: int) -> Tile | None:
        """At that block size or finer."""
        for key in ((patch, layer, block >> step) for step in range(block.bit_length())):
            if key in self._tiles:
                self._tiles.move_to_end(key)
                return self._tiles[key]
        return None

    def sample(
        self,
        layer: str,
        vectors: Floats,
        arcmin: float = 0.0,
        seconds: float = math.inf,
        *,
        smooth: bool = False,
    ) -> tuple[np.ndarray, int]:
        """A map at (n, 3) directions, averaged over `arcmin`; and how many patches are lacking.

        Reading stops after about that many `seconds`, and a later call goes on from there.
        """
        values, lacking = np.full(len(vectors), np.nan, "f4"), 0
        if not len(vectors) or not self._done:
            return values, 0
        block = 2 ** int(math.log2(max(arcmin / self.pixel_arcmin, 1)))
        owners = self.owners(vectors)
        order = np.argsort(owners, kind="stable")
        for points in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
            if (patch := int(owners[points[0]])) not in self._done:
                continue
            if (tile := self._held(patch, layer, block)) is None:
                if seconds < 0:
                    lacking += 1
                    continue
                began = time.monotonic()
                try:
                    tile = self._keep(
                        patch, layer, self._read(patch, layer, max(block // FINER, 1))
                    )
                except DamagedProductError as error:
                    if not self._forgiving:
                        raise
                    self._give_up(patch, str(error))
                    continue
                seconds -= time.monotonic() - began
            if tile.block < block:
                coarser = Tile(tile.grid, block, _reduced(tile.values, block // tile.block))
                tile = self._keep(patch, layer, coarser)
            values[points] = tile.at(vectors.take(points, 0), smooth=smooth)
        return values, lacking
