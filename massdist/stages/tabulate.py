"""The fourth stage: from the jobs' results to the run's tables, and to its warnings."""

from collections.abc import Iterator, Sequence

import pyarrow as pa

from massdist.analyses import ANALYSES
from massdist.analyses.base import Analysed, Setup, Tables
from massdist.engine.workers import Failure
from massdist.inference.filters.signs import Signs
from massdist.stages.analyse import Ending, by_analysis, by_case
from massdist.stages.session import Session
from massdist.store import tables
from massdist.store.manifest import Manifest, read_manifest, withdraw_finished, write_finished
from massdist.store.schema import LATER_TABLES, TABLES
from massdist.survey.gridding import GridFacts
from massdist.survey.layers import Layer
from massdist.survey.warnings import grid_warnings


def build_tables(setups: Sequence[Setup], endings: Sequence[Ending]) -> Tables:
    """Every table that a run writes. `patches` has only what the whole survey has changed."""
    names = [name for name in TABLES if name not in LATER_TABLES]
    pieces = {name: [tables.as_table(name, {})] for name in names}
    for case, own in by_case(setups, endings).items():
        for analysis, results in by_analysis(own):
            for name, piece in analysis.tables(results):
                pieces[name].append(
                    tables.from_rows(name, [row | {"case": case} for row in piece])
                    if isinstance(piece, list)
                    else tables.broadcast(name, {"case": case, **piece})
                )
    return {
        name: pa.concat_tables(parts, promote_options="default") for name, parts in pieces.items()
    }


def grids_of(endings: Sequence[Ending]) -> list[GridFacts]:
    """Each once, as cases may share one; and of all the galaxies, not of a bin."""
    return list(
        {
            end.maps[0]: end.grid
            for end in endings
            if isinstance(end, Analysed) and not end.setup.case.bins
        }.values()
    )


def run_warnings(endings: Sequence[Ending], signs: Signs, mask: Layer | None) -> Iterator[str]:
    if failed := sum(isinstance(ending, Failure) for ending in endings):
        yield f"{failed:,} of {len(endings):,} maps failed, so the survey tables are partial."
    yield from grid_warnings(grids_of(endings), signs, mask)
    for analysis, results in by_analysis(endings):
        yield from analysis.warnings(results)


def _same_basis(old: Manifest, new: Manifest) -> bool:
    """Whether all that the tables, a calibration and any mocks depend on is as it was."""
    before, after = ([(job["status"], job.get("maps")) for job in m.jobs] for m in (old, new))
    return before == after and all(
        new.settings[analysis.section].get(key) == value
        for analysis in ANALYSES
        for key, value in old.settings.get(analysis.section, {}).items()
    )


def write_tables(session: Session, setups: Sequence[Setup], endings: Sequence[Ending]) -> None:
    manifest, tally, folder = session.manifest, session.tally, session.folder
    manifest.products = sorted({*manifest.products, *tally.computed, *tally.reused})
    built = build_tables(setups, endings)
    jobs = {(job["patch"], job["case"]): job for job in manifest.jobs}
    for row in built["patches"].to_pylist():
        jobs[row["patch"], row["case"]] |= {
            k: value for k, value in row.items() if value is not None
        }
    built["patches"] = tables.from_rows("patches", manifest.jobs)
    manifest.tables = list(built)
    session.confirm_lock()
    previous = read_manifest(folder, finished=True)
    if previous is None or not _same_basis(previous, manifest):
        # The last run ends here, so that its tables can never be read mixed with these.
        session.save_progress()
        withdraw_finished(folder)
        for name in LATER_TABLES:
            tables.remove_table(folder, name)
    for name, table in built.items():
        tables.write_table(folder, name, table)


def finish(session: Session, failed: bool) -> None:
    session.close_accounts()
    session.manifest.state = "partial" if failed else "done"
    write_finished(session.folder, session.manifest)
