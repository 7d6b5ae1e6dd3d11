"""`massdist calibrate`: mocks with a run's own mask and noise, put through its analyses."""

from functools import partial

from massdist.analyses.base import Row
from massdist.analyses.calibration.schema import CALIBRATION
from massdist.analyses.selection.schema import PURITY, SELECTION
from massdist.errors import RunError
from massdist.stages.analyse import analyse_patches
from massdist.stages.calibration_mocks import draw_up
from massdist.stages.costs import core_seconds, largest_task
from massdist.stages.observer import Observer
from massdist.stages.outcomes import Outcomes
from massdist.stages.publish import write_report
from massdist.stages.reopen import Reopened
from massdist.stages.session import Session, open_session
from massdist.stages.tabulate import build_tables
from massdist.store import tables
from massdist.store.manifest import Manifest, finished_manifest
from massdist.store.run import Run, open_run


def run_calibration(request: Reopened, observer: Observer) -> Run:
    """Write the run's `calibration` table, and from the physical sky its selection function."""
    with open_session(request.config, observer, recorded=False) as session:
        manifest, timed = finished_manifest(session.folder), session.record.timed
        setups = timed("draw up mocks", partial(draw_up, session, request, manifest))
        session.workers.expect([largest_task(setups, masked=True)], core_seconds(setups))
        outcomes = timed("analyse mocks", partial(analyse_patches, session, setups))
        if failures := outcomes.failures:
            # Coverage over only the mocks that worked would flatter the method.
            raise RunError(
                f"{len(failures)} of {len(setups)} mocks failed, the first because "
                f"{failures[0].message}"
            )
        return timed("measure coverage", partial(_measure_coverage, session, outcomes, manifest))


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
