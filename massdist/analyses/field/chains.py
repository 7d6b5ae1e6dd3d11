"""The task that runs one leg of one chain, and how later tasks read what it stored.

It keeps each draw's peak heights, and its summit uphill from every maximum of the S/N map. So new
thresholds, confidences, S/N floors and features need no new chain.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter

from massdist.analyses.field.groups import Group
from massdist.analyses.maps.restoring import RestoredShear, load_shear
from massdist.engine.tasks import Array, Outcome
from massdist.inference.arrays import Floats, Ints, Shape
from massdist.inference.filters.smoothed_maps import SmoothedMaps
from massdist.inference.peaks import peak_indices
from massdist.inference.posterior.field_bins import covered_by
from massdist.inference.posterior.field_chain import Bookmark, Draw
from massdist.inference.posterior.field_grid import coarsening
from massdist.inference.posterior.field_sampler import FieldSampler, joined, spacing_of
from massdist.inference.posterior.field_traces import Traces
from massdist.inference.shear import Shear
from massdist.kernels.relief import summits
from massdist.store.map_schema import numbered
from massdist.store.maps import Maps, load_maps
from massdist.store.products import Products
from massdist.survey.cases import CaseSeed, generator
from massdist.survey.compiled_task import CompiledTask
from massdist.survey.patches import fast_size

LEAST_PADDING = 8  # merged pixels
OFF_LIMITS = -1e30  # lower than any S/N

Box = tuple[slice, ...]


def sampled_shape(shape: Shape, smoothing: float, padding: float) -> Shape:
    sides = np.ceil(np.divide(shape, coarsening(smoothing)))
    return tuple(fast_size(side + max(padding * side, LEAST_PADDING)) for side in sides)


def land_of(maps: SmoothedMaps) -> Floats:
    """The S/N map, on which no climb leaves the footprint."""
    return np.where(maps.shear.footprint, maps.snr, OFF_LIMITS)


def anchors_of(maps: SmoothedMaps) -> Ints:
    """The (n, 2) pixels at which climbs of the S/N map end."""
    land = land_of(maps)
    return np.argwhere(maps.shear.footprint & (land == maximum_filter(land, 3)))


def _box_around(shears: list[Shear]) -> Box:
    """A survey's edge leaves most of a patch empty."""
    used = np.logical_or.reduce([each.mask | each.footprint for each in shears])
    return tuple(slice(found.min(), found.max() + 1) for found in np.nonzero(used))


def _cut(whole: Shear, box: Box) -> Shear:
    sigma = np.broadcast_to(whole.sigma, whole.shape)[box]
    return Shear(whole.gamma[box], sigma, whole.mask[box], footprint=whole.footprint[box])


class _CaseRecord:
    """What a leg keeps of one case's draws."""

    def __init__(
        self, data: RestoredShear, efficiency: Floats, box: Box, smoothing: float, keep: bool
    ) -> None:
        self._efficiency, self._smoothing, self._keep = efficiency, smoothing, keep
        self._area, self._countable = data.shear.footprint[box], data.countable[box]
        self._corner = np.array([box[0].start, box[1].start, 0])
        self._starts = np.ascontiguousarray(anchors_of(data.smoothed(smoothing)) - self._corner[:2])
        self._sum, self._squares = np.zeros((2, *self._area.shape))
        self._peaks: list[Floats] = []
        self._tops: list[Floats] = []
        self._kept: list[np.ndarray] = []

    def add(self, sampler: FieldSampler, draw: Draw) -> None:
        kappa = sampler.heights(draw.spectra, self._efficiency, self._area)
        smoothed = sampler.heights(draw.spectra, self._efficiency, self._area, self._smoothing)
        self._sum += kappa
        self._squares += kappa**2
        peaks = peak_indices(smoothed, self._countable & (smoothed > 0))
        self._peaks.append(smoothed.ravel()[peaks])
        self._tops.append(summits(smoothed, self._starts) + self._corner)
        if self._keep:
            self._kept.append(kappa.astype("f4"))

    def maps(self) -> Maps:
        most = max(1, *map(len, self._peaks))
        maps = {"sum": self._sum, "sum_of_squares": self._squares, "summits": np.array(self._tops)}
        maps["peak_heights"] = np.array([np.pad(own, (0, most - own.size)) for own in self._peaks])
        return maps | ({"field_samples": np.array(self._kept)} if self._keep else {})


@dataclass(frozen=True)
class FieldLeg:
    """`scaled`, `curvature` and `step` are those of its last `Bookmark`."""

    traced: Array  # by draw
    corner: tuple[int, int]  # where its maps start in the patch's
    plane_variances: Array  # summed over the draws
    scaled: Array
    curvature: Array
    step: float


@dataclass(frozen=True, kw_only=True)
class SampleField(CompiledTask[FieldLeg]):
    kind, version = "field", 3

    group: Group
    pixel_arcmin: float
    smoothing: float
    padding: float
    seed: CaseSeed
    chain: int
    earlier: tuple[str, ...]  # the keys of the chain's legs so far
    draws: int
    keep: bool

    def _bookmark(self, products: Products) -> Bookmark | None:
        if not self.earlier:
            return None
        last = self.result(products.facts(self.earlier[-1]))
        free = load_maps(products, self.earlier[-1], ["free_modes"])["free_modes"]
        return Bookmark(free.view("c8"), last.scaled, last.curvature, last.step)

    def run(self, products: Products) -> Outcome[FieldLeg]:
        group, leg = self.group, len(self.earlier)
        cases = [load_shear(products, target.data) for target in group.targets]
        box = _box_around([each.shear for each in cases])
        bins = [_cut(each.shear, box) for each in cases[: len(group.bins)]]
        shape = sampled_shape(bins[0].shape, self.smoothing, self.padding)
        factor = coarsening(self.smoothing)
        sampler = FieldSampler(bins, group.planes, self.pixel_arcmin, factor, shape)
        records = [
            _CaseRecord(data, group.planes.seen_by(target.weights), box, self.smoothing, self.keep)
            for data, target in zip(cases, group.targets, strict=True)
        ]
        del cases  # their smoothed maps are large
        area = covered_by(bins)
        spectra, variances = np.zeros((), "c8"), np.zeros(group.planes.count)

        traced, rng = [], generator(self.seed, f"field {leg + 1}", self.chain)
        for draw in sampler.leg(leg, self.draws, rng, self._bookmark(products)):
            traced.append(draw.traced)
            if group.is_joint:
                spectra = spectra + draw.spectra
                variances += sampler.planes(draw.spectra, area, self.smoothing)[:, area].var(axis=1)
            for record in records:
                record.add(sampler, draw)

        end = draw.bookmark
        maps = {"free_modes": end.free.view("f4")}
        for number, record in enumerate(records):
            maps |= {numbered(name, number): values for name, values in record.maps().items()}
        if group.is_joint:
            maps["plane_sums"] = sampler.planes(spectra, area)
        found = FieldLeg(
            traced=np.array(traced),
            corner=(box[0].start, box[1].start),
            plane_variances=variances,
            scaled=end.scaled,
            curvature=end.curvature,
            step=end.step,
        )
        return Outcome(found, maps)


@dataclass(frozen=True)
class Chains:
    """A reference to a group's stored chains. `keys` go by chain and leg."""

    group: Group
    keys: tuple[tuple[str, ...], ...]

    def legs(self, products: Products) -> list[list[FieldLeg]]:
        return [[SampleField.result(products.facts(key)) for key in own] for own in self.keys]

    def traces(self, products: Products) -> Traces:
        values = [joined([leg.traced for leg in own]) for own in self.legs(products)]
        return Traces(np.array(values), self.group.planes)

    def by_draw(
        self, products: Products, name: str, derived: Callable[[Floats], np.ndarray] = np.asarray
    ) -> np.ndarray:
        """A map that has a row for each draw, or what is `derived` from it, by chain and draw."""
        return np.array(
            [
                joined([derived(load_maps(products, key, [name])[name]) for key in own])
                for own in self.keys
            ]
        )

    def weighted_legs(self) -> list[tuple[str, int]]:
        """Each leg's key, and the weight of its draws in a mean, which is their spacing."""
        return [(key, spacing_of(leg)) for own in self.keys for leg, key in enumerate(own)]

    def total_weight(self, products: Products) -> int:
        by_chain = self.legs(products)
        return sum(spacing_of(n) * len(leg.traced) for own in by_chain for n, leg in enumerate(own))

    def weighted_sum(self, products: Products, name: str) -> Floats:
        """Of a map that each leg summed over its draws."""
        total = np.zeros(())
        for key, weight in self.weighted_legs():
            total = total + weight * load_maps(products, key, [name])[name]
        return total

    def margins(self, products: Products, box: Shape, whole: Shape) -> list[tuple[int, int]]:
        """For `np.pad`, to bring their maps, of the shape `box`, to the patch's."""
        corner = SampleField.result(products.facts(self.keys[0][0])).corner
        sides = zip(corner, box, whole, strict=True)
        return [(start, side - start - size) for start, size, side in sides]
