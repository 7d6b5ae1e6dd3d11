"""Posterior samples under the MAP's own sparse prior: their peak counts, moments and level."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from massdist.analyses.base import Analysis, Piece
from massdist.analyses.calibration.coverage import count_coverage
from massdist.analyses.counting import band_pieces, covariance_pieces
from massdist.analyses.detections.analysis import DETECTIONS, kappa_thresholds
from massdist.analyses.hpd_counts.schema import PEAK_COUNTS
from massdist.analyses.maps.analysis import MAPS
from massdist.analyses.maps.restoring import FitKeys, load
from massdist.analyses.moments import pooled_moments
from massdist.analyses.results import CaseResult, Results
from massdist.engine.tasks import Array, Job, Outcome, Task
from massdist.inference.hpd.count_bounds import PeakBounds
from massdist.inference.posterior.sparse_samples import MixingWarning, sample_posterior
from massdist.inference.priors.fit import evaluate
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.survey.cases import CaseSeed, generator
from massdist.survey.compiled_task import CompiledTask
from massdist.survey.patches import cropped


@dataclass(frozen=True)
class Chain:
    counts: Array  # by sample and threshold
    objectives: list[float]
    true_count: Array | None
    effective: float
    mixed: bool


@dataclass(frozen=True)
class RunChain(CompiledTask[Chain]):
    """No sample is kept."""

    kind, version = "chain", 1

    fit_keys: FitKeys
    seed: CaseSeed
    number: int
    lengths: tuple[int, int, int]  # the samples, the burn-in and the thinning
    thresholds: tuple[float, ...]
    smoothing: float

    def run(self, products: Products) -> Outcome[Chain]:
        restored, (count, burn_in, thin) = load(products, self.fit_keys), self.lengths
        fit, rng = restored.fit, generator(self.seed, "chain", self.number)
        samples = sample_posterior(fit, count, rng, burn_in=burn_in, thin=thin)
        total, squares = np.zeros((2, *fit.kappa.shape))
        counts, objectives = [], []
        with warnings.catch_warnings(action="ignore", category=MixingWarning):  # the run warns once
            for sample in samples:
                objectives.append(evaluate(fit, sample))
                counts.append(restored.counts(sample, self.thresholds, self.smoothing))
                heights = sample - sample.mean(where=fit.shear.footprint)
                total += heights
                squares += heights**2
        truth = restored.true_counts(self.thresholds, self.smoothing)
        chain = Chain(np.array(counts), objectives, truth, samples.effective_size, samples.mixed)
        return Outcome(chain, cropped({"sum": total, "sum_of_squares": squares}, restored.shape))


@dataclass(frozen=True)
class Moments:
    """All of it is in the maps."""


@dataclass(frozen=True)
class PoolChains(Task[Moments]):
    kind, version = "moments", 1

    keys: tuple[str, ...]
    samples: int

    def run(self, products: Products) -> Outcome[Moments]:
        mean, spread = pooled_moments((load_maps(products, key) for key in self.keys), self.samples)
        return Outcome(Moments(), {"posterior_mean": mean, "posterior_std": spread})


@dataclass(frozen=True)
class Sampled:
    chains: list[Chain]
    thresholds: tuple[float, ...]
    true_count: Array | None


def _job(patch: CaseResult) -> Job[Sampled]:
    setup, wanted, thresholds = patch.setup, patch.setup.config.posterior, kappa_thresholds(patch)
    tasks = [
        RunChain(
            fit_keys=patch[MAPS].fit_keys,
            seed=setup.seed,
            number=number,
            lengths=(part.size, wanted.burn_in, wanted.thin),
            thresholds=thresholds,
            smoothing=setup.smoothing,
        )
        for number, part in enumerate(np.array_split(np.arange(wanted.samples), wanted.chains))
        if part.size
    ]
    chains = yield from patch.ask("samples", *tasks)
    pool = PoolChains(tuple(map(patch.key, tasks)), wanted.samples)
    yield from patch.ask("samples", pool, share=0)
    patch.publish("samples", pool)
    return Sampled(chains, thresholds, chains[0].true_count)


def level_objectives(patch: CaseResult) -> tuple[float, ...]:
    """Those that set the `hpd` level; none, if it is the conservative one."""
    if patch.setup.config.posterior.level != "sampled":
        return ()
    return tuple(value for chain in patch[SAMPLES].chains for value in chain.objectives)


def _band(samples: np.ndarray, confidence: float) -> tuple[PeakBounds, str]:
    lower, median = np.quantile(samples, [(1 - confidence) / 2, 0.5], axis=-2, method="lower")
    upper = np.quantile(samples, (1 + confidence) / 2, axis=-2, method="higher")
    never = np.zeros(median.shape, bool)
    return PeakBounds(
        thresholds=np.empty(0),
        confidence=confidence,
        lower=lower,
        count=median,
        upper=upper,
        lower_clipped=never,
        upper_clipped=never,
    ), "uncalibrated"


def _tables(results: Results) -> Iterator[Piece]:
    setup, sampled = results.setup, results.of(SAMPLES)
    counts = np.array([np.concatenate([c.counts for c in each.chains]) for each in sampled])
    for confidence in setup.config.peaks.confidence:
        # Patches are independent, so their samples add.
        bands = [_band(counts, confidence), _band(counts.sum(axis=0), confidence)]
        yield from band_pieces(results, "posterior", bands, sampled, setup.smoothing_arcmin)
    thresholds = setup.config.peaks.thresholds
    yield from covariance_pieces(results, "posterior", thresholds, bands[0][0].count)


def _warnings(results: Results) -> Iterator[str]:
    config, noisy = results.setup.config, any(p.setup.case.is_noisy for p in results.patches)
    if noisy:
        yield (
            "At survey noise, the `posterior` counts of posterior.samples miss the truth, and the "
            "prior that they need makes a worse map. Use the field posterior's counts."
        )
    if stuck := sum(not all(c.mixed for c in each.chains) for each in results.of(SAMPLES)):
        yield (
            f"The posterior chains of {stuck:,} of {results.total:,} maps have not mixed: see "
            "`effective_samples` in patches. Raise posterior.thin and posterior.burn_in."
        )
    needed = round(2 / (1 - config.peaks.confidence[-1]))
    if config.posterior.samples < needed and not noisy:
        yield (
            f"{config.posterior.samples} samples are too few for {config.peaks.confidence[-1]:.3g} "
            f"limits, which come out too narrow. Set posterior.samples={needed} or more."
        )


SAMPLES: Analysis[Sampled] = Analysis(
    name="samples",
    bar="samples",
    section="posterior",
    job=_job,
    needs=(DETECTIONS,),
    enabled=lambda setup: setup.config.posterior.samples > 0,
    tasks=lambda setup: setup.config.posterior.chains + 1,
    seconds=lambda setup: 1e-6 * setup.pixels * setup.config.posterior.samples,
    row=lambda result: {"effective_samples": sum(c.effective for c in result.chains) or None},
    tables=_tables,
    warnings=_warnings,
    coverage=count_coverage(PEAK_COUNTS, "posterior"),
)
