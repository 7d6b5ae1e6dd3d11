"""The paper's bounds on the MAP's peak counts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from massdist.analyses.base import Analysis, Piece, Row
from massdist.analyses.calibration.coverage import count_coverage
from massdist.analyses.counting import band_pieces, covariance_pieces
from massdist.analyses.detections.analysis import DETECTIONS, kappa_thresholds
from massdist.analyses.hpd_counts.schema import PEAK_COUNTS
from massdist.analyses.maps.analysis import MAPS
from massdist.analyses.maps.restoring import FitKeys, load
from massdist.analyses.results import CaseResult, Results
from massdist.analyses.samples.analysis import SAMPLES, level_objectives
from massdist.analyses.setup import Setup
from massdist.engine.tasks import Array, Job, Outcome
from massdist.inference.hpd.count_bounds import PeakBounds, bounds_at_confidences
from massdist.store.products import Products
from massdist.survey.compiled_task import CompiledTask

RESCALED_FROM = 0.99  # the paper's narrower bands are this one's, scaled
THRESHOLD_WORK = 24 * 512**2  # thresholds × pixels in a task of about a second
LIMITS = ("lower", "upper", "lower_clipped", "upper_clipped")


@dataclass(frozen=True)
class Bounds:
    """Each of `LIMITS` has a row for each confidence, and a column for each threshold."""

    lower: Array
    upper: Array
    lower_clipped: Array
    upper_clipped: Array
    count: Array
    true_count: Array | None
    thresholds: tuple[float, ...] = ()


@dataclass(frozen=True)
class BoundCounts(CompiledTask[Bounds]):
    kind, version = "bounds", 1

    fit_keys: FitKeys
    objectives: tuple[float, ...]
    thresholds: tuple[float, ...]
    confidences: tuple[float, ...]

    def run(self, products: Products) -> Outcome[Bounds]:
        restored = load(products, self.fit_keys)
        fit = restored.at_level(self.objectives)
        bounds = bounds_at_confidences(fit, self.thresholds, self.confidences, restored.owned)
        lower, upper, low, high = (np.array([getattr(b, name) for b in bounds]) for name in LIMITS)
        truth = restored.true_counts(self.thresholds, 0)
        return Outcome(
            Bounds(
                lower=lower,
                upper=upper,
                lower_clipped=low,
                upper_clipped=high,
                count=bounds[0].count,
                true_count=truth,
            )
        )


def _confidences(setup: Setup) -> tuple[float, ...]:
    return tuple(sorted({*setup.config.peaks.confidence, RESCALED_FROM}))


def _batches(setup: Setup) -> list[range]:
    config = setup.config
    return setup.batches(
        len(config.peaks.thresholds), config.cluster.threshold_batch, THRESHOLD_WORK
    )


def _job(patch: CaseResult) -> Job[Bounds]:
    fit_keys, objectives = patch[MAPS].fit_keys, level_objectives(patch)
    levels = kappa_thresholds(patch)
    tasks = [
        BoundCounts(
            fit_keys, objectives, levels[batch.start : batch.stop], _confidences(patch.setup)
        )
        for batch in _batches(patch.setup)
    ]
    parts = yield from patch.ask("bounds", *tasks)
    joined = {
        name: np.concatenate([getattr(part, name) for part in parts], axis=-1)
        for name in (*LIMITS, "count", "true_count")
        if getattr(parts[0], name) is not None
    }
    return replace(parts[0], **joined, thresholds=levels)


def _labels(bounds: PeakBounds, *, proven: bool) -> np.ndarray:
    """What the `hpd` interval says. It is `proven` where mocks have shown that it holds."""
    no_lower, no_upper = bounds.lower == 0, bounds.upper_clipped
    return np.select(
        [no_lower & no_upper, np.full(no_lower.shape, not proven), no_upper, no_lower],
        ["vacuous", "uncalibrated", "lower limit", "upper limit"],
        "conservative",
    )


def _tables(results: Results) -> Iterator[Piece]:
    setup, bounded = results.setup, results.of(HPD_COUNTS)
    own = {name: np.array([getattr(b, name) for b in bounded]) for name in (*LIMITS, "count")}
    summed: Row = {name: v.any(0) if v.dtype == bool else v.sum(0) for name, v in own.items()}

    def at(confidence: float) -> list[PeakBounds]:
        row = _confidences(setup).index(confidence)
        return [
            PeakBounds(
                np.empty(0),
                confidence,
                count=stack["count"],
                **{name: stack[name][..., row, :] for name in LIMITS},
            )
            for stack in (own, summed)
        ]

    # In noisier maps the greedy search has too few peaks to raise, and often falls short.
    proven = not setup.case.is_noisy and setup.config.posterior.level == "conservative"
    widest = at(RESCALED_FROM)
    for confidence in setup.config.peaks.confidence:
        bands = [(bounds, _labels(bounds, proven=proven)) for bounds in at(confidence)]
        yield from band_pieces(results, "hpd", bands, bounded)
        if confidence < RESCALED_FROM:
            each, total = (bounds.rescaled(confidence) for bounds in widest)
            # Summed after each patch's clipping at zero.
            total = replace(total, lower=each.lower.sum(axis=0), upper=each.upper.sum(axis=0))
            first, second = (_labels(bounds, proven=False) for bounds in widest)
            bands = [(each, first), (total, second)]
            yield from band_pieces(results, "hpd-rescaled", bands, bounded)
    yield from covariance_pieces(results, "hpd", setup.config.peaks.thresholds, own["count"])


HPD_COUNTS: Analysis[Bounds] = Analysis(
    name="hpd counts",
    bar="bounds",
    section="peaks",
    job=_job,
    needs=(DETECTIONS, SAMPLES),
    enabled=lambda setup: setup.config.peaks.bounds,
    tasks=lambda setup: len(_batches(setup)),
    tables=_tables,
    seconds=lambda setup: 2e-7 * setup.pixels * len(setup.config.peaks.thresholds),
    coverage=count_coverage(PEAK_COUNTS, "hpd", "hpd-rescaled"),
)
