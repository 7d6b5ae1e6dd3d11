"""`massdist calibrate`: mocks with a run's own mask and noise, put through its analyses."""

from dataclasses import replace
from functools import partial
from typing import Any

from massdist.analyses.base import Row
from massdist.analyses.calibration.schema import CALIBRATION
from massdist.analyses.selection.schema import PURITY, SELECTION
from massdist.analyses.setup import Setup
from massdist.engine.tasks import Request
from massdist.errors import InputError, RunError
from massdist.forward.choosing import Viewer
from massdist.forward.skies import Sky
from massdist.forward.stand_ins import StandInPatch
from massdist.inference.filters.bands import bands_of
from massdist.inference.filters.kinds import Filter
from massdist.physics.redshifts import RedshiftDistribution
from massdist.settings.sections import Config
from massdist.sky.grids import FlatGrid, Grid, grid_from_header
from massdist.stages.analyse import analyse_patches
from massdist.stages.costs import core_seconds, largest_task
from massdist.stages.observer import Observer
from massdist.stages.outcomes import Outcomes
from massdist.stages.publish import write_report
from massdist.stages.reopen import Reopened
from massdist.stages.session import Session, open_session
from massdist.stages.simulations import Purpose, read_simulation
from massdist.stages.tabulate import build_tables
from massdist.store import tables
from massdist.store.cases import Case
from massdist.store.manifest import Manifest, finished_manifest
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.store.run import Run, open_run
from massdist.survey.cases import seed_for
from massdist.survey.dataset import read_given_spectrum
from massdist.survey.patches import Patch

FIRST_MOCK = 2**24  # beyond every patch's index, so that no mock shares a patch's noise

_RealJob = dict[str, Any]  # one of the manifest's


def run_calibration(request: Reopened, observer: Observer) -> Run:
    """Write the run's `calibration` table, and from the physical sky its selection function."""
    with open_session(request.config, observer, recorded=False) as session:
        manifest, timed = finished_manifest(session.folder), session.record.timed
        setups = timed("draw up mocks", partial(_draw_up, session, request, manifest))
        session.workers.expect(largest_task(setups, masked=True), core_seconds(setups))
        outcomes = timed("analyse mocks", partial(analyse_patches, session, setups))
        if failures := outcomes.failures:
            # Coverage over only the mocks that worked would flatter the method.
            raise RunError(
                f"{len(failures)} of {len(setups)} mocks failed, the first because "
                f"{failures[0].message}"
            )
        return timed("measure coverage", partial(_measure_coverage, session, outcomes, manifest))


def _grid_of(products: Products, job: _RealJob) -> Grid:
    key = job["products"]["grid"]
    shape = load_maps(products, key, ["owned"])["owned"].shape
    return grid_from_header(shape, job["pixel_arcmin"], products.facts(key)["wcs"])


def _purpose(products: Products, manifest: Manifest, count: int) -> Purpose:
    fullest = manifest.fullest_job
    grid = _grid_of(products, fullest)
    # Peaks follow the curvature of the smoothed map, which is what this filter measures.
    peaks = Filter("the run's smoothing", "crittenden", fullest["smoothing_arcmin"])
    return Purpose(
        count=count,
        bins=manifest.bin_count,
        grid=grid,
        area_deg2=fullest["area_deg2"],
        bands=bands_of(peaks, grid.pixel_arcmin or 1.0, grid.shape, alone=False),
        as_mock_case=manifest.cases[0].is_mock,
        unsaid_stack="realisations",
        needs_scale=False,
    )


def _draw_up(session: Session, request: Reopened, manifest: Manifest) -> list[Setup]:
    if not (done := manifest.done_jobs):
        raise InputError("the run has no finished patch whose mask and noise a mock could take")
    config, sources = request.config, _sources(Run(session.folder, manifest))
    purpose = replace(
        _purpose(session.products, manifest, request.count), has_redshifts=bool(sources)
    )
    simulation, setups = read_simulation(session, request.files, purpose), []
    for case in manifest.cases:
        if not case.is_union and (own := [job for job in done if job["case"] == case.name]):
            viewer = Viewer(
                samples=[sources.get(case.name, next(iter(sources.values())))] if sources else [],
                bins=0,
                cosmology=config.cosmology.universe,
                has_scale=purpose.grid.pixel_arcmin is not None,
            )
            sky = simulation.sky_like(viewer, {})
            setups += _stand_ins(
                session.products, config, case, own, simulation.skies(sky, request.count)
            )
    simulation.announce(session.record)
    session.record.note(
        f"{len(setups):,} mocks from {simulation.source(sky)}, with the run's own mask and noise."
    )
    if not sky.cosmology:
        reason = "given maps list no halos" if simulation.stored else viewer.obstacle
        session.record.note(f"They give no selection function, since {reason}.")
    return setups


def _sources(run: Run) -> dict[str, RedshiftDistribution]:
    """By case, with that of all the galaxies first."""
    return {
        str(case): RedshiftDistribution.of_density(rows.z.to_numpy(), rows.density.to_numpy())
        for case, rows in run.table("redshifts").groupby("case", sort=False)
    }


def _stand_ins(
    products: Products, config: Config, case: Case, jobs: list[_RealJob], skies: list[Sky]
) -> list[Setup]:
    """One for each sky, spread evenly over the case's real patches."""
    spectrum, setups = read_given_spectrum(config), []
    places = [number * len(jobs) // len(skies) for number in range(len(skies))]
    grids = {place: _grid_of(products, jobs[place]) for place in set(places)}
    for number, (sky, place) in enumerate(zip(skies, places, strict=True)):
        job, grid, index = jobs[place], grids[place], FIRST_MOCK + number
        task = StandInPatch(
            real_key=job["products"]["grid"],
            grid=grid,
            case=case,
            sky=sky,
            reduced_shear=config.input.reduced_shear,
            seed=seed_for(config.mock.seed, index, case),
        )
        setup = Setup(
            config=config,
            patch=Patch(index, FlatGrid(grid.shape, grid.pixel_arcmin, None), None),
            case=case,
            smoothing=job["smoothing_arcmin"] / (grid.pixel_arcmin or 1.0),
            gridding=Request(task, task.key(f"mock{number}"), "maps", 0.1),
            spectrum=spectrum,
        )
        setups.append(setup)
    return setups


def _measure_coverage(session: Session, outcomes: Outcomes, manifest: Manifest) -> Run:
    built, rows = build_tables(outcomes), list[Row]()
    for analysis, results in outcomes.by_analysis():
        rows += analysis.coverage(session.products, results, built)
    session.lock.confirm()
    coverage = tables.from_rows(CALIBRATION, rows)
    tables.write_table(session.folder, CALIBRATION, coverage, manifest.cases)
    for table in filter(built.__contains__, (SELECTION, PURITY)):
        tables.write_table(session.folder, table, built[table], manifest.cases)
    run = open_run(session.folder.url)
    write_report(run)
    session.record.observer.finished(run, CALIBRATION.name, None)
    return run
