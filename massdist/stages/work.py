"""What the stages of a run compute. Each is done once, after those that it needs."""

from functools import cached_property

from massdist.analyses.base import Setup
from massdist.engine.workers import Failure
from massdist.errors import InputError
from massdist.stages import tabulate
from massdist.stages.analyse import (
    Ending,
    analyse_all,
    analyse_whole,
    by_analysis,
    core_seconds,
    largest_task,
    patch_row,
)
from massdist.stages.lay_out import set_up
from massdist.stages.read import Layers, applied_signs, read_layers
from massdist.stages.session import Session
from massdist.stages.unchanged import REPLACES
from massdist.store.manifest import read_manifest
from massdist.store.run import Run, open_run
from massdist.survey.dataset import Dataset
from massdist.survey.warnings import removal_notes


class Work:
    def __init__(self, session: Session, dataset: Dataset) -> None:
        self._session, self._dataset = session, dataset
        self.failures: list[Failure] = []

    @cached_property
    def layers(self) -> Layers:
        session = self._session
        layers = session.stage("read input", lambda: read_layers(session, self._dataset))
        _note_other_input(session)
        return layers

    @cached_property
    def setups(self) -> list[Setup]:
        session, layers = self._session, self.layers
        setups = session.stage("lay out patches", lambda: set_up(session, self._dataset, layers))
        session.expect_work(largest_task(setups, layers.masked), core_seconds(setups))
        session.manifest.jobs = [patch_row(setup, None) for setup in setups]
        return setups

    @cached_property
    def endings(self) -> list[Ending]:
        session, setups, layers = self._session, self.setups, self.layers

        def analyse() -> list[Ending]:
            endings = _analyse(session, setups, layers)
            self.failures = [ending for ending in endings if isinstance(ending, Failure)]
            self.failures += analyse_whole(session, setups, endings)
            return endings

        endings = session.stage("analyse patches", analyse)
        session.stop_workers()
        signs = applied_signs(self._dataset, layers.data)
        session.note(
            *(note for each, results in by_analysis(endings) for note in each.notes(results))
        )
        session.warn(*tabulate.run_warnings(endings, signs, layers.mask))
        return endings

    @cached_property
    def run(self) -> Run:
        session, setups, endings = self._session, self.setups, self.endings
        session.stage("write tables", lambda: tabulate.write_tables(session, setups, endings))
        tabulate.finish(session, bool(self.failures))
        return open_run(session.folder.url)


def _note_other_input(session: Session) -> None:
    previous = read_manifest(session.folder, finished=True)
    if previous and previous.inputs and not previous.inputs.keys() & session.manifest.inputs:
        session.note(
            f"{REPLACES} {min(previous.inputs)}. That run's work is "
            "kept until `massdist prune`, and any exports are still its own."
        )


def _analyse(session: Session, setups: list[Setup], layers: Layers) -> list[Ending]:
    rows = session.manifest.jobs

    def record(number: int, ending: Ending) -> None:
        rows[number] = patch_row(setups[number], ending)

    endings = analyse_all(session, setups, record)
    if grids := tabulate.grids_of(endings):
        session.note(*removal_notes(grids, layers.data, layers.mask, session.masked_rows))
    if all(row["status"] == "empty" for row in rows):
        raise InputError(
            "no patch holds enough data for a map: 30 galaxies, or 3 × 3 observed pixels. "
            "Check input.mask and input.select, or choose larger patches and pixels"
        )
    return endings
