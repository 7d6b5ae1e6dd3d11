"""Where features lie: the paper's `hpd` regions, and `bootstrap` and `field` ones."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from massdist.analyses.base import Analysis, Piece, Row
from massdist.analyses.calibration.coverage import region_coverage
from massdist.analyses.detections.analysis import DETECTIONS, seams
from massdist.analyses.field.analysis import FIELD
from massdist.analyses.field.tasks import DrawRegions
from massdist.analyses.locations.schema import REGIONS
from massdist.analyses.locations.tables import location_rows, wanted_peaks
from massdist.analyses.locations.tasks import (
    Candidate,
    Examined,
    ExamineFeatures,
    FollowPointings,
    Located,
)
from massdist.analyses.maps.analysis import MAPS
from massdist.analyses.results import CaseResult, Results
from massdist.analyses.samples.analysis import SAMPLES, level_objectives
from massdist.analyses.setup import Setup
from massdist.engine.tasks import Job

USUAL_SNR = 5.0
POINTING_WORK = 32 * 1024**2  # pointings × pixels in a task of about a second


def _methods(setup: Setup) -> tuple[str, ...]:
    if setup.config.locations.methods is not None:
        return setup.config.locations.methods
    usual = ("hpd",) if setup.case.snr_db is not None else ("bootstrap", "hpd")
    return (*usual, "field")


def _batches(setup: Setup) -> list[range]:
    config = setup.config
    return setup.batches(config.locations.pointings, config.cluster.pointing_batch, POINTING_WORK)


def _least_snr(setup: Setup) -> float:
    """Above which every peak gets a region."""
    settings = setup.config.locations
    usual = setup.case.snr_db is None and isinstance(settings.features, int) and settings.features
    return settings.min_snr or (USUAL_SNR if usual else np.inf)


def _candidates(patch: CaseResult) -> list[Candidate]:
    setup, peaks = patch.setup, patch[DETECTIONS].peaks
    points, features = peaks.points, setup.config.locations.features
    listed = [Candidate(point, None, n) for n, point in (setup.positions or {}).items()]
    # Listed positions mean nothing on a stand-in patch, so its highest peaks serve.
    highest = 0 if setup.positions is not None else wanted_peaks(features)
    # A peak on the border may go to the neighbour, so it does not use up a place.
    inner = ~peaks.border.astype(bool)
    ranked = np.cumsum(inner) - inner < highest
    return listed + [
        Candidate(points[n], n, None, extra=not ranked[n])
        for n in np.flatnonzero(ranked | (peaks.snr >= _least_snr(setup))).tolist()
    ]


def _job(patch: CaseResult) -> Job[Located]:
    setup, config, candidates = patch.setup, patch.setup.config, _candidates(patch)
    if not candidates or not _methods(setup):
        return Located([], Examined([]), [])
    fit_keys, objectives = patch[MAPS].fit_keys, level_objectives(patch)
    levels = config.peaks.confidence
    methods = tuple(name for name in _methods(setup) if name != "field")
    points = tuple(each.point for each in candidates)
    # The paper's test is slow, and at survey noise vacuous, so extra peaks have it only if they
    # must.
    tested = sum(not each.extra or methods == ("hpd",) for each in candidates)
    examining = ExamineFeatures(
        fit_keys=fit_keys,
        objectives=objectives,
        points=points,
        methods=methods,
        tested=tested,
        confidences=levels,
        radius=config.locations.radius,
        smoothing=setup.smoothing,
        seed=setup.seed,
    )
    (examined,) = yield from patch.ask("locations", examining, share=0.5)
    followed, key = [], patch.key(examining)
    if any(each.feature for each in examined.hpd):
        following = [
            FollowPointings(
                fit_keys=fit_keys,
                objectives=objectives,
                features_key=key,
                confidences=levels,
                indices=batch,
                pointings=config.locations.pointings,
            )
            for batch in _batches(setup)
        ]
        followed = yield from patch.ask("locations", *following, share=0.5)
    # The inpainted pixels are dropped here, as the driver holds every job's result.
    examined = replace(examined, hpd=[replace(each, feature=None) for each in examined.hpd])
    if "field" not in _methods(setup) or FIELD not in patch:
        return Located(candidates, examined, followed)
    field = patch[FIELD]
    drawing = DrawRegions(fit_keys, field.chains, points, setup.smoothing, levels)
    (drawn,) = yield from patch.ask("locations", drawing, share=0)
    return Located(candidates, examined, followed, drawn.regions, field.pooled.mixed)


def _tables(results: Results) -> Iterator[Piece]:
    rows: list[Row] = []
    for patch, kept in zip(results.patches, results.once(seams).kept, strict=True):
        setup, peaks = patch.setup, patch[DETECTIONS].peaks
        rows += location_rows(setup, patch[LOCATIONS], peaks, kept, _least_snr(setup))
    yield REGIONS, rows


def _warnings(results: Results) -> Iterator[str]:
    asked = results.setup.config.locations.methods or ()
    if "field" in asked and not all(FIELD in patch for patch in results.patches):
        yield "locations.methods names `field`, which needs --set field.enabled=true."
    if not isinstance(given := results.setup.config.locations.features, int):
        placed = {each.listed for own in results.of(LOCATIONS) for each in own.inside.values()}
        if missed := [number for number in range(len(given)) if number not in placed]:
            listed = ", ".join(map(str, missed[:10])) + ", ..." * (len(missed) > 10)
            yield f"These locations.features, counted from 0, lie in no map's footprint: {listed}."


def _seconds(setup: Setup) -> float:
    features = setup.config.locations.features
    return (0.03 + 1e-6 * setup.pixels) * (features if isinstance(features, int) else len(features))


def _enabled(setup: Setup) -> bool:
    settings = setup.config.locations
    return bool(settings.features or settings.min_snr)


LOCATIONS: Analysis[Located] = Analysis(
    name="locations",
    bar="locations",
    section="locations",
    job=_job,
    needs=(DETECTIONS, SAMPLES, FIELD),
    enabled=_enabled,
    tasks=lambda setup: 2 + len(_batches(setup)),
    seconds=_seconds,
    tables=_tables,
    warnings=_warnings,
    coverage=region_coverage,
)
