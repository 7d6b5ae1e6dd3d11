"""Statistics of each filter's S/N map, beside its B mode and its null."""

from collections.abc import Iterator

import numpy as np

from massdist.analyses.base import Analysis, Piece
from massdist.analyses.maps.analysis import MAPS
from massdist.analyses.results import CaseResult, Results
from massdist.analyses.setup import Setup
from massdist.analyses.statistics.measuring import VectorPlan, by_patch_and_band
from massdist.analyses.statistics.schema import (
    BLOCK_STATISTICS,
    PATCH_STATISTICS,
    SURVEY_STATISTICS,
)
from massdist.analyses.statistics.tasks import MeasureFilters, Statistics
from massdist.engine.tasks import Job
from massdist.forward.resolution import interpolation_notes
from massdist.likelihood.covariance import jackknife_errors

PIXEL_BYTES, BAND_BYTES = 300, 40


def _job(patch: CaseResult) -> Job[Statistics]:
    setup, key = patch.setup, patch.setup.gridding.key
    task = MeasureFilters(
        patch=setup.patch,
        grid_key=key,
        shear_key=patch[MAPS].fit_keys.fit_key if setup.case.is_mock else key,
        galaxies=setup.galaxies,
        plan=VectorPlan.of(setup.config, setup.patch),
        rotations=setup.config.statistics.rotations,
        seed=setup.seed,
    )
    patch.publish("statistics", task)
    return (yield from patch.ask("statistics", task))[0]


def _tables(results: Results) -> Iterator[Piece]:
    found, patches = results.of(STATISTICS), [each.setup.patch for each in results.patches]
    plan = VectorPlan.of(results.setup.config, patches[0])
    value = by_patch_and_band(patches, [each.e_mode for each in found], plan.measures)
    b_mode = by_patch_and_band(patches, [each.b_mode for each in found], plan.measures)
    areas = np.array([each.block_areas.sum() for each in found])
    of_patches = {
        "patch": results.indices[:, None, None],
        "value": value,
        "b_mode": b_mode,
        "noise": np.array([each.nulls.mean(axis=0) for each in found]),
        "noise_error": np.array([each.nulls.std(axis=0, ddof=1) for each in found]),
        "counted_deg2": areas[:, None, None],
    }
    yield PATCH_STATISTICS, plan.labels | of_patches

    jackknifed = value
    if not patches[0].nside:  # a single field's jackknife leaves out blocks
        blocks = np.flatnonzero(found[0].block_areas)
        jackknifed = np.stack([band.values for band in found[0].e_mode], axis=1)[blocks]
        areas = found[0].block_areas[blocks]
        of_blocks = {
            "block": blocks[:, None, None],
            "value": jackknifed,
            "counted_deg2": areas[:, None, None],
        }
        yield BLOCK_STATISTICS, plan.labels | of_blocks

    nulls = np.sum([each.nulls for each in found], axis=0)
    of_survey = {
        "value": value.sum(axis=0),
        "b_mode": b_mode.sum(axis=0),
        "noise": nulls.mean(axis=0),
        "noise_error": nulls.std(axis=0, ddof=1),
        "jackknife_error": jackknife_errors(jackknifed, areas),
        "counted_deg2": areas.sum(),
        "partial": results.partial,
    }
    yield SURVEY_STATISTICS, plan.labels | of_survey


def _notes(results: Results) -> Iterator[str]:
    setup = results.setup
    if nside := setup.interpolated_nside:
        bands = VectorPlan.of(setup.config, setup.patch).bands(setup.patch)
        yield from interpolation_notes(bands, setup.patch.grid, nside)


def _memory(setup: Setup, _masked: bool) -> float:
    plan = VectorPlan.of(setup.config, setup.patch)
    return setup.pixels * (PIXEL_BYTES + BAND_BYTES * len(plan.band_names))


def _seconds(setup: Setup) -> float:
    settings = setup.config.statistics
    return 1e-7 * setup.pixels * settings.rotations * len(settings.filters)


STATISTICS: Analysis[Statistics] = Analysis(
    name="statistics",
    bar="statistics",
    section="statistics",
    job=_job,
    needs=(MAPS,),
    for_unions=True,
    memory=_memory,
    seconds=_seconds,
    notes=_notes,
    # `calibrate` has no use for them.
    enabled=lambda setup: bool(setup.config.statistics.filters and setup.is_real),
    tables=_tables,
)
