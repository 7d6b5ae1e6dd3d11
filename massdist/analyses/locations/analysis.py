"""Where features lie: the paper's `hpd` regions, and `bootstrap` and `field` ones."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from massdist.analyses.base import Analysis, Piece, Row
from massdist.analyses.calibration.coverage import region_coverage
from massdist.analyses.detections.analysis import DETECTIONS, seams
from massdist.analyses.field.analysis import FIELD
from massdist.analyses.field.regions import DrawRegions
from massdist.analyses.locations.schema import REGIONS
from massdist.analyses.locations.tables import location_rows, wanted_peaks
from massdist.analyses.locations.tasks import (
    Candidate,
    Examined,
    ExamineFeatures,
    FindUnionPeaks,
    FollowPointings,
    Located,
)
from massdist.analyses.maps.analysis import MAPS
from massdist.analyses.results import CaseResult, Results
from massdist.analyses.samples.analysis import SAMPLES, level_objectives
from massdist.analyses.setup import Setup
from massdist.engine.tasks import Job
from massdist.inference.arrays import Flags, Floats
from massdist.survey.patches import Point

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


def _candidates(setup: Setup, points: list[Point], snr: Floats, border: Flags) -> list[Candidate]:
    features = setup.config.locations.features
    listed = [Candidate(point, None, n) for n, point in (setup.positions or {}).items()]
    # Listed positions mean nothing on a stand-in patch, so its highest peaks serve.
    highest = 0 if setup.positions is not None else wanted_peaks(features)
    # A peak on the border may go to the neighbour, so it does not use up a place.
    inner = ~border
    ranked = np.less(np.cumsum(inner) - inner, highest)
    return listed + [
        Candidate(points[n], n, None, extra=not ranked[n])
        for n in np.flatnonzero(ranked | (snr >= _least_snr(setup))).tolist()
    ]


def _with_field_regions(patch: CaseResult, located: Located) -> Job[Located]:
    setup = patch.setup
    if "field" not in _methods(setup) or FIELD not in patch or not located.candidates:
        return located
    field, points = patch[FIELD].by_case[setup.case], tuple(c.point for c in located.candidates)
    levels = setup.config.peaks.confidence
    drawing = DrawRegions(field.chains, field.target, points, setup.smoothing, levels)
    (drawn,) = yield from patch.ask("locations", drawing, share=0)
    return replace(located, regions=drawn.regions, mixed=field.pooled.mixed)


def _union_job(patch: CaseResult) -> Job[Located]:
    """Only the field posterior knows where a union's peaks lie."""
    setup = patch.setup
    if not (field := patch[FIELD].by_case.get(setup.case)):
        return Located([], Examined([]), [])
    data, listed = field.chains.group.targets[field.target].data, setup.positions or {}
    floor = setup.config.peaks.snr_floor
    finding = FindUnionPeaks(data, setup.smoothing, floor, tuple(listed.values()))
    (peaks,) = yield from patch.ask("locations", finding)
    candidates = _candidates(setup, peaks.points, peaks.snr, np.zeros(len(peaks.points), bool))
    inside = peaks.inside + [True] * (len(candidates) - len(listed))
    located = Located(candidates, Examined(inside), [], union_peaks=peaks)
    return (yield from _with_field_regions(patch, located))


def _job(patch: CaseResult) -> Job[Located]:
    setup, config = patch.setup, patch.setup.config
    if setup.case.is_union:
        return (yield from _union_job(patch))
    peaks = patch[DETECTIONS].peaks
    candidates = _candidates(setup, peaks.points, peaks.snr, peaks.border.astype(bool))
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
    return (yield from _with_field_regions(patch, Located(candidates, examined, followed)))


def _tables(results: Results) -> Iterator[Piece]:
    rows: list[Row] = []
    for number, patch in enumerate(results.patches):
        setup, located, least = patch.setup, patch[LOCATIONS], _least_snr(patch.setup)
        if not setup.case.is_union:
            kept = results.once(seams).kept[number]
            rows += location_rows(setup, located, patch[DETECTIONS].peaks, kept, least)
        elif peaks := located.union_peaks:
            rows += location_rows(setup, located, peaks, np.ones(len(peaks.points), bool), least)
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
    if setup.case.is_union and not (FIELD.is_on(setup) and "field" in _methods(setup)):
        return False
    return bool(settings.features or settings.min_snr)


LOCATIONS: Analysis[Located] = Analysis(
    name="locations",
    bar="locations",
    section="locations",
    job=_job,
    needs=(DETECTIONS, SAMPLES, FIELD),
    enabled=_enabled,
    for_unions=True,
    tasks=lambda setup: 2 + len(_batches(setup)),
    seconds=_seconds,
    tables=_tables,
    warnings=_warnings,
    coverage=region_coverage,
)
