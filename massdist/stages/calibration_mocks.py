"""The mocks that `calibrate` analyses: each has a real patch's mask and noise, and a new sky."""

from dataclasses import replace
from typing import Any

from massdist.analyses.setup import Setup
from massdist.engine.tasks import Request
from massdist.errors import InputError
from massdist.forward.choosing import Viewer
from massdist.forward.skies import Sky
from massdist.forward.stand_ins import StandInPatch
from massdist.inference.filters.bands import bands_of
from massdist.inference.filters.kinds import Filter
from massdist.physics.lens_planes import lens_planes
from massdist.physics.redshifts import RedshiftDistribution
from massdist.settings.sections import Config
from massdist.sky.grids import FlatGrid, Grid, grid_from_header
from massdist.stages.reopen import Reopened
from massdist.stages.session import Session
from massdist.stages.simulations import Purpose, Simulation, read_simulation
from massdist.store.cases import OBSERVED, Case
from massdist.store.manifest import Manifest
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.store.run import Run, case_records
from massdist.survey.cases import seed_for
from massdist.survey.dataset import read_given_spectrum
from massdist.survey.gridding import GridFacts
from massdist.survey.patches import Patch
from massdist.survey.tomography import Tomography

FIRST_MOCK = 2**24  # beyond every patch's index, so that no mock shares a patch's noise
NO_DEPTH = (
    "The field posterior is not tested. The run samples its bins together, which needs a sky with "
    "depth: the physical one, or maps for each bin or at several source redshifts."
)

_RealJob = dict[str, Any]  # one of the manifest's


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


def draw_up(session: Session, request: Reopened, manifest: Manifest) -> list[Setup]:
    """By mock, and within a mock by case."""
    if not (done := manifest.done_jobs):
        raise InputError("the run has no finished patch whose mask and noise a mock could take")
    run, config, products = Run(session.folder, manifest), request.config, session.products
    sources = _sources(run)
    purpose = replace(_purpose(products, manifest, request.count), has_redshifts=bool(sources))
    simulation = read_simulation(session, request.files, purpose)
    viewer = Viewer(
        samples=list(sources.values())[:1],
        bins=0,
        cosmology=config.cosmology.universe,
        has_scale=purpose.grid.pixel_arcmin is not None,
    )
    tomography = _tomography(run, config, sources)
    if tomography and not _has_depth(simulation, viewer):
        simulation.warn("", NO_DEPTH)
        field = config.field.model_copy(update={"enabled": False})
        tomography, config = None, config.model_copy(update={"field": field})

    cases, setups = [case for case in manifest.cases if not case.is_union], []
    samples = [sources.get(case.name, viewer.samples[0]) for case in cases] if sources else []
    for number, case in enumerate(cases):
        if not (jobs := _real_jobs(done, case, request.count, together=bool(tomography))):
            continue
        # The physical sky is the same for two cases only if it is drawn for both at once.
        at_once = tomography and not simulation.stored
        own = samples if at_once else samples[number : number + 1]
        sky = simulation.sky_like(replace(viewer, samples=own, bins=max(len(own) - 1, 0)), {})
        mocks = _stand_ins(products, config, case, jobs, simulation.skies(sky, request.count))
        setups += (
            [_on_shared_sky(e, number if at_once else 0) for e in mocks] if tomography else mocks
        )
    setups.sort(key=lambda setup: setup.patch.index)

    simulation.announce(session.record)
    session.record.note(
        f"{len(setups):,} mocks from {simulation.source(sky)}, with the run's own mask and noise."
    )
    if not sky.cosmology:
        reason = "given maps list no halos" if simulation.stored else viewer.obstacle
        session.record.note(f"They give no selection function, since {reason}.")
    return _with_tomography(products, setups, tomography) if tomography else setups


def _tomography(
    run: Run, config: Config, sources: dict[str, RedshiftDistribution]
) -> Tomography | None:
    """If the run sampled its bins together. `row_weights` are their shares of the survey."""
    parts = run.table("field_bins")
    if parts.empty or not config.field.joint:
        return None
    areas = run.table("patches", case=OBSERVED.name).set_index("patch").area_deg2
    shares = (parts.weight * parts.patch.map(areas).fillna(0)).groupby(parts.case).sum()
    names = [case.name for case in case_records(run).values() if case.is_bin]
    whole = next(iter(sources.values()))
    return Tomography(
        planes=lens_planes([sources.get(name, whole) for name in names], config.cosmology.universe),
        row_weights=tuple(shares.get(name, 0.0) for name in names),
        sums_to_observed=not run.table("field_covariance", case=OBSERVED.name).empty,
        cases=len(names) + 1,
    )


def _has_depth(simulation: Simulation, viewer: Viewer) -> bool:
    """Whether each bin would see a sky of its own, as it does in the joint field posterior."""
    return len(simulation.stored[0]) > 1 if simulation.stored else not viewer.obstacle


def _task_of(setup: Setup) -> StandInPatch:
    assert isinstance(setup.gridding.task, StandInPatch)
    return setup.gridding.task


def _on_shared_sky(setup: Setup, row: int) -> Setup:
    task = _task_of(setup)
    seed = seed_for(setup.config.mock.seed, setup.patch.index, OBSERVED)
    return replace(setup, gridding=_request(replace(task, sky_seed=seed, row=row), setup.patch))


def _with_tomography(products: Products, setups: list[Setup], survey: Tomography) -> list[Setup]:
    """Each mock's `observed` has the whole survey's n(z), so its bins have the survey's shares."""
    weights: dict[int, list[float]] = {}
    for setup in setups:
        own = weights.setdefault(setup.patch.index, list(survey.row_weights))
        for number in setup.case.bins:
            own[number] /= products.facts(_task_of(setup).real_key)["rows"]
    by_mock = {index: replace(survey, row_weights=tuple(own)) for index, own in weights.items()}
    return [replace(setup, tomography=by_mock[setup.patch.index]) for setup in setups]


def _sources(run: Run) -> dict[str, RedshiftDistribution]:
    """By case, with that of all the galaxies first."""
    return {
        str(case): RedshiftDistribution.of_density(rows.z.to_numpy(), rows.density.to_numpy())
        for case, rows in run.table("redshifts").groupby("case", sort=False)
    }


def _real_jobs(
    done: list[_RealJob], case: Case, count: int, *, together: bool
) -> dict[int, _RealJob]:
    """By the mock's number, spread evenly. Cases that go `together` take the same patches."""
    own = {job["patch"]: job for job in done if job["case"] == case.name}
    whole = [job["patch"] for job in done if job["case"] == OBSERVED.name]
    if not (patches := whole if together else list(own)):
        return {}
    places = {number: patches[number * len(patches) // count] for number in range(count)}
    return {number: own[patch] for number, patch in places.items() if patch in own}


def _request(task: StandInPatch, patch: Patch) -> Request[GridFacts]:
    return Request(task, task.key(f"mock{patch.index - FIRST_MOCK}"), "maps", 0.1)


def _stand_ins(
    products: Products, config: Config, case: Case, jobs: dict[int, _RealJob], skies: list[Sky]
) -> list[Setup]:
    spectrum, setups = read_given_spectrum(config), []
    patches = {job["patch"]: job for job in jobs.values()}
    grids = {patch: _grid_of(products, job) for patch, job in patches.items()}
    for number, job in jobs.items():
        grid, index = grids[job["patch"]], FIRST_MOCK + number
        task = StandInPatch(
            real_key=job["products"]["grid"],
            grid=grid,
            case=case,
            sky=skies[number],
            reduced_shear=config.input.reduced_shear,
            seed=seed_for(config.mock.seed, index, case),
        )
        patch = Patch(index, FlatGrid(grid.shape, grid.pixel_arcmin, None), None)
        setup = Setup(
            config=config,
            patch=patch,
            case=case,
            smoothing=job["smoothing_arcmin"] / (grid.pixel_arcmin or 1.0),
            gridding=_request(task, patch),
            spectrum=spectrum,
        )
        setups.append(setup)
    return setups
