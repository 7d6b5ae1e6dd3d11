"""One case's maps as a single sky: their values in any directions, at any resolution."""

import math
import time
from collections import OrderedDict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from massdist.sky import healpix
from massdist.sky.grids import FlatGrid, Grid, SkyGrid
from massdist.sky.healpix import Floats
from massdist.store.products import DamagedProductError
from massdist.store.run import Run, patch_maps
from massdist.views import choices
from massdist.views.figures import images
from massdist.views.mosaic import block_means, grid_of

CACHED_BYTES = 400e6
FINER = 4  # a map is kept this much finer than was asked for, so that zooming in need not read it
STAND_IN_ARCMIN = 0.01  # a map with no sky is put on the equator, with pixels too small to bend


def placed(grid: Grid) -> Grid:
    if isinstance(grid, FlatGrid) and grid.wcs is None:
        return SkyGrid(180.0, 0.0, 0.0, STAND_IN_ARCMIN, grid.shape)
    return grid


def _reduced(values: np.ndarray, block: int) -> np.ndarray:
    """Means of the finite values, where they are at least half."""
    if block == 1 or (known := np.isfinite(values)).all():
        return block_means(values, block)
    total, share = block_means(np.where(known, values, 0), block), block_means(known, block)
    return np.where(share >= 0.5, total / np.maximum(share, 0.5), np.nan)


@dataclass(frozen=True, eq=False)
class _Tile:
    grid: Grid
    block: int
    values: np.ndarray

    def at(self, vectors: Floats) -> np.ndarray:
        (rows, cols), (row, col) = self.grid.shape, (p + 0.5 for p in self.grid.pixels(vectors))
        inside = (row >= 0) & (row < rows) & (col >= 0) & (col < cols)
        index = tuple(np.where(inside, p, 0).astype(int) // self.block for p in (row, col))
        return np.where(inside, self.values[index], np.nan)


class Atlas:
    """Each direction takes its value from the nearest pixel of the patch that owns it."""

    def __init__(self, run: Run, case: str, *, forgiving: bool = False) -> None:
        """If `forgiving`, a survey's damaged patch counts as failed, and raises no error."""
        self.case, self.nside = case, run.record["nside"]
        self._forgiving = forgiving and self.nside is not None
        self._tiles: OrderedDict[tuple[int, str, int], _Tile] = OrderedDict()
        self._bytes = 0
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

    def limits(self, layer: str) -> tuple[float, float]:
        """Of its colours: the same everywhere on the sky, and as in the report."""
        model = images.scale_of(layer)
        name = layer if layer == "field_mean" or model == "snr" else model
        maps = patch_maps(self.run, self.example, self.case, [name, "observed"])
        low, high = images.limits(
            model, maps[name][maps["observed"]], float(self.done.noise.median())
        )
        return float(low), float(high)

    def owners(self, vectors: Floats) -> healpix.Ints:
        return healpix.pixel_of(self.nside, vectors) if self.nside else np.zeros(len(vectors), int)

    def _read(self, patch: int, layer: str, block: int) -> _Tile:
        maps = patch_maps(self.run, patch, self.case, [layer, "observed"])
        values = np.where(maps["observed"], maps.get(layer, np.nan), np.nan).astype("f4")
        values[np.isinf(values)] = np.nan
        return _Tile(placed(grid_of(maps)), block, _reduced(values, block))

    def _give_up(self, patch: int, error: str) -> None:
        self.patches.loc[patch, ["status", "error"]] = "failed", error
        self._done.discard(patch)

    def _keep(self, patch: int, layer: str, tile: _Tile) -> _Tile:
        self._tiles[patch, layer, tile.block] = tile
        self._bytes += tile.values.nbytes
        while self._bytes > CACHED_BYTES and len(self._tiles) > 2:
            self._bytes -= self._tiles.popitem(last=False)[1].values.nbytes
        return tile

    def _held(self, patch: int, layer: str, block: int) -> _Tile | None:
        """At that block size or finer."""
        for key in ((patch, layer, block >> step) for step in range(block.bit_length())):
            if key in self._tiles:
                self._tiles.move_to_end(key)
                return self._tiles[key]
        return None

    def sample(
        self, layer: str, vectors: Floats, arcmin: float = 0.0, seconds: float = math.inf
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
                coarser = _Tile(tile.grid, block, _reduced(tile.values, block // tile.block))
                tile = self._keep(patch, layer, coarser)
            values[points] = tile.at(vectors.take(points, 0))
        return values, lacking
