"""The field posterior: true peak counts at survey noise, and mean and deviation maps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from massdist.analyses.base import Analysis, Choice, Piece, Row
from massdist.analyses.calibration.coverage import count_coverage
from massdist.analyses.counting import survey_columns
from massdist.analyses.detections.analysis import DETECTIONS
from massdist.analyses.field.cost import chain_seconds, in_words
from massdist.analyses.field.schema import FIELD_COUNTS, FIELD_PARAMETERS, SURVEY_FIELD_COUNTS
from massdist.analyses.field.tasks import Pooled, PoolField, SampleField
from massdist.analyses.maps.analysis import MAPS
from massdist.analyses.results import CaseResult, Results
from massdist.analyses.setup import Setup
from massdist.engine.tasks import Job
from massdist.inference.filters.significance import is_detected
from massdist.inference.posterior.field_counts import PeakCounts, total_counts
from massdist.inference.posterior.field_sampler import CHAINS, EFFORTS, TRACED, draws_per_chain
from massdist.survey.layout import rounded

AUTOMATIC_SECONDS = 900
PIXEL_BYTES, KEPT_BYTES = 550, 20  # at the peak, with the MAP that it loads; and for each sample
THRESHOLD_STEPS = (1, 2, 3, 4, 6)


@dataclass(frozen=True)
class Field:
    pooled: Pooled
    chains: tuple[str, ...]


def _enabled(setup: Setup) -> bool:
    enabled = setup.config.field.enabled
    return setup.case.snr_db is None if enabled == "auto" else enabled


def _choose(setups: Sequence[Setup]) -> Choice:
    """By pixels and not by the clock, so that every machine decides alike."""
    settings = setups[0].config.field
    seconds = sum(chain_seconds(setup, setup.filled) for setup in filter(FIELD.is_on, setups))
    if not seconds:
        return {}, []
    cost = in_words(seconds)
    if settings.enabled == "auto" and seconds > AUTOMATIC_SECONDS:
        return {"enabled": False}, [
            f"The field posterior, which gives true peak counts, would take {cost}, so it is off. "
            "Turn it on with --set field.enabled=true"
        ]
    step = rounded(0.01 * setups[0].smoothing_arcmin ** -0.35)  # about the rms of κ at that scale
    chosen = tuple(round(step * multiple, 12) for multiple in THRESHOLD_STEPS)
    return {"thresholds": settings.thresholds or chosen}, [f"The field posterior takes {cost}."]


def _job(patch: CaseResult) -> Job[Field]:
    setup, settings, fit_keys = patch.setup, patch.setup.config.field, patch[MAPS].fit_keys
    for effort in EFFORTS:
        chains = [
            SampleField(
                fit_keys=fit_keys,
                pixel_arcmin=setup.patch.grid.pixel_arcmin or 1.0,
                smoothing=setup.smoothing,
                padding=setup.config.patches.padding,
                seed=setup.seed,
                chain=number,
                draws=draws_per_chain(settings.samples),
                effort=effort,
                keep=settings.keep_samples,
            )
            for number in range(CHAINS)
        ]
        yield from patch.ask("field", *chains, share=0.95)
        keys = tuple(map(patch.key, chains))
        pool = PoolField(fit_keys, keys, settings.thresholds or (), setup.smoothing)
        (pooled,) = yield from patch.ask("field", pool, share=0)
        if pooled.mixed:
            break
    patch.publish("field", pool)
    return Field(pooled, keys)


def _columns(setup: Setup, counts: PeakCounts, parts: list[Pooled]) -> Row:
    truths = [part.true_count for part in parts if part.true_count is not None]
    return vars(counts) | {
        "threshold": setup.config.field.thresholds,
        "true_count": sum(truths) if len(truths) == len(parts) else None,
        "smoothing_arcmin": setup.smoothing_arcmin,
    }


def _tables(results: Results) -> Iterator[Piece]:
    setup, pooled = results.setup, [each.pooled for each in results.of(FIELD)]
    draws = [each.draws for each in pooled]
    for index, own in zip(results.indices, pooled, strict=True):
        values = zip(
            ("mean", "std", "r_hat", "effective_samples", "tail_effective_samples"),
            own.parameters,
            strict=True,
        )
        yield FIELD_PARAMETERS, {"patch": index, "parameter": TRACED, **dict(values)}
    survey = survey_columns(results, np.array([each.counts.mean((0, 1)) for each in pooled]))
    sums = [each.sums for each in results.of(DETECTIONS)]
    length = results.of(DETECTIONS)[0].length
    anywhere = is_detected(sums, length)
    for confidence in setup.config.peaks.confidence:
        for index, own, drawn, seen in zip(results.indices, pooled, draws, sums, strict=True):
            counts = total_counts([drawn], confidence, detected=is_detected([seen], length))
            columns = _columns(setup, counts, [own])
            yield FIELD_COUNTS, columns | {"patch": index}
        yield (
            SURVEY_FIELD_COUNTS,
            _columns(setup, total_counts(draws, confidence, detected=anywhere), pooled) | survey,
        )


def _warnings(results: Results) -> Iterator[str]:
    if stuck := sum(not each.pooled.mixed for each in results.of(FIELD)):
        yield (
            f"The field posterior of {stuck:,} of {results.total:,} maps has not mixed, even at "
            f"{EFFORTS[-1]} times the length: see `r_hat` in field_parameters and field_counts. "
            "Do not quote rows labelled `unmixed`. Raise field.samples."
        )


def _memory(setup: Setup, _masked: bool) -> float:
    settings = setup.config.field
    return setup.pixels * (PIXEL_BYTES + settings.keep_samples * KEPT_BYTES * settings.samples)


FIELD: Analysis[Field] = Analysis(
    name="field",
    bar="field",
    section="field",
    job=_job,
    needs=(MAPS,),
    choose=_choose,
    enabled=_enabled,
    tasks=lambda setup: (CHAINS + 1) * len(EFFORTS),
    memory=_memory,
    seconds=chain_seconds,
    at_once=CHAINS,
    tables=_tables,
    warnings=_warnings,
    coverage=count_coverage(FIELD_COUNTS, "field"),
)
