"""`massdist mocks`: simulations put through a finished run's own galaxies and statistics."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real

from massdist import __version__
from massdist.analyses.mocks.tables import set_tables
from massdist.analyses.mocks.tasks import MockedPatch, NumberedSkies, measure_mocks, mock_requests
from massdist.analyses.setup import Setup
from massdist.engine.tasks import Request, only
from massdist.errors import InputError, redact
from massdist.inference.arrays import Floats
from massdist.stages.costs import largest_task
from massdist.stages.lay_out import lay_out_patches
from massdist.stages.observer import Observer
from massdist.stages.publish import write_report
from massdist.stages.read import read_layers, stop_on_failure
from massdist.stages.record import Record
from massdist.stages.reopen import Reopened
from massdist.stages.session import Session, open_session
from massdist.stages.sets import begin_set, store_set
from massdist.stages.simulations import Purpose, Simulation, read_simulation
from massdist.store.cases import Case
from massdist.store.dependencies import GRID_MAPS, grid_checksums
from massdist.store.manifest import Manifest, finished_manifest
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.store.run import Run, mock_sets, open_run
from massdist.store.sets import MOCK_SETS, MockSet, save_product_list
from massdist.store.vectors import survey_entries
from massdist.survey.dataset import Dataset, open_dataset
from massdist.survey.gridding import GridFacts

BATCH = 10  # mocks in a task, which reads its galaxies once
MOST_PARAMETERS = 50


@dataclass(frozen=True, kw_only=True)
class SetRequest:
    """A set of mocks, as it was asked for."""

    run: Reopened
    dataset: Dataset
    name: str
    amplitude: float
    parameters: dict[str, float]


@dataclass(frozen=True)
class _DrawnUp:
    record: MockSet
    targets: list[MockedPatch]
    batches: list[NumberedSkies]


def request_set(
    run: Reopened, *, name: str, amplitude: float, parameters: Mapping[str, float] | None
) -> SetRequest:
    """Check a request, before any work starts."""
    if not run.config.statistics.filters:
        raise InputError(
            "mocks are compared with the run's statistics, and it has none. Run it again with "
            "--set statistics.filters=schirmer:10, say"
        )
    if not re.fullmatch(r"\w[\w .=+-]{0,59}", name):
        raise InputError("a set's name is up to 60 letters, digits, spaces and . = + - _")
    if not 0 <= amplitude < 1e3:
        raise InputError(f"the amplitude must be from 0 to 1000, not {amplitude}")
    return SetRequest(
        run=run,
        name=name,
        amplitude=float(amplitude),
        parameters=_checked_parameters(parameters or {}, float(amplitude)),
        dataset=open_dataset(run.config),
    )


def _checked_parameters(given: Mapping[str, float], amplitude: float) -> dict[str, float]:
    if not isinstance(given, Mapping) or len(given) > MOST_PARAMETERS:
        raise InputError(f'give up to {MOST_PARAMETERS} parameters by name, as in {{"w": -1}}')
    for name, value in given.items():
        if not MOCK_SETS.column(str(name)) or name.lower() in MOCK_SETS.columns:
            raise InputError(
                f'a parameter cannot be called "{name}". Use up to 40 letters, digits and '
                f"underscores, starting with a letter, and none of {', '.join(MOCK_SETS.columns)}"
            )
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"the parameter {name} must be a finite number, not {value!r}")
        if name.lower() == "amplitude" and (name, value) != ("amplitude", amplitude):
            raise InputError(
                "the parameter amplitude is the factor on the maps. Give that with --amplitude, "
                "or call yours something else"
            )
    return {"amplitude": amplitude} | {name: float(value) for name, value in given.items()}


def run_mocks(request: SetRequest, observer: Observer) -> Run:
    """Make the set, or as much of it as is not stored already, and add it to the run."""
    config, inputs = request.run.config, request.dataset.fingerprints
    with open_session(config, observer, inputs=inputs, recorded=False) as session:
        manifest, timed = finished_manifest(session.folder), session.record.timed
        drawn_up = timed("draw up mocks", partial(_draw_up, session, request, manifest))
        results = timed("measure mocks", partial(_measure, session, drawn_up, config.mock.seed))
        timed("write tables", partial(_write, session, manifest, drawn_up, results))
        run = open_run(session.folder.url)
        write_report(run)
        observer.finished(run, "mock_tests", None)
        return run


def _draw_up(session: Session, request: SetRequest, manifest: Manifest) -> _DrawnUp:
    by_patch = _runs_own_patches(session, request.dataset, manifest)
    targets = [MockedPatch.of(setups) for setups in by_patch.values()]

    fullest = manifest.fullest_job
    setups = by_patch[fullest["patch"]]
    purpose = Purpose(
        count=request.run.count,
        bins=manifest.bin_count,
        grid=setups[0].patch.grid,
        area_deg2=fullest["area_deg2"],
        bands=MockedPatch.of(setups).bands,
        as_mock_case=setups[0].case.is_mock,
        data_nside=setups[0].interpolated_nside,
        amplitude=request.amplitude,
    )
    simulation = read_simulation(session, request.run.files, purpose)
    session.record.note(f"{purpose.count:,} mocks, `{request.name}`, from {simulation.source}.")
    session.workers.expect(largest_task([s for own in by_patch.values() for s in own], masked=True))

    numbered = tuple(enumerate(simulation.skies(purpose)))
    batches = [numbered[start : start + BATCH] for start in range(0, len(numbered), BATCH)]
    tally, seed = session.progress.tally, request.run.config.mock.seed
    keys = [each.key for skies in batches for each in mock_requests(targets, skies, seed)]
    keys += [key for layers in simulation.stored for layer in layers for key in layer.keys]
    keys += [*tally.computed, *tally.reused, *session.record.manifest.products]
    record = _record(request, simulation, manifest, session, keys)
    if earlier := mock_sets(Run(session.folder, manifest)).get(request.name):
        record = _in_place_of(earlier, record, session)
    begin_set(session.folder, manifest, replace(record, finished=False))
    return _DrawnUp(record, targets, batches)


def _in_place_of(earlier: MockSet, record: MockSet, session: Session) -> MockSet:
    """A set of the same skies keeps the parameters that it was given before."""
    if not earlier.has_skies_of(record):
        session.record.observer.warn(
            f"These mocks will replace the run's set `{record.name}`, which was made in another "
            "way. To keep both, stop now and give another --name."
        )
        return record
    if record.mocks <= earlier.mocks:
        session.record.note(
            f"They replace the run's set `{record.name}`, which has {earlier.mocks:,}. To keep "
            "both, give another --name."
        )
    return replace(record, parameters=earlier.parameters | record.parameters)


def _record(
    request: SetRequest,
    simulation: Simulation,
    manifest: Manifest,
    session: Session,
    keys: list[str],
) -> MockSet:
    files = request.run.files
    return MockSet(
        name=request.name,
        mocks=request.run.count,
        dependencies=manifest.mock_dependencies,
        sky=" ".join(simulation.accounts()) or simulation.source,
        parameters=request.parameters,
        seed=request.run.config.mock.seed,
        made=session.record.manifest.started,
        version=__version__,
        request={
            "maps": list(map(redact, files.patterns)),
            "amplitude": request.amplitude,
            "stack": files.stack,
            "input": files.settings.model_dump(mode="json", exclude_defaults=True),
        },
        files=simulation.files,
        warnings=simulation.warned(),
        product_list=save_product_list(session.products, keys),
    )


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


def _measure(session: Session, drawn_up: _DrawnUp, seed: int) -> list[dict[Case, Floats]]:
    starts = [partial(measure_mocks, drawn_up.targets, skies, seed) for skies in drawn_up.batches]
    return session.drive(starts, ["mocks"], stop_on_failure)


def _write(
    session: Session, manifest: Manifest, drawn_up: _DrawnUp, results: list[dict[Case, Floats]]
) -> None:
    data = survey_entries(Run(session.folder, manifest))
    built = set_tables(drawn_up.record.name, drawn_up.targets[0].plan, results, data)
    session.lock.confirm()
    store_set(session.folder, manifest, drawn_up.record, built)
