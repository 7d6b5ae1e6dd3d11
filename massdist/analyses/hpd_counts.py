"""The paper's bounds on the MAP's peak counts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from massdist.analyses.base import Analysed, Analysis, Piece, Results, Row, Setup
from massdist.analyses.counting import band_pieces, covariance_pieces
from massdist.analyses.coverage import count_coverage
from massdist.analyses.detections import DETECTIONS, kappa_thresholds
from massdist.analyses.maps import MAPS, Solved, load
from massdist.analyses.samples import SAMPLES, level_objectives
from massdist.engine.tasks import Array, Job, Outcome
from massdist.inference.hpd.count_bounds import PeakBounds, bounds_at_confidences
from massdist.store.products import Products
from massdist.warmup import CompiledTask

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

    solved: Solved
    objectives: tuple[float, ...]
    thresholds: tuple[float, ...]
    confidences: tuple[float, ...]

    def run(self, products: Products) -> Outcome[Bounds]:
        loaded = load(products, self.solved)
        fit = loaded.at_level(self.objectives)
        bounds = bounds_at_confidences(fit, self.thresholds, self.confidences, loaded.owned)
        lower, upper, low, high = (np.array([getattr(b, name) for b in bounds]) for name in LIMITS)
        truth = loaded.true_counts(self.thresholds, 0)
        return Outcome(Bounds(lower, upper, low, high, bounds[0].count, truth))


def _confidences(setup: Setup) -> tuple[float, ...]:
    return tuple(sorted({*setup.config.peaks.confidence, RESCALED_FROM}))


def _batches(setup: Setup) -> list[range]:
    config = setup.config
    return setup.batches(
        len(config.peaks.thresholds), config.cluster.threshold_batch, THRESHOLD_WORK
    )


def _job(patch: Analysed) -> Job[Bounds]:
    solved, objectives, levels = (
        patch[MAPS].solved,
        level_objectives(patch),
        kappa_thresholds(patch),
    )
    tasks = [
        BoundCounts(solved, objectives, levels[batch.start : batch.stop], _confidences(patch.setup))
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
                np.empty(0), confidence, count=stack["count"],
                **{name: stack[name][..., row, :] for name in LIMITS},
            )
            for stack in (own, summed)
        ]  # fmt: skip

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
    "hpd counts", "bounds", "peaks", _job, needs=(DETECTIONS, SAMPLES),
    tasks=lambda setup: len(_batches(setup)) * setup.config.peaks.bounds, tables=_tables,
    seconds=lambda setup: 2e-7 * setup.pixels * len(setup.config.peaks.thresholds),
    coverage=count_coverage("peak_counts", "hpd", "hpd-rescaled"),
)  # fmt: skip
