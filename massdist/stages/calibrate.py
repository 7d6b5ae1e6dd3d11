"""Mocks with a run's own mask and noise, put through the same jobs as its data."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from massdist.analyses.base import Setup
from massdist.engine.tasks import Request
from massdist.engine.workers import Failure
from massdist.errors import InputError, RunError, redact
from massdist.inputs.flat import FlatMap
from massdist.settings.sections import Config
from massdist.sky.grids import FlatGrid
from massdist.stages.analyse import analyse_all, by_analysis, core_seconds, largest_task
from massdist.stages.session import Observer, Session, open_session
from massdist.stages.tabulate import build_tables
from massdist.stages.truths import MapNames, map_names, maps_in, reopened
from massdist.store import tables
from massdist.store.manifest import read_manifest
from massdist.store.maps import load_maps
from massdist.store.run import Run, open_run, save_report
from massdist.survey.cases import OBSERVED, Case, mock_cases, seed_for
from massdist.survey.dataset import read_given_spectrum
from massdist.survey.ingest import flat_layer
from massdist.survey.mock_patches import MockPatch
from massdist.survey.patches import Patch

FIRST_MOCK = 2**24  # beyond every patch's index, so that no mock shares a patch's noise


@dataclass(frozen=True)
class Calibration:
    config: Config
    mocks: int
    truths: list[FlatMap]


def plan_calibration(
    path: str | os.PathLike[str],
    mocks: int,
    maps: MapNames,
    pixel_arcmin: float | None,
    overrides: Mapping[str, Any],
) -> Calibration:
    config = reopened(path, mocks, pixel_arcmin, overrides)
    truths = [
        each for name in map_names(maps) for file in maps_in(name, pixel_arcmin) for each in file
    ]
    for each in truths:
        if not isinstance(each, FlatMap) or each.kind != "convergence":
            raise InputError(f"{redact(each.url)} is not a flat convergence map. Give one, or none")
    return Calibration(config, mocks, [each for each in truths if isinstance(each, FlatMap)])


def _set_up(session: Session, planned: Calibration) -> list[Setup]:
    config, products, setups = planned.config, session.products, []
    truths = [flat_layer(products, flat, None)[0] for flat in planned.truths]
    manifest = read_manifest(session.folder, finished=True)
    done = [job for job in (manifest.jobs if manifest else []) if job["status"] == "done"]
    if not done:
        raise InputError("the run has no finished patch whose mask and noise a mock could take")
    bins = dict.fromkeys(job["case"] for job in done if job["case"][1:].isdecimal())
    spectrum = read_given_spectrum(config)
    for case in (OBSERVED, *mock_cases(config), *map(Case, bins)):
        own = [job for job in done if job["case"] == case.name]
        for number in range(planned.mocks if own else 0):
            job, index = own[number * len(own) // planned.mocks], FIRST_MOCK + number
            pixel, keys = job["pixel_arcmin"], tuple(job["maps"][:2])
            shape = load_maps(products, keys[0], ["owned"])["owned"].shape
            truth = truths[number % len(truths)] if truths else None
            seed = seed_for(config.mock.seed, index, case)
            task = MockPatch(keys, case, pixel, truth, config.input.reduced_shear, seed)
            gridding = Request(task, task.key(f"mock{number}"), "maps", 0.1)
            patch = Patch(index, FlatGrid(shape, pixel, None), None)
            smoothing = job["smoothing_arcmin"] / (pixel or 1.0)
            setups.append(Setup(config, patch, case, smoothing, gridding, spectrum))
    source = f"{len(truths)} given map{'s' * (len(truths) > 1)}" if truths else "the simulator"
    session.note(f"{len(setups):,} mocks from {source}, with the run's own mask and noise.")
    return setups


def run_calibration(planned: Calibration, observer: Observer) -> Run:
    from massdist.views.report import report_html

    with open_session(planned.config, observer, recorded=False) as session:
        setups = session.stage("draw up mocks", lambda: _set_up(session, planned))
        session.expect_work(largest_task(setups, masked=True), core_seconds(setups))
        endings = session.stage("analyse mocks", lambda: analyse_all(session, setups))
        if failures := [ending for ending in endings if isinstance(ending, Failure)]:
            # Coverage over only the mocks that worked would flatter the method.
            raise RunError(
                f"{len(failures)} of {len(endings)} mocks failed, the first because "
                f"{failures[0].message}"
            )

        def tabulate() -> Run:
            built, products = build_tables(setups, endings), session.products
            rows = [
                r for a, done in by_analysis(endings) for r in a.coverage(products, done, built)
            ]
            tables.write_table(session.folder, "calibration", tables.from_rows("calibration", rows))
            run = open_run(session.folder.url)
            save_report(run, report_html(run))
            observer.finished(run, "calibration", None)
            return run

        return session.stage("measure coverage", tabulate)
