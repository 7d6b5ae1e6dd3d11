"""Chains of the field posterior, and the tasks that summarise them.

A chain keeps each draw's peak heights and summits, so that new thresholds and confidences need no
new chain.
"""

from dataclasses import dataclass

import numpy as np

from massdist.analyses.maps import Solved, load
from massdist.analyses.moments import pooled_moments
from massdist.engine.tasks import Array, Outcome, Task
from massdist.inference.arrays import Shape
from massdist.inference.peaks import peak_indices
from massdist.inference.posterior.diagnostics import mixing_of
from massdist.inference.posterior.field import summit_with_height
from massdist.inference.posterior.field_chain import run_chain
from massdist.inference.posterior.field_counts import CountDraws
from massdist.inference.posterior.field_grid import coarsened, coarsening, refined
from massdist.inference.posterior.field_model import Energy, Hyperprior
from massdist.inference.posterior.field_regions import region_of
from massdist.inference.shear import Shear
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.survey.cases import Seed, generator
from massdist.survey.patches import Point, fast_size
from massdist.warmup import CompiledTask

LEAST_PADDING = 8  # merged pixels


def sampled_shape(shape: Shape, smoothing: float, padding: float) -> Shape:
    sides = np.ceil(np.divide(shape, coarsening(smoothing)))
    return tuple(fast_size(side + max(padding * side, LEAST_PADDING)) for side in sides)


def _box_around(flags: np.ndarray) -> tuple[slice, ...]:
    return tuple(slice(found.min(), found.max() + 1) for found in np.nonzero(flags))


@dataclass(frozen=True)
class FieldChain:
    traced: Array  # by draw: the parameters, and the factor on the noise
    corner: tuple[int, int]  # where its maps start in the patch's


@dataclass(frozen=True)
class SampleField(CompiledTask[FieldChain]):
    kind, version = "field", 1

    solved: Solved
    pixel_arcmin: float
    smoothing: float
    padding: float
    points: tuple[Point, ...]  # from which summits are sought
    seed: Seed
    chain: int
    draws: int
    effort: int
    keep: bool

    def run(self, products: Products) -> Outcome[FieldChain]:
        loaded, factor = load(products, self.solved), coarsening(self.smoothing)
        whole = loaded.fit.shear
        box = _box_around(whole.mask | whole.footprint)  # a survey's edge leaves most of it empty
        area, countable = whole.footprint[box], loaded.countable[box]
        shear = Shear(
            whole.gamma[box], np.broadcast_to(whole.sigma, whole.shape)[box], whole.mask[box]
        )
        shape, corner = (
            sampled_shape(area.shape, self.smoothing, self.padding),
            (box[0].start, box[1].start),
        )
        energy = Energy(coarsened(shear, factor, shape), factor * self.pixel_arcmin, Hyperprior())
        starts = np.clip(np.reshape(self.points, (-1, 2)) - corner, 0, np.subtract(area.shape, 1))

        def heights(spectrum: np.ndarray, smoothing: float) -> np.ndarray:
            kappa = refined(spectrum, shape, factor, smoothing)[: len(area), : area.shape[1]]
            return kappa - kappa.mean(where=area)

        total, squares = np.zeros((2, *area.shape))
        summits = np.zeros((self.draws, max(len(starts), 1), 3))
        traced, peaks, kept = [], [], []
        rng = generator(self.seed, f"field {self.effort}", self.chain)
        for number, draw in enumerate(run_chain(energy, self.draws, rng, self.effort)):
            kappa, smoothed = heights(draw.spectrum, 0), heights(draw.spectrum, self.smoothing)
            total += kappa
            squares += kappa**2
            traced.append(draw.traced)
            peaks.append(smoothed.ravel()[peak_indices(smoothed, countable & (smoothed > 0))])
            for place, start in enumerate(starts):
                summits[number, place] = summit_with_height(smoothed, start)
            kept += [kappa.astype("f4")] if self.keep else []
        summits[..., :2] += corner
        most = max(1, *map(len, peaks))
        maps = {"sum": total, "sum_of_squares": squares, "summits": summits}
        maps["peak_heights"] = np.array([np.pad(own, (0, most - own.size)) for own in peaks])
        maps |= {"field_samples": np.array(kept)} if kept else {}
        return Outcome(FieldChain(np.array(traced), corner), maps)


@dataclass(frozen=True)
class Pooled:
    """`parameters` has a column for each traced value: its mean, deviation, R-hat and worth."""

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
    kind, version = "fieldpool", 1

    solved: Solved
    keys: tuple[str, ...]
    thresholds: tuple[float, ...]
    smoothing: float

    def run(self, products: Products) -> Outcome[Pooled]:
        loaded = load(products, self.solved)
        chains = [SampleField.result(products.facts(key)) for key in self.keys]
        stored = [load_maps(products, key) for key in self.keys]
        traced = np.array([chain.traced for chain in chains])
        counts = np.array([(m["peak_heights"][..., None] > self.thresholds).sum(1) for m in stored])
        draws, mixing = CountDraws.of(counts, traced), mixing_of(traced)
        parameters = [traced.mean((0, 1)), traced.std((0, 1)), mixing.r_hat, mixing.effective]
        pooled = Pooled(
            counts, draws.sensitivity, draws.surprise,
            loaded.true_counts(self.thresholds, self.smoothing),
            np.array(parameters), bool(mixing.mixed.all() & draws.mixing.mixed.all()),
        )  # fmt: skip
        mean, spread = pooled_moments(stored, traced[..., 0].size)
        sides = zip(chains[0].corner, mean.shape, loaded.shape, strict=True)
        around = [(start, side - start - size) for start, size, side in sides]
        maps = {"field_mean": np.pad(mean, around)}
        maps["field_std"] = np.pad(spread, around, constant_values=spread.max())
        if "field_samples" in stored[0]:
            samples = np.concatenate([m["field_samples"] for m in stored])
            maps["field_samples"] = np.pad(samples, [(0, 0), *around])
        return Outcome(pooled, maps)


@dataclass(frozen=True)
class FieldRegion:
    position: Point
    significance: float
    probability: float
    contours: list[Array]  # by confidence


@dataclass(frozen=True)
class FieldRegions:
    regions: list[FieldRegion]


@dataclass(frozen=True)
class DrawRegions(Task[FieldRegions]):
    kind, version = "fieldregions", 1

    solved: Solved
    keys: tuple[str, ...]
    points: tuple[tuple[int, Point], ...]  # each with its place among the chains' points
    smoothing: float
    confidences: tuple[float, ...]

    def run(self, products: Products) -> Outcome[FieldRegions]:
        maps, regions = load(products, self.solved).smoothed(self.smoothing), []
        summits = np.concatenate(
            [load_maps(products, k, ["summits"])["summits"] for k in self.keys]
        )
        for place, point in self.points:
            pixel = round(point[0]), round(point[1])
            found = [
                region_of(summits[:, place], point, self.smoothing, maps.noise[pixel], confidence)
                for confidence in self.confidences
            ]
            contours = [each.contour for each in found]
            regions.append(FieldRegion(point, maps.snr[pixel], found[0].probability, contours))
        return Outcome(FieldRegions(regions))
