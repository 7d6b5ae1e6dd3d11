"""Chains of the field posterior, and the tasks that summarise them.

A chain keeps each draw's peak heights, and its summit uphill from every maximum of the S/N map. So
new thresholds, confidences, S/N floors and features need no new chain.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter

from massdist.analyses.maps.restoring import FitKeys, load
from massdist.analyses.moments import pooled_moments
from massdist.engine.tasks import Array, Outcome
from massdist.inference.arrays import Floats, Ints, Shape
from massdist.inference.filters.smoothed_maps import SmoothedMaps
from massdist.inference.peaks import peak_indices
from massdist.inference.posterior.diagnostics import mixing_of
from massdist.inference.posterior.field_counts import CountDraws
from massdist.inference.posterior.field_grid import coarsening
from massdist.inference.posterior.field_regions import region_of
from massdist.inference.posterior.field_sampler import FieldSampler
from massdist.inference.shear import Shear
from massdist.kernels.peaks import climb
from massdist.kernels.relief import summits
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.survey.cases import CaseSeed, generator
from massdist.survey.compiled_task import CompiledTask
from massdist.survey.patches import Point, fast_size

LEAST_PADDING = 8  # merged pixels
OFF_LIMITS = -1e30  # lower than any S/N


def sampled_shape(shape: Shape, smoothing: float, padding: float) -> Shape:
    sides = np.ceil(np.divide(shape, coarsening(smoothing)))
    return tuple(fast_size(side + max(padding * side, LEAST_PADDING)) for side in sides)


def _box_around(flags: np.ndarray) -> tuple[slice, ...]:
    return tuple(slice(found.min(), found.max() + 1) for found in np.nonzero(flags))


def _land(maps: SmoothedMaps) -> Floats:
    """The S/N map, on which no climb leaves the footprint."""
    return np.where(maps.shear.footprint, maps.snr, OFF_LIMITS)


def _anchors(maps: SmoothedMaps) -> Ints:
    """The (n, 2) pixels at which climbs of the S/N map end."""
    land = _land(maps)
    return np.argwhere(maps.shear.footprint & (land == maximum_filter(land, 3)))


@dataclass(frozen=True)
class FieldChain:
    traced: Array  # by draw: the parameters, and the factor on the noise
    corner: tuple[int, int]  # where its maps start in the patch's


@dataclass(frozen=True)
class SampleField(CompiledTask[FieldChain]):
    kind, version = "field", 2

    fit_keys: FitKeys
    pixel_arcmin: float
    smoothing: float
    padding: float
    seed: CaseSeed
    chain: int
    draws: int
    effort: int
    keep: bool

    def run(self, products: Products) -> Outcome[FieldChain]:
        restored = load(products, self.fit_keys)
        whole = restored.fit.shear
        box = _box_around(whole.mask | whole.footprint)  # a survey's edge leaves most of it empty
        sigma, countable = np.broadcast_to(whole.sigma, whole.shape)[box], restored.countable[box]
        shear = Shear(whole.gamma[box], sigma, whole.mask[box], footprint=whole.footprint[box])
        shape = sampled_shape(shear.shape, self.smoothing, self.padding)
        sampler = FieldSampler(shear, self.pixel_arcmin, coarsening(self.smoothing), shape)
        corner = box[0].start, box[1].start
        starts = np.ascontiguousarray(_anchors(restored.smoothed(self.smoothing)) - corner)

        total, squares = np.zeros((2, *shear.shape))
        traced, peaks, tops, kept = [], [], [], []
        rng = generator(self.seed, f"field {self.effort}", self.chain)
        for draw in sampler.chain(self.draws, self.effort, rng):
            kappa, smoothed = sampler.heights(draw), sampler.heights(draw, self.smoothing)
            total += kappa
            squares += kappa**2
            traced.append(draw.traced)
            peaks.append(smoothed.ravel()[peak_indices(smoothed, countable & (smoothed > 0))])
            tops.append(summits(smoothed, starts) + np.array([*corner, 0]))
            kept += [kappa.astype("f4")] if self.keep else []
        most = max(1, *map(len, peaks))
        maps = {"sum": total, "sum_of_squares": squares, "summits": np.array(tops)}
        maps["peak_heights"] = np.array([np.pad(own, (0, most - own.size)) for own in peaks])
        maps |= {"field_samples": np.array(kept)} if kept else {}
        return Outcome(FieldChain(np.array(traced), corner), maps)


@dataclass(frozen=True)
class Pooled:
    """`parameters` has a column for each traced value: its mean, its deviation and its `Mixing`."""

    counts: Array
    sensitivity: Array
    surprise: float
    true_count: Array | None
    parameters: Array
    mixed: bool

    @property
    def draws(self) -> CountDraws:
        return CountDraws(self.counts, self.sensitivity, self.surprise, mixing_of(self.counts))


@dataclass(frozen=True)
class PoolField(CompiledTask[Pooled]):
    kind, version = "fieldpool", 2

    fit_keys: FitKeys
    keys: tuple[str, ...]
    thresholds: tuple[float, ...]
    smoothing: float

    def run(self, products: Products) -> Outcome[Pooled]:
        restored = load(products, self.fit_keys)
        chains = [SampleField.result(products.facts(key)) for key in self.keys]
        stored = [load_maps(products, key) for key in self.keys]
        traced = np.array([chain.traced for chain in chains])
        counts = np.array([(m["peak_heights"][..., None] > self.thresholds).sum(1) for m in stored])
        draws, mixing = CountDraws.of(counts, traced), mixing_of(traced)
        parameters = [traced.mean((0, 1)), traced.std((0, 1)), *vars(mixing).values()]
        pooled = Pooled(
            counts=counts,
            sensitivity=draws.sensitivity,
            surprise=draws.surprise,
            true_count=restored.true_counts(self.thresholds, self.smoothing),
            parameters=np.array(parameters),
            mixed=bool(mixing.mixed.all() & draws.mixing.mixed_in_tails.all()),
        )
        mean, spread = pooled_moments(stored, traced[..., 0].size)
        sides = zip(chains[0].corner, mean.shape, restored.shape, strict=True)
        around = [(start, side - start - size) for start, size, side in sides]
        maps = {"field_mean": np.pad(mean, around)}
        maps["field_std"] = np.pad(spread, around, constant_values=spread.max())
        if "field_samples" in stored[0]:
            samples = np.concatenate([m["field_samples"] for m in stored])
            maps["field_samples"] = np.pad(samples, [(0, 0), *around])
        return Outcome(pooled, maps)


@dataclass(frozen=True)
class FieldRegion:
    """As `FieldLocation`. `significance` is the S/N of the maximum that it belongs to."""

    position: Point
    significance: float
    probability: float
    split: bool
    offset_p: float
    contours: list[Array]  # by confidence


@dataclass(frozen=True)
class FieldRegions:
    regions: list[FieldRegion]


@dataclass(frozen=True)
class DrawRegions(CompiledTask[FieldRegions]):
    """For each point, the region of the S/N map's maximum that lies uphill from it."""

    kind, version = "fieldregions", 2

    fit_keys: FitKeys
    keys: tuple[str, ...]
    points: tuple[Point, ...]
    smoothing: float
    confidences: tuple[float, ...]

    def run(self, products: Products) -> Outcome[FieldRegions]:
        maps, regions = load(products, self.fit_keys).smoothed(self.smoothing), []
        tops = np.concatenate([load_maps(products, k, ["summits"])["summits"] for k in self.keys])
        anchors, land = _anchors(maps), _land(maps)
        for point in self.points:
            reached = climb(land, round(point[0]), round(point[1]))
            place = np.hypot(*(anchors - reached).T).argmin()
            anchor = tuple(anchors[place])
            found = [
                region_of(
                    summits=tops[:, place],
                    start=anchor,
                    smoothing=self.smoothing,
                    noise=maps.noise[anchor],
                    confidence=level,
                    asked=point,
                )
                for level in self.confidences
            ]
            regions.append(
                FieldRegion(
                    position=found[0].position,
                    significance=maps.snr[anchor],
                    probability=found[0].probability,
                    split=found[0].split,
                    offset_p=found[0].offset_p,
                    contours=[each.contour for each in found],
                )
            )
        return Outcome(FieldRegions(regions))
