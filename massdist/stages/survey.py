"""A whole run, from top to bottom, with Prefect or without.

Each stage imports its own code, so that a run which finds nothing changed loads no analysis.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from massdist.errors import LESS_MEMORY, RunError
from massdist.stages.observer import Observer
from massdist.stages.publish import announce, publish_run
from massdist.stages.session import Session, open_session
from massdist.stages.unchanged import basis_of, keep_if_unchanged, note_other_input, seal
from massdist.store.run import Run, open_run
from massdist.survey.dataset import Dataset

if TYPE_CHECKING:
    from massdist.stages.lay_out import LaidOut
    from massdist.stages.outcomes import CaseOutcome, Outcomes
    from massdist.stages.read import Layers


_STAGES: dict[Callable[["Survey"], None], str] = {}  # with their titles, in the order written


class PartialRunError(RunError):
    """Some patches failed. The others are in the tables of `run`."""

    def __init__(self, message: str, run: Run | None = None) -> None:
        super().__init__(message)
        self.run = run


def _stage(title: str) -> Callable[[Callable[["Survey"], None]], Callable[["Survey"], Run]]:
    """Make a method a stage, which is done at most once and returns the run so far.

    It is timed under its `title`, which is also the name of its Prefect task.
    """

    def decorate(method: Callable[["Survey"], None]) -> Callable[["Survey"], Run]:
        def stage(survey: "Survey") -> Run:
            survey._do_up_to(method)
            return survey._so_far()

        _STAGES[method] = title
        stage.__name__, stage.__doc__ = method.__name__, method.__doc__
        return stage

    return decorate


class Survey:
    """The stages of a run. Each does any before it that are due, and returns the run so far."""

    _layers: "Layers"
    _laid_out: "LaidOut"
    _outcomes: "Outcomes"

    def __init__(self, session: Session, dataset: Dataset) -> None:
        self._session, self._dataset, self._basis = session, dataset, basis_of(dataset)
        self._unchanged = keep_if_unchanged(session, self._basis)
        self._due = [] if self._unchanged else list(_STAGES)

    @_stage("read input")
    def read(self) -> None:
        """Clean and store the rows of new or changed files."""
        from massdist.stages.read import read_layers

        self._layers = read_layers(self._session, self._dataset)
        note_other_input(self._session)

    @_stage("lay out patches")
    def lay_out(self) -> None:
        """Choose the patches, the pixels and the smoothing."""
        from massdist.stages.costs import core_seconds, memory_needs
        from massdist.stages.lay_out import lay_out_patches
        from massdist.stages.outcomes import patch_row

        session = self._session
        self._laid_out = lay_out_patches(session, self._dataset, self._layers)
        setups = self._laid_out.setups
        session.workers.expect(memory_needs(setups, self._layers.masked), core_seconds(setups))
        session.record.manifest.jobs = [patch_row(setup, None) for setup in setups]

    @_stage("analyse patches")
    def analyse(self) -> None:
        """Grid, map and analyse every patch, on the cluster."""
        from massdist.stages.analyse import analyse_patches
        from massdist.stages.findings import run_notes, run_warnings
        from massdist.stages.outcomes import patch_row
        from massdist.stages.read import applied_signs

        record, layers, setups = self._session.record, self._layers, self._laid_out.setups

        def enter(number: int, outcome: "CaseOutcome") -> None:
            record.manifest.jobs[number] = patch_row(setups[number], outcome)

        self._outcomes = analyse_patches(self._session, setups, enter)
        self._session.workers.stop()
        record.manifest.survey_products = self._outcomes.survey_products
        record.note(*run_notes(self._outcomes, layers, self._laid_out.masked_rows))
        signs = applied_signs(self._dataset, layers.data)
        record.warn(*run_warnings(self._outcomes, signs, layers.mask))

    @_stage("write tables")
    def tabulate(self) -> None:
        """Write the tables, which finishes the run."""
        from massdist.stages.tabulate import write_tables

        write_tables(self._session, self._outcomes)

    def publish(self) -> Run:
        """Write the plot and the report. Raises `RunError` if a patch failed."""
        run, session = self.tabulate(), self._session
        if self._unchanged:
            announce(run, session.record.observer, session.folder.read("peak_counts.png"))
            return run
        session.record.timed("write report", partial(publish_run, run, session.record.observer))
        if failures := self._outcomes.failures:
            starved = failures[0].kind == "memory"
            way_out = LESS_MEMORY if starved else "Running again retries only those"
            raise PartialRunError(
                f"{len(failures):,} of {len(self._outcomes.cases):,} maps failed, the first "
                f"because {failures[0].message}. {way_out}",
                run,
            )
        seal(session, self._basis)
        return run

    @property
    def warnings(self) -> list[str]:
        """Those of the stages so far."""
        return Run(self._session.folder, self._session.record.manifest).warnings

    def _do_up_to(self, last: Callable[["Survey"], None]) -> None:
        while last in self._due:
            self._session.record.timed(_STAGES[self._due[0]], partial(self._due[0], self))
            del self._due[0]
            if not self._due:  # only now, so that the record holds the last stage's time
                from massdist.stages.tabulate import finish

                finish(self._session, failed=bool(self._outcomes.failures))

    def _so_far(self) -> Run:
        if not self._due:
            return open_run(self._session.folder.url)
        manifest = self._session.record.manifest
        return Run(self._session.folder, replace(manifest, jobs=list(manifest.jobs)))


@contextmanager
def opened_survey(dataset: Dataset, observer: Observer) -> Iterator[Survey]:
    """The stages, for as long as the output folder is locked."""
    with open_session(dataset.config, observer, inputs=dataset.fingerprints) as session:
        yield Survey(session, dataset)


def run_survey(dataset: Dataset, observer: Observer) -> Run:
    """All the stages."""
    with opened_survey(dataset, observer) as survey:
        return survey.publish()
