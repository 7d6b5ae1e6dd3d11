"""The field posterior's tables, from each patch's `Fields`."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from massdist.analyses.base import Piece, Row
from massdist.analyses.counting import survey_columns
from massdist.analyses.detections.analysis import DETECTIONS
from massdist.analyses.field.job import Fields, Joint
from massdist.analyses.field.pooling import Pooled
from massdist.analyses.field.schema import (
    FIELD_BINS,
    FIELD_COUNTS,
    FIELD_COVARIANCE,
    FIELD_PARAMETERS,
    FIELD_PLANES,
    SURVEY_FIELD_COUNTS,
)
from massdist.analyses.results import CaseResult, Results
from massdist.analyses.setup import Setup
from massdist.inference.filters.significance import is_detected
from massdist.inference.posterior.field_bins import is_echoed, is_misfitted
from massdist.inference.posterior.field_counts import (
    CountDraws,
    PeakCounts,
    draws_covariance,
    model_covariance,
    side_by_side,
    total_counts,
)
from massdist.store.cases import Case, case_of_bins


@dataclass(frozen=True)
class SampledPatch:
    """One patch's cases that have a posterior."""

    index: int
    cases: dict[Case, CaseResult]
    fields: Fields

    def pooled(self, case: Case) -> Pooled:
        return self.fields.by_case[case].pooled

    def joint_with(self, case: Case) -> Joint | None:
        """None if that case was sampled alone."""
        joint = self.fields.joint
        return joint if joint and case in joint.cases else None


def misfitted_bins(patches: list[SampledPatch]) -> list[Case]:
    """Those that hold more or less signal than their redshifts allow, over these patches."""
    found: dict[Case, list[float]] = {}
    for joint in filter(None, (patch.fields.joint for patch in patches)):
        for case, value in zip(joint.bins, joint.pooled.unexplained, strict=True):
            found.setdefault(case, []).append(value)
    return [case for case, values in found.items() if is_misfitted(values)]


def _is_detected(patches: list[SampledPatch], case: Case) -> bool:
    """By its own galaxies, and never by the other bins' alone. A union is if any of its bins is."""
    if case.is_union:
        return any(_is_detected(patches, case_of_bins(number)) for number in case.bins)
    if not (patches := [patch for patch in patches if case in patch.cases]):
        return False
    seen = [patch.cases[case][DETECTIONS] for patch in patches]
    joints = [joint for patch in patches if (joint := patch.joint_with(case)) and case.is_bin]
    echoes = [joint.pooled.echoes[joint.bins.index(case)] for joint in joints]
    return is_detected([each.sums for each in seen], seen[0].length) or is_echoed(echoes)


def _columns(setup: Setup, counts: PeakCounts, parts: list[Pooled]) -> Row:
    truths = [part.true_count for part in parts if part.true_count is not None]
    return vars(counts) | {
        "case": setup.case.name,
        "threshold": setup.config.field.thresholds,
        "true_count": sum(truths) if len(truths) == len(parts) else None,
        "smoothing_arcmin": setup.smoothing_arcmin,
    }


def _count_pieces(
    patches: list[SampledPatch], case: Case, *, partial: bool, misfitted: bool
) -> Iterator[Piece]:
    """`misfitted` is said of the whole survey."""
    results = Results([patch.cases[case] for patch in patches], len(patches), partial)
    setup, pooled = results.setup, [patch.pooled(case) for patch in patches]
    confidences, draws = setup.config.peaks.confidence, [each.draws for each in pooled]
    for patch, own, drawn in zip(patches, pooled, draws, strict=True):
        detected = _is_detected([patch], case)
        doubted = bool(patch.joint_with(case) and (misfitted or misfitted_bins([patch])))
        for confidence in confidences:
            counts = total_counts([drawn], confidence, detected=detected, misfitted=doubted)
            yield FIELD_COUNTS, _columns(setup, counts, [own]) | {"patch": patch.index}
    survey = survey_columns(results, np.array([each.counts.mean((0, 1)) for each in pooled]))
    detected = _is_detected(patches, case)
    doubted = misfitted and any(patch.joint_with(case) for patch in patches)
    for confidence in confidences:
        counts = total_counts(draws, confidence, detected=detected, misfitted=doubted)
        yield SURVEY_FIELD_COUNTS, _columns(setup, counts, pooled) | survey


def _parameter_pieces(patch: SampledPatch) -> Iterator[Piece]:
    for case in patch.cases:
        own = patch.pooled(case)
        columns = ("mean", "std", "r_hat", "effective_samples", "tail_effective_samples")
        keys = {"patch": patch.index, "case": case.name, "parameter": own.names}
        yield FIELD_PARAMETERS, keys | dict(zip(columns, own.parameters, strict=True))


def _joint_pieces(index: int, joint: Joint) -> Iterator[Piece]:
    group, pooled = joint.group, joint.pooled
    yield (
        FIELD_BINS,
        {
            "patch": index,
            "case": [case.name for case in joint.bins],
            "weight": group.shares,
            "unexplained": pooled.unexplained,
            "echo": [each.overlap / (each.variance**0.5 or np.nan) for each in pooled.echoes],
        },
    )
    power = group.planes.seen_by(group.shares) ** 2
    yield (
        FIELD_PLANES,
        {
            "patch": index,
            "plane": np.arange(group.planes.count),
            "z_low": group.planes.edges[:-1],
            "z_high": group.planes.edges[1:],
            "variance_share": power / power.sum(),
            "recovered": pooled.recovered,
            "likeness": np.append(pooled.likeness, np.nan),
        },
    )


def _covariance_pieces(
    patches: list[SampledPatch], thresholds: tuple[float, ...]
) -> Iterator[Piece]:
    """Between the cases that were sampled together, in any patch."""
    joints = filter(None, (patch.fields.joint for patch in patches))
    if not (cases := list(dict.fromkeys(case for joint in joints for case in joint.cases))):
        return

    def draws_of(patch: SampledPatch) -> CountDraws:
        some = patch.pooled(next(iter(patch.cases))).draws
        none = CountDraws(0 * some.counts, 0 * some.sensitivity, some.surprise)
        return side_by_side([patch.pooled(c).draws if c in patch.cases else none for c in cases])

    draws = [draws_of(patch) for patch in patches]
    names, levels = zip(*itertools.product([case.name for case in cases], thresholds), strict=True)
    yield (
        FIELD_COVARIANCE,
        {
            "case": np.array(names)[:, None],
            "threshold": np.array(levels)[:, None],
            "other_case": np.array(names),
            "other_threshold": levels,
            "covariance": draws_covariance(draws),
            "model_covariance": model_covariance(draws),
        },
    )


def field_tables(patches: list[SampledPatch], results: Results) -> Iterator[Piece]:
    misfitted = bool(misfitted_bins(patches))
    for case in dict.fromkeys(case for patch in patches for case in patch.cases):
        own = [patch for patch in patches if case in patch.cases]
        yield from _count_pieces(own, case, partial=results.partial, misfitted=misfitted)
    for patch in patches:
        yield from _parameter_pieces(patch)
        if patch.fields.joint:
            yield from _joint_pieces(patch.index, patch.fields.joint)
    yield from _covariance_pieces(patches, results.setup.config.field.thresholds or ())
