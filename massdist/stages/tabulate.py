"""The fourth stage: from the jobs' results to the run's tables, and to its warnings."""

from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from massdist.analyses import ANALYSES
from massdist.analyses.base import Analysed, Setup, Tables
from massdist.engine.workers import Failure
from massdist.errors import RunError
from massdist.inference.filters.signs import Signs
from massdist.stages.analyse import Ending, by_analysis, by_case
from massdist.stages.session import Session
from massdist.store import tables
from massdist.store.folder import Folder
from massdist.store.manifest import Manifest, read_manifest, withdraw_finished, write_finished
from massdist.store.schema import LATER_TABLES, TABLES
from massdist.survey.gridding import GridFacts
from massdist.survey.layers import Layer
from massdist.survey.warnings import grid_warnings, sparse_bin_warning

QUOTABLE = ("calibrated", "conservative", "upper limit", "lower limit", "prior-dominated")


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
    built = {
        name: pa.concat_tables(parts, promote_options="default") for name, parts in pieces.items()
    }
    if "suspect" not in built["summary"]["verdict"].to_pylist():
        return built
    # Every case, since redshift bins share their galaxies with `observed`, and so their faults.
    return {name: _distrusted(table) for name, table in built.items()}


def _distrusted(table: pa.Table) -> pa.Table:
    """With `suspect` in place of each label that would allow a row to be quoted."""
    if "label" not in table.column_names:
        return table
    labels = pc.if_else(pc.is_in(table["label"], pa.array(QUOTABLE)), "suspect", table["label"])
    return table.set_column(table.column_names.index("label"), "label", labels)


def grids_of(endings: Sequence[Ending]) -> list[GridFacts]:
    """Each once, as cases may share one; and of all the galaxies, not of a bin."""
    return list(
        {
            end.maps[0]: end.grid
            for end in endings
            if isinstance(end, Analysed) and not end.setup.case.bins
        }.values()
    )


def _sparse_bin_warnings(endings: Sequence[Ending]) -> Iterator[str]:
    done = [end for end in endings if isinstance(end, Analysed)]
    area = sum(grid.area for grid in grids_of(endings))
    for case in dict.fromkeys(end.setup.case for end in done if len(end.setup.case.bins) == 1):
        rows = sum(end.grid.rows for end in done if end.setup.case == case)
        yield from sparse_bin_warning(case.name, rows, area, done[0].setup.smoothing_arcmin)


def run_warnings(endings: Sequence[Ending], signs: Signs, mask: Layer | None) -> Iterator[str]:
    if failed := sum(isinstance(ending, Failure) for ending in endings):
        yield f"{failed:,} of {len(endings):,} maps failed, so the survey tables are partial."
    yield from grid_warnings(grids_of(endings), signs, mask)
    yield from _sparse_bin_warnings(endings)
    for analysis, results in by_analysis(endings):
        yield from analysis.warnings(results)


def _same_basis(old: Manifest, new: Manifest) -> bool:
    """Whether all that the tables, a calibration and any mocks depend on is as it was."""
    before, after = ([(job["status"], job.get("maps")) for job in m.jobs] for m in (old, new))
    return before == after and all(
        new.settings[analysis.section].get(key) == value
        for analysis in ANALYSES
        for key, value in old.settings.get(analysis.section, {}).items()
        if key != "acronym"  # which changes no number
    )


def _same_statistics(folder: Folder, previous: Manifest, built: Tables) -> bool:
    """Then the galaxies, the footprint and the filters are those that any mocks were made with."""
    name = "survey_statistics"
    try:
        stored = tables.read_table(folder, name, {}) if name in previous.tables else None
    except RunError:
        return False
    return stored is not None and tables.in_order(name, stored).equals(
        tables.in_order(name, built[name])
    )


def _remove_mocks(session: Session) -> None:
    if session.folder.read("tables/mock_tests.parquet") is not None:
        session.warn(
            "The statistics have changed, so the mocks' tables no longer match them, and were "
            "removed. Make them again with `massdist mocks`."
        )
    for name in LATER_TABLES:
        tables.remove_table(session.folder, name)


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
        tables.remove_table(folder, "calibration")
        if previous is None or not _same_statistics(folder, previous, built):
            _remove_mocks(session)
    for name, table in built.items():
        tables.write_table(folder, name, table)


def finish(session: Session, failed: bool) -> None:
    session.close_accounts()
    session.manifest.state = "partial" if failed else "done"
    write_finished(session.folder, session.manifest)
