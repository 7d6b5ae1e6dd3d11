"""The task that makes a patch's S/N map, measures its peaks, and counts them beside the nulls."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from massdist.analyses.counting import blocks_of
from massdist.analyses.detections.seams import Sightings, ownership
from massdist.analyses.maps.restoring import FitKeys, RestoredFit, load
from massdist.engine.tasks import Array, Outcome
from massdist.inference.arrays import Flags, Floats
from massdist.inference.filters.apertures import Shapes, pixels_as_shapes, smoothed_at
from massdist.inference.filters.bootstrap import are_blended, position_errors
from massdist.inference.filters.filtered_maps import filtered_maps
from massdist.inference.filters.flanks import flank_snr
from massdist.inference.filters.kinds import Filter
from massdist.inference.filters.significance import SignalSums
from massdist.inference.filters.smoothed_maps import SmoothedMaps, detect, snr_of
from massdist.inference.peaks import countable_pixels
from massdist.inference.priors.reconstruct import unreducing
from massdist.inference.shear import Shear, precision
from massdist.likelihood.covariance import BLOCKS
from massdist.sky import healpix
from massdist.sky.grids import SkyGrid, sky_positions
from massdist.store.products import Products
from massdist.survey.cases import CaseSeed
from massdist.survey.compiled_task import CompiledTask
from massdist.survey.galaxies import Galaxies, GalaxyArrays, noise_shears
from massdist.survey.patches import Patch, Point, cropped, extended

SLACK = 0.5  # in S/N: a neighbour may see the same peak this much higher


@dataclass(frozen=True)
class Peaks:
    """Highest first. Those on the `border` are to be settled with the neighbours'."""

    row: Array
    col: Array
    ra: Array
    dec: Array
    snr: Array
    clear_snr: Array
    kappa: Array
    border: Array
    position_error: Array  # in pixels
    blended: Array
    kappa_smooth: Array
    kappa_error: Array
    bin_snr: Array  # by peak and redshift bin

    @property
    def points(self) -> list[Point]:
        return list(zip(self.row.tolist(), self.col.tolist(), strict=True))


@dataclass(frozen=True)
class Detections:
    """The maps are the E mode, the B mode, and then the nulls."""

    peaks: Peaks
    inner_counts: Array  # by map and level, of the peaks that are not on the border
    sightings: Sightings  # of those that are
    block_counts: Array | None  # by block and level, in a single field's E mode
    sums: SignalSums
    noise: float
    length: float  # pixels over which the S/N map is smooth


@dataclass(frozen=True)
class DetectPeaks(CompiledTask[Detections]):
    kind, version = "detect", 3

    fit_keys: FitKeys
    patch: Patch
    galaxies: Galaxies | None
    seed: CaseSeed
    smoothing: float
    floor: float
    levels: tuple[float, ...]
    nulls: int
    filter: str | None
    reduced_shear: bool

    def _shapes(
        self, products: Products, restored: RestoredFit, galaxies: Galaxies | None
    ) -> Iterator[Shapes]:
        """As shear, even if they were given as reduced shear."""
        if not galaxies:
            return iter([pixels_as_shapes(restored.fit.shear)])  # which the fit has corrected
        factor = unreducing(restored.fit.heights[: restored.shape[0], : restored.shape[1]])
        return galaxies.shapes(products, factor if self.reduced_shear else None)

    def _measured(
        self,
        products: Products,
        restored: RestoredFit,
        maps: SmoothedMaps,
        points: Floats,
        snr: Floats,
        border: Flags,
    ) -> Peaks:
        grid, sigmas = self.patch.grid, np.full(len(points), self.smoothing)
        if isinstance(grid, SkyGrid):
            sigmas *= grid.stretch(*points.T)
        by_bin = [
            np.divide(*smoothed_at(points, sigmas, self._shapes(products, restored, own)))
            for own in (self.galaxies.each_bin() if self.galaxies else ())
        ] or np.empty((0, len(points)))
        shapes = self._shapes(products, restored, self.galaxies)
        kappa_smooth, kappa_error = smoothed_at(points, sigmas, shapes)
        ra, dec = sky_positions(grid, points)
        return Peaks(
            row=points[:, 0],
            col=points[:, 1],
            ra=ra,
            dec=dec,
            snr=snr,
            clear_snr=snr - flank_snr(maps, points),
            kappa=restored.fit.heights[tuple(np.rint(points).astype(int).T)],
            border=border,
            position_error=position_errors(maps, points),
            blended=are_blended(maps, points),
            kappa_smooth=kappa_smooth,
            kappa_error=kappa_error,
            bin_snr=np.transpose(by_bin),
        )

    def _filtered(self, arrays: GalaxyArrays | None, shear: Shear, chosen: Filter) -> SmoothedMaps:
        if arrays:
            sums = extended(arrays.weights(), shear.shape), extended(arrays.sums()[2], shear.shape)
        else:
            sums = precision(shear), 2 * precision(shear)
        return filtered_maps(shear, chosen, self.patch.grid.pixel_arcmin or 1.0, *sums)

    def _maps(self, arrays: GalaxyArrays | None, maps: SmoothedMaps) -> Iterator[Floats]:
        yield from (maps.snr, maps.b / maps.noise)
        shears = noise_shears(arrays, maps.shear, self.seed, -(-self.nulls // 2))
        yield from itertools.islice(
            (m for gamma in shears for m in snr_of(maps, gamma)), self.nulls
        )

    def run(self, products: Products) -> Outcome[Detections]:
        restored = load(products, self.fit_keys)
        maps = smoothed = restored.smoothed(self.smoothing)
        footprint = maps.shear.footprint
        arrays = self.galaxies.in_memory(products) if self.galaxies else None
        if self.filter:
            maps = self._filtered(arrays, maps.shear, Filter.named(self.filter))
        anywhere, countable = countable_pixels(footprint), restored.countable
        counts, sightings, blocks = [], [], None
        for number, values in enumerate(self._maps(arrays, maps)):
            points, snr = detect(values, anywhere, self.levels[0] - SLACK)
            owned, border = ownership(self.patch, points, maps.smoothing)
            above = snr[:, None] > self.levels
            counts.append(above[owned & ~border].sum(axis=0))
            sky = healpix.coordinates(self.patch.grid.vectors(*points[border].T))
            sightings.append((np.full(border.sum(), number), snr[border], owned[border], *sky))
            if number == 0:
                listed = (owned | border) & (snr > self.floor)
                peaks = self._measured(
                    products, restored, maps, points[listed], snr[listed], border[listed]
                )
                if self.patch.nside is None:
                    block = blocks_of(countable, everywhere=True)[
                        tuple(np.rint(points).astype(int).T)
                    ]
                    blocks = np.array([above[block == n].sum(axis=0) for n in range(BLOCKS**2)])
        found = Detections(
            peaks=peaks,
            inner_counts=np.array(counts),
            sightings=Sightings(*map(np.concatenate, zip(*sightings, strict=True))),
            block_counts=blocks,
            sums=SignalSums.of(maps.snr[countable]),
            noise=np.median(smoothed.noise[footprint & restored.owned]),
            length=maps.smoothing,
        )
        stored = {"kappa_ks_smooth": smoothed.e, "kappa_b_smooth": smoothed.b}
        stored["snr"] = np.where(footprint, maps.snr, np.nan)
        return Outcome(found, cropped(stored, restored.shape))
