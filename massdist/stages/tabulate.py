"""The fourth stage: from the jobs' results to the run's tables."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from massdist.analyses import all_analyses
from massdist.analyses.base import BuiltTables, Piece
from massdist.analyses.calibration.schema import CALIBRATION
from massdist.analyses.checks.schema import SUMMARY
from massdist.analyses.results import Scope
from massdist.analyses.selection.schema import PURITY, SELECTION
from massdist.analyses.statistics.schema import SURVEY_STATISTICS
from massdist.errors import RunError
from massdist.stages.outcomes import Outcomes
from massdist.stages.session import Session
from massdist.stages.sets import compare_sets_again, withdraw_outdated_constraints
from massdist.store import tables
from massdist.store.dependencies import SOURCES, dependencies_of
from massdist.store.known_tables import known_tables
from massdist.store.manifest import Manifest, read_manifest, withdraw_finished, write_finished
from massdist.store.schema import PATCHES, Table

QUOTABLE = ("calibrated", "conservative", "upper limit", "lower limit", "prior-dominated")


def _as_rows(piece: Piece, **same: str) -> tuple[Table, pa.Table]:
    table, given = piece
    if isinstance(given, list):
        return table, tables.from_rows(table, [row | same for row in given])
    return table, tables.broadcast(table, {**given, **same})


def _pieces(outcomes: Outcomes) -> Iterator[tuple[Table, pa.Table]]:
    for case, own in outcomes.by_case().items():
        for analysis, results in own.by_analysis():
            if analysis.scope is Scope.CASE:
                yield from (_as_rows(piece, case=case.name) for piece in analysis.tables(results))
    for analysis, results in outcomes.by_analysis():
        if analysis.scope is not Scope.CASE:
            yield from map(_as_rows, analysis.tables(results))


def build_tables(outcomes: Outcomes) -> BuiltTables:
    """Every table that a run writes. `patches` has only what the whole survey has changed."""
    own = [table for table in known_tables().values() if not table.later]
    parts = {table: [tables.from_columns(table, {})] for table in own}
    for table, rows in _pieces(outcomes):
        parts.setdefault(table, []).append(rows)
    built = {
        table: pa.concat_tables(rows, promote_options="default") for table, rows in parts.items()
    }
    if "suspect" not in built[SUMMARY]["verdict"].to_pylist():
        return built
    # Every case, since redshift bins share their galaxies with `observed`, and so their faults.
    return {table: _distrusted(rows) for table, rows in built.items()}


def _distrusted(rows: pa.Table) -> pa.Table:
    """With `suspect` in place of each label that would allow a row to be quoted."""
    if "label" not in rows.column_names:
        return rows
    labels = pc.if_else(pc.is_in(rows["label"], pa.array(QUOTABLE)), "suspect", rows["label"])
    return rows.set_column(rows.column_names.index("label"), "label", labels)


def _same_products(old: Manifest, new: Manifest) -> bool:
    before, after = ([(job["status"], job.get("products")) for job in m.jobs] for m in (old, new))
    return before == after


def _same_simulator(old: Manifest, new: Manifest) -> bool:
    """Whether the physical sky is as it was, or did not serve."""
    sources = old.mock_dependencies.get(SOURCES)
    same_cosmology = old.settings.get("cosmology") == new.settings["cosmology"]
    return not sources or (same_cosmology and sources == new.mock_dependencies[SOURCES])


def _same_settings(old: Manifest, new: Manifest) -> bool:
    return _same_simulator(old, new) and all(
        new.settings[analysis.section].get(key) == value
        for analysis in all_analyses()
        for key, value in old.settings.get(analysis.section, {}).items()
        if key != "acronym"  # which changes no number
    )


def _same_results(session: Session, old: Manifest, built: BuiltTables) -> bool:
    """As they may be although the products' keys differ, as an earlier release's do."""
    for table, rows in built.items():
        if table is PATCHES or table.name not in old.tables:  # the former has timings
            continue
        try:
            stored = tables.read_table(session.folder, table)
        except RunError:
            return False
        fresh = tables.in_order(table, rows, session.record.manifest.cases)
        if not stored.to_pandas().equals(fresh.to_pandas()):
            return False
    return True


def _patches_table(manifest: Manifest, changes: pa.Table) -> pa.Table:
    jobs = {(job["patch"], job["case"]): job for job in manifest.jobs}
    for row in changes.to_pylist():
        jobs[row["patch"], row["case"]] |= {k: v for k, v in row.items() if v is not None}
    return tables.from_rows(PATCHES, manifest.jobs)


def _end_previous_run(session: Session, built: BuiltTables) -> None:
    """So that its tables can never be read mixed with new ones that differ."""
    folder, new = session.folder, session.record.manifest
    old = read_manifest(folder, finished=True)
    alike = old if old and _same_settings(old, new) else None
    if alike and _same_products(alike, new):
        return
    outdated = tables.has_table(folder, CALIBRATION) and not (
        alike and _same_results(session, alike, built)
    )
    session.progress.save()
    withdraw_finished(folder)
    if outdated:
        selection = ", as was the selection function" * tables.has_table(folder, SELECTION)
        session.record.warn(
            "The results or the settings have changed, so the `calibration` table no longer "
            f"applies, and was removed{selection}. Measure it again with `massdist calibrate`."
        )
        for table in (SELECTION, PURITY, CALIBRATION):
            tables.remove_table(folder, table)


def write_tables(session: Session, outcomes: Outcomes) -> None:
    """Replace the folder's tables. Its sets of mocks stay, whether or not they still apply."""
    manifest, folder, built = session.record.manifest, session.folder, build_tables(outcomes)
    built[PATCHES] = _patches_table(manifest, built[PATCHES])
    manifest.tables = [table.name for table in built]
    checksums = {each.products["grid"]: each.grid.checksums for each in outcomes.finished}
    sources = outcomes.finished[0].setup.sources if outcomes.finished else None
    manifest.mock_dependencies = dependencies_of(manifest, checksums)
    manifest.mock_dependencies[SOURCES] = sources and sources.summary

    session.lock.confirm()
    _end_previous_run(session, built)
    for table, rows in built.items():
        tables.write_table(folder, table, rows, manifest.cases)
    data = tables.in_order(SURVEY_STATISTICS, built[SURVEY_STATISTICS], manifest.cases)
    compare_sets_again(folder, manifest, data)
    if warning := withdraw_outdated_constraints(folder, manifest):
        session.record.warn(warning)


def finish(session: Session, *, failed: bool) -> None:
    """Make this the folder's finished run."""
    session.progress.count_products()
    session.record.manifest.state = "partial" if failed else "done"
    write_finished(session.folder, session.record.manifest)
