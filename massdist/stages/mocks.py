"""`massdist mocks`: simulations put through a finished run's own galaxies and statistics."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial

from massdist import __version__
from massdist.analyses.mocks.tables import set_tables
from massdist.analyses.mocks.tasks import MockedPatch, NumberedSkies, measure_mocks, mock_requests
from massdist.analyses.setup import Setup
from massdist.engine.tasks import Request, only
from massdist.errors import InputError, redact
from massdist.forward.choosing import Viewer
from massdist.inference.arrays import Floats
from massdist.physics.parameters import standard_name
from massdist.stages.costs import largest_task
from massdist.stages.designs import SetRequest
from massdist.stages.lay_out import lay_out_patches
from massdist.stages.observer import Observer
from massdist.stages.publish import write_report
from massdist.stages.read import read_layers, stop_on_failure
from massdist.stages.record import Record
from massdist.stages.session import Session, open_session
from massdist.stages.set_notes import announce_sets, applied_values, check_effects
from massdist.stages.sets import PackedRows, begin_sets, store_sets, withdraw_outdated_constraints
from massdist.stages.simulations import Purpose, Simulation, read_simulation
from massdist.store import tables
from massdist.store.cases import Case
from massdist.store.dependencies import GRID_MAPS, SOURCES, grid_checksums
from massdist.store.manifest import Manifest, finished_manifest
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.store.run import Run, mock_sets, open_run
from massdist.store.sets import MockSet, save_product_list
from massdist.store.vectors import survey_entries
from massdist.survey.dataset import Dataset, open_dataset
from massdist.survey.gridding import GridFacts
from massdist.survey.sources import SourceRedshifts

BATCH = 10  # mocks in a task, which reads its galaxies once
MANY_UNKNOWN = 0.02  # of the galaxies' weight


@dataclass(frozen=True, kw_only=True)
class _Stage:
    """What all the sets of one command share."""

    session: Session
    manifest: Manifest
    targets: list[MockedPatch]
    purpose: Purpose
    viewer: Viewer
    sources: SourceRedshifts | None
    earlier: dict[str, MockSet]
    keys: frozenset[str]  # of the run's own products

    @property
    def touched(self) -> set[str]:
        """The keys of every product that the command has used so far."""
        return self.session.progress.tally.computed | self.session.progress.tally.reused


@dataclass(frozen=True)
class _DrawnUp:
    record: MockSet
    batches: list[NumberedSkies]


def run_mocks(requests: Sequence[SetRequest], observer: Observer) -> Run:
    """Make the sets, or as much of them as is not stored already, and add them to the run."""
    config = requests[0].run.config
    dataset = open_dataset(config)
    with open_session(config, observer, inputs=dataset.fingerprints, recorded=False) as session:
        manifest, timed = finished_manifest(session.folder), session.record.timed
        stage = timed("read the run", partial(_set_stage, session, dataset, manifest))
        sets = timed("draw up mocks", partial(_draw_up_all, stage, requests))
        rows = timed("measure mocks", partial(_measure, stage, sets, config.mock.seed))
        timed("write tables", partial(_write, stage, sets, rows))
        run = open_run(session.folder.url)
        write_report(run)
        observer.finished(run, "mock_tests" if len(sets) == 1 else "mock_sets", None)
        return run


def _set_stage(session: Session, dataset: Dataset, manifest: Manifest) -> _Stage:
    by_patch = _runs_own_patches(session, dataset, manifest)
    every_setup = [setup for own in by_patch.values() for setup in own]
    session.workers.expect([largest_task(every_setup, masked=True)])
    fullest, tally = manifest.fullest_job, session.progress.tally
    setups = by_patch[fullest["patch"]]
    first = setups[0]
    return _Stage(
        session=session,
        manifest=manifest,
        targets=[MockedPatch.of(own) for own in by_patch.values()],
        purpose=Purpose(
            count=0,
            bins=manifest.bin_count,
            grid=first.patch.grid,
            area_deg2=fullest["area_deg2"],
            bands=MockedPatch.of(setups).bands,
            as_mock_case=first.case.is_mock,
            data_nside=first.interpolated_nside,
            has_redshifts=first.sources is not None,
        ),
        viewer=Viewer(
            samples=first.sources.samples if first.sources else (),
            bins=manifest.bin_count,
            cosmology=dataset.config.cosmology.universe,
            has_scale=first.patch.grid.pixel_arcmin is not None,
        ),
        sources=first.sources,
        earlier=mock_sets(Run(session.folder, manifest)),
        keys=frozenset([*tally.computed, *tally.reused, *session.record.manifest.products]),
    )


def _draw_up_all(stage: _Stage, requests: Sequence[SetRequest]) -> list[_DrawnUp]:
    session, told = stage.session, Simulation()
    check_effects(requests, stage.viewer, session.record.observer)
    sets = [_draw_up(stage, request, told) for request in requests]
    told.announce(session.record)
    records = [each.record for each in sets]
    announce_sets(records, stage.earlier, session.record)
    begin_sets(session.folder, stage.manifest, [replace(each, finished=False) for each in records])
    return sets


def _draw_up(stage: _Stage, request: SetRequest, told: Simulation) -> _DrawnUp:
    """`told` gathers what the user is to hear of all the sets' files."""
    run, before = request.run, stage.touched
    purpose = replace(stage.purpose, count=run.count, amplitude=request.parameters["amplitude"])
    simulation = read_simulation(stage.session, run.files, purpose)
    record = _begun_record(stage, request, simulation)
    sky = simulation.sky_like(stage.viewer, record.parameters)
    dependencies = {k: v for k, v in stage.manifest.mock_dependencies.items() if k != SOURCES}
    if stage.sources and sky.weights is not None:
        dependencies[SOURCES] = stage.sources.summary
        if stage.sources.unknown > MANY_UNKNOWN:
            simulation.warn("", _of_unknown_depth(stage.sources.unknown))
    told.absorb(simulation)

    numbered = tuple(enumerate(simulation.skies(sky, run.count)))
    batches = [numbered[start : start + BATCH] for start in range(0, len(numbered), BATCH)]
    seed = run.config.mock.seed
    keys = [each.key for skies in batches for each in mock_requests(stage.targets, skies, seed)]
    keys += [key for layers in simulation.stored for layer in layers for key in layer.keys]
    keys += [*stage.keys, *(stage.touched - before)]
    record = replace(
        record,
        dependencies=dependencies,
        sky=" ".join(simulation.accounts()) or simulation.source(sky),
        cosmology=asdict(sky.cosmology) if sky.cosmology else {},
        warnings=simulation.warned(),
        product_list=save_product_list(stage.session.products, keys),
    )
    return _DrawnUp(record, batches)


def _of_unknown_depth(share: float) -> str:
    return (
        f"{share:.0%} of the galaxies' weight has no redshift, and is given the n(z) of the rest. "
        "So the mocks of the case `observed` may be too deep or too shallow."
    )


def _begun_record(stage: _Stage, request: SetRequest, simulation: Simulation) -> MockSet:
    """A lone set of the same skies as an earlier one keeps the parameters that described it.

    Those that shape the mocks are never kept, so that a command always makes the same ones.
    """
    files = request.run.files
    asked = {
        "maps": list(map(redact, files.patterns)),
        "amplitude": request.parameters["amplitude"],
        "stack": files.stack,
        "input": files.settings.model_dump(mode="json", exclude_defaults=True),
    }
    record = MockSet(
        name=request.name,
        mocks=request.run.count,
        dependencies={},
        sky="",
        parameters=request.parameters,
        hypercube=request.hypercube,
        seed=request.run.config.mock.seed,
        made=stage.session.record.manifest.started,
        version=__version__,
        request=asked | ({"redshifts": list(files.redshifts)} if files.redshifts else {}),
        files=simulation.files,
    )
    earlier = stage.earlier.get(request.name)
    if request.varied or not earlier or not earlier.has_skies_of(record):
        return record
    given = set(map(standard_name, record.parameters))
    given |= applied_values(earlier).keys()
    kept = {n: value for n, value in earlier.parameters.items() if standard_name(n) not in given}
    parameters = record.parameters | kept
    hypercube = earlier.hypercube if parameters == earlier.parameters else {}
    return replace(record, parameters=parameters, hypercube=hypercube)


def _runs_own_patches(
    session: Session, dataset: Dataset, manifest: Manifest
) -> dict[int, list[Setup]]:
    """By patch, the cases that hold data, each with the gridded data that the run stored."""
    if manifest.state != "done":
        raise InputError("some of the run's patches failed. Finish them with `massdist run`")
    quiet = replace(session, record=Record(session.record.manifest, Observer()))  # said before
    setups = lay_out_patches(quiet, dataset, read_layers(quiet, dataset)).setups
    jobs = {(job["patch"], job["case"]): job for job in manifest.jobs}
    by_patch: dict[int, list[Setup]] = {}
    rekeyed = []
    for setup in setups:
        stored = jobs.pop((setup.patch.index, setup.case.name), {}).get("products", {}).get("grid")
        if stored != setup.gridding.key:
            rekeyed.append((setup.gridding, stored))
        if stored:
            as_stored = replace(setup, gridding=replace(setup.gridding, key=stored))
            by_patch.setdefault(setup.patch.index, []).append(as_stored)
    if any(job["status"] == "done" for job in jobs.values()) or not _same_data(session, rekeyed):
        raise InputError(
            "the input, or how it is read, has changed since the run. Bring the run up to date "
            "first, with `massdist run`"
        )
    return by_patch


def _same_data(session: Session, rekeyed: list[tuple[Request[GridFacts], str | None]]) -> bool:
    """Grid again the patches that the run holds under other keys, as an earlier release's does."""
    products = session.products
    if missing := [request for request, _ in rekeyed if products.finished(request.key) is None]:
        session.drive([partial(only, request) for request in missing], ["maps"], stop_on_failure)
    return all(_shear(products, request.key) == _shear(products, key) for request, key in rekeyed)


def _shear(products: Products, key: str | None) -> int | None:
    """A checksum of the gridded data. It is None for an empty patch, or one that the run lacks."""
    if key is None or products.facts(key)["empty"]:
        return None
    return grid_checksums(load_maps(products, key, [*GRID_MAPS["shear"], "truth"]))["shear"]


def _measure(stage: _Stage, sets: list[_DrawnUp], seed: int) -> dict[str, PackedRows]:
    """All the sets in one fan-out. Each is packed as it ends, so that few are held at once."""
    jobs = [(each, skies) for each in sets for skies in each.batches]
    data = survey_entries(Run(stage.session.folder, stage.manifest))
    waiting: dict[str, dict[int, dict[Case, Floats]]] = {}
    rows: dict[str, PackedRows] = {}

    def ended(number: int, result: dict[Case, Floats]) -> None:
        stop_on_failure(number, result)
        own, name = jobs[number][0], jobs[number][0].record.name
        waiting.setdefault(name, {})[number] = result
        if len(waiting[name]) == len(own.batches):
            batches = [batch for _, batch in sorted(waiting.pop(name).items())]
            built = set_tables(name, stage.targets[0].plan, batches, data)
            rows[name] = {t: tables.packed(t, built[t], stage.manifest.cases) for t in built}

    starts = [partial(measure_mocks, stage.targets, skies, seed) for _, skies in jobs]
    stage.session.stream(starts, ["mocks"], ended)
    return rows


def _write(stage: _Stage, sets: list[_DrawnUp], rows: dict[str, PackedRows]) -> None:
    session = stage.session
    session.lock.confirm()
    store_sets(session.folder, stage.manifest, [each.record for each in sets], rows)
    if warning := withdraw_outdated_constraints(session.folder, stage.manifest):
        session.record.observer.warn(warning)
