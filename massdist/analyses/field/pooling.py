"""The tasks that summarise a group's chains: for one case, and for its bins and planes."""

from dataclasses import dataclass

import numpy as np

from massdist.analyses.field.chains import Chains, SampleField
from massdist.analyses.maps.restoring import load_shear
from massdist.analyses.moments import pooled_moments
from massdist.engine.tasks import Array, Outcome
from massdist.inference import fourier
from massdist.inference.arrays import Floats, Ints, Shape
from massdist.inference.posterior.diagnostics import mixing_of
from massdist.inference.posterior.field_bins import Echo, covered_by, echoes, separation
from massdist.inference.posterior.field_counts import CountDraws
from massdist.inference.posterior.field_traces import stacked
from massdist.store.map_schema import numbered
from massdist.store.maps import Maps
from massdist.store.products import Products
from massdist.survey.compiled_task import CompiledTask
from massdist.survey.patches import extended


@dataclass(frozen=True)
class Pooled:
    """`parameters` has a column for each of `names`: its mean, its deviation and its `Mixing`."""

    counts: Array
    sensitivity: Array
    surprise: float
    stuck: bool
    true_count: Array | None
    names: list[str]
    parameters: Array
    mixed: bool

    @property
    def draws(self) -> CountDraws:
        return CountDraws(self.counts, self.sensitivity, self.surprise, self.stuck)


@dataclass(frozen=True, kw_only=True)
class PoolField(CompiledTask[Pooled]):
    """For that `target` of the group."""

    kind, version = "fieldpool", 3

    chains: Chains
    target: int
    thresholds: tuple[float, ...]
    smoothing: float
    keep: bool

    def _counted(self, heights: Floats) -> Ints:
        return (heights[..., None] > self.thresholds).sum(axis=1)

    def _maps(self, products: Products, shape: Shape) -> Maps:
        chains, maps = self.chains, {}
        if self.keep:  # the mean and deviation are then those of just these
            samples = np.concatenate(
                chains.by_draw(products, numbered("field_samples", self.target))
            )
            mean, spread = samples.mean(0, dtype=float), samples.std(0, ddof=1, dtype=float)
        else:
            names = ("sum", "sum_of_squares")
            sums = {n: chains.weighted_sum(products, numbered(n, self.target)) for n in names}
            mean, spread = pooled_moments([sums], chains.total_weight(products))
        around = chains.margins(products, mean.shape, shape)
        maps["field_mean"] = np.pad(mean, around)
        maps["field_std"] = np.pad(spread, around, constant_values=spread.max())
        if self.keep:
            maps["field_samples"] = np.pad(samples, [(0, 0), *around])
        return maps

    def run(self, products: Products) -> Outcome[Pooled]:
        target, traces = self.chains.group.targets[self.target], self.chains.traces(products)
        data, named = load_shear(products, target.data), traces.of_sum(target.weights)
        counts = self.chains.by_draw(products, numbered("peak_heights", self.target), self._counted)
        draws, traced = CountDraws.of(counts, traces.parameters), stacked(named)
        mixing = mixing_of(traced)
        pooled = Pooled(
            counts=counts,
            sensitivity=draws.sensitivity,
            surprise=draws.surprise,
            stuck=draws.stuck,
            true_count=data.true_counts(self.thresholds, self.smoothing),
            names=list(named),
            parameters=np.array([traced.mean((0, 1)), traced.std((0, 1)), *vars(mixing).values()]),
            mixed=not draws.stuck and bool(mixing.mixed.all() & draws.mixing.mixed_in_tails.all()),
        )
        return Outcome(pooled, self._maps(products, data.shape))


@dataclass(frozen=True)
class PooledBins:
    """The first two go by bin, and the others by plane, as in `Separation`."""

    echoes: list[Echo]
    unexplained: Array
    recovered: Array
    likeness: Array  # without the last plane's


@dataclass(frozen=True)
class PoolBins(CompiledTask[PooledBins]):
    kind, version = "fieldbins", 1

    chains: Chains
    smoothing: float

    def run(self, products: Products) -> Outcome[PooledBins]:
        chains, group = self.chains, self.chains.group
        bins = [load_shear(products, target.data) for target in group.bins]
        shears, shape = [each.shear for each in bins], bins[0].shape
        weight = chains.total_weight(products)
        means = chains.weighted_sum(products, "plane_sums") / weight
        means = np.pad(means, [(0, 0), *chains.margins(products, means.shape[1:], shape)])
        variances = np.sum(
            [
                spacing * SampleField.result(products.facts(key)).plane_variances
                for key, spacing in chains.weighted_legs()
            ],
            axis=0,
        )
        area = covered_by(shears)
        smoothed = [fourier.smooth(extended(m, area.shape), self.smoothing)[area] for m in means]
        apart = separation(np.array(smoothed), variances / weight)
        found = PooledBins(
            echoes=echoes(shears, group.planes, self.smoothing, bins[0].owned),
            unexplained=chains.traces(products).unexplained.mean(axis=(0, 1)),
            recovered=apart.recovered,
            likeness=apart.likeness[:-1],
        )
        parts = group.planes.seen_by(group.shares)[:, None, None] * means
        return Outcome(found, {"field_planes": parts})
