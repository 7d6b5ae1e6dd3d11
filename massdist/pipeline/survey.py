"""A whole run, stage by stage. The stages are plain functions, with Prefect or without."""

from collections.abc import Sequence
from functools import partial

from massdist.errors import InputError, RunError
from massdist.inference.signs import Signs
from massdist.inputs.healpix import HealpixMap
from massdist.pipeline import aggregate, jobs
from massdist.pipeline.aggregate import Ending
from massdist.pipeline.dataset import Dataset
from massdist.pipeline.jobs import Setup
from massdist.pipeline.model import Layer
from massdist.pipeline.reading import read_layers
from massdist.pipeline.session import Observer, Session, open_session
from massdist.pipeline.setups import largest_task, set_up
from massdist.pipeline.workers import Failure
from massdist.store import tables
from massdist.store.manifest import Manifest, read_manifest, withdraw_finished, write_finished
from massdist.store.run import Run, open_run, save_plot, save_report


class PartialRunError(RunError):
    """Some patches failed. The others are in the tables of `run`."""

    def __init__(self, message: str, run: Run | None = None) -> None:
        super().__init__(message)
        self.run = run


def run_survey(dataset: Dataset, observer: Observer) -> Run:
    with open_session(dataset.config, observer) as session:
        layers = session.stage("read input", lambda: read_layers(session, dataset))
        _note_other_input(session)
        setups = session.stage("lay out patches", lambda: set_up(session, dataset, layers))
        session.expect_tasks_of(largest_task(setups, layers.masked))
        endings = session.stage("analyse patches", lambda: _analyse(session, setups))
        session.stop_workers()
        session.warn(*aggregate.run_warnings(endings, applied_signs(dataset, layers.data)))
        session.stage("write tables", lambda: _write_tables(session, setups, endings))
        _finish(session, endings)
        run = open_run(session.folder.url)
        session.stage("write report", lambda: _publish(run, observer))
    if failures := [ending for ending in endings if isinstance(ending, Failure)]:
        raise PartialRunError(
            f"{len(failures):,} of {len(endings):,} maps failed, the first because "
            f"{failures[0].message}. Running again retries only those",
            run,
        )
    return run


def _note_other_input(session: Session) -> None:
    previous = read_manifest(session.folder, finished=True)
    if previous and previous.inputs and not previous.inputs.keys() & session.manifest.inputs:
        session.note(
            f"This replaces the folder's tables from {min(previous.inputs)}. That run's work is "
            "kept until `massdist prune`, and any exports are still its own."
        )


def applied_signs(dataset: Dataset, data: Layer) -> Signs:
    if isinstance(source := dataset.sources[0], HealpixMap):
        return source.recipe.signs
    return data.calibration.signs if data.calibration else dataset.config.input.signs or (1, 1)


def _analyse(session: Session, setups: list[Setup]) -> list[Ending]:
    rows = session.manifest.jobs
    rows += [aggregate.patch_row(setup, None) for setup in setups]

    def record(number: int, ending: Ending) -> None:
        rows[number] = aggregate.patch_row(setups[number], ending)

    starts = [partial(jobs.analyse, setup) for setup in setups]
    endings = session.drive(starts, jobs.stages(session.config), record)
    if all(row["status"] == "empty" for row in rows):
        raise InputError(
            "no patch holds enough data for a map: 30 galaxies, or 3 × 3 observed pixels. "
            "Check input.mask and input.select, or choose larger patches and pixels"
        )
    return endings


def _write_tables(session: Session, setups: list[Setup], endings: Sequence[Ending]) -> None:
    manifest, tally, folder = session.manifest, session.tally, session.folder
    manifest.products = sorted({*manifest.products, *tally.computed, *tally.reused})
    built = aggregate.build_tables(setups, endings)
    built["patches"] = tables.from_rows("patches", manifest.jobs)
    session.confirm_lock()
    previous = read_manifest(folder, finished=True)
    if previous is None or _analysis(previous) != _analysis(manifest):
        # The last run ends here, so that its tables can never be read mixed with these.
        session.save_progress()
        withdraw_finished(folder)
        tables.remove_table(folder, "calibration")
    for name, table in built.items():
        tables.write_table(folder, name, table)


def _analysis(manifest: Manifest) -> tuple[object, ...]:
    """All that the tables, and a calibration, depend on."""
    sections = [manifest.settings.get(name) for name in ("peaks", "locations", "posterior")]
    return *sections, [(job["status"], job.get("maps")) for job in manifest.jobs]


def _finish(session: Session, endings: Sequence[Ending]) -> None:
    session.close_accounts()
    failed = any(isinstance(ending, Failure) for ending in endings)
    session.manifest.state = "partial" if failed else "done"
    write_finished(session.folder, session.manifest)


def _publish(run: Run, observer: Observer) -> None:
    from massdist.views.figures import counts_png
    from massdist.views.report import report_html

    plot = counts_png(run)
    save_plot(run, plot)
    save_report(run, report_html(run))
    observer.finished(run, plot)
