"""A whole run, stage by stage, with Prefect or without."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from massdist.errors import RunError
from massdist.stages.session import Observer, Session, open_session
from massdist.stages.unchanged import basis_of, keep_if_unchanged, seal
from massdist.store.run import Run, open_run, save_plot, save_report
from massdist.survey.dataset import Dataset
from massdist.views.choices import is_noisy

if TYPE_CHECKING:
    from massdist.stages.work import Work


class PartialRunError(RunError):
    """Some patches failed. The others are in the tables of `run`."""

    def __init__(self, message: str, run: Run | None = None) -> None:
        super().__init__(message)
        self.run = run


class Survey:
    """The stages of a run. Each returns the run so far, after any stages before it that are due."""

    def __init__(self, session: Session, dataset: Dataset) -> None:
        self._session, self._dataset = session, dataset
        self._basis = basis_of(dataset)

    def read(self) -> Run:
        """Clean and store the rows of new or changed files."""
        return self._after(lambda work: work.layers)

    def lay_out(self) -> Run:
        """Choose the patches, the pixels and the smoothing."""
        return self._after(lambda work: work.setups)

    def analyse(self) -> Run:
        """Grid, map and analyse every patch, on the cluster."""
        return self._after(lambda work: work.endings)

    def tabulate(self) -> Run:
        """Write the tables, which finishes the run."""
        return self._work.run if self._work else open_run(self._session.folder.url)

    def publish(self) -> Run:
        """Write the plot and the report. Raises `RunError` if a patch failed."""
        run, session, work = self.tabulate(), self._session, self._work
        if work is None:
            _announce(run, session, session.folder.read("peak_counts.png"))
            return run
        session.stage("write report", lambda: _publish(run, session))
        if work.failures:
            raise PartialRunError(
                f"{len(work.failures):,} of {len(work.endings):,} maps failed, the first because "
                f"{work.failures[0].message}. Running again retries only those",
                run,
            )
        seal(session, self._basis)
        return run

    @cached_property
    def _work(self) -> "Work | None":
        """None if the folder holds this very run already."""
        if keep_if_unchanged(self._session, self._basis):
            return None
        from massdist.stages.work import Work

        return Work(self._session, self._dataset)

    def _after(self, stage: Callable[["Work"], object]) -> Run:
        if self._work:
            stage(self._work)
        manifest = self._session.manifest
        return Run(self._session.folder, replace(manifest, jobs=list(manifest.jobs)))


def run_survey(dataset: Dataset, observer: Observer) -> Run:
    with open_session(dataset.config, observer) as session:
        return Survey(session, dataset).publish()


def _publish(run: Run, session: Session) -> None:
    from massdist.views.figures import overview_png
    from massdist.views.report import report_html

    plot = overview_png(run)
    save_plot(run, plot)
    save_report(run, report_html(run))
    _announce(run, session, plot)


def _announce(run: Run, session: Session, plot: bytes | None) -> None:
    table = "summary" if all(map(is_noisy, run.cases)) else "survey_peak_counts"
    session.observer.finished(run, table, plot)
