"""Keeping the records and the tables of the sets of mocks in step with the run."""

import os

import pyarrow as pa
import pyarrow.compute as pc

from massdist.analyses.base import BuiltTables
from massdist.analyses.mocks.schema import MOCK_STATISTICS, MOCK_SUMMARY, MOCK_TESTS
from massdist.analyses.mocks.tables import tests_against, without_verdicts
from massdist.errors import InputError, one_of
from massdist.likelihood.vector import as_vectors
from massdist.store import tables
from massdist.store.folder import Folder
from massdist.store.manifest import Manifest, finished_manifest
from massdist.store.sets import MOCK_SETS, MockSet, read_sets, set_rows, write_sets
from massdist.store.upgrade import locked_for_writing

SET_TABLES = (MOCK_STATISTICS, MOCK_SUMMARY, MOCK_TESTS)


def _record(folder: Folder, manifest: Manifest, sets: list[MockSet]) -> None:
    write_sets(folder, sets)
    rows = tables.from_rows(MOCK_SETS, set_rows(sets, manifest))
    tables.write_table(folder, MOCK_SETS, rows, manifest.cases)


def begin_set(folder: Folder, manifest: Manifest, unfinished: MockSet) -> None:
    """Record a set before its work starts. Any finished set of that name stands until it ends."""
    kept = [s for s in read_sets(folder, manifest) if s.finished or s.name != unfinished.name]
    write_sets(folder, [*kept, unfinished])


def store_set(folder: Folder, manifest: Manifest, mock_set: MockSet, built: BuiltTables) -> None:
    """Replace any set of that name. No record ever describes rows that are not its own."""
    sets = read_sets(folder, manifest)
    write_sets(folder, [each for each in sets if each.name != mock_set.name or not each.finished])
    _replace_rows(folder, manifest, mock_set.name, built)
    _record(folder, manifest, [*(each for each in sets if each.name != mock_set.name), mock_set])


def _replace_rows(folder: Folder, manifest: Manifest, name: str, built: BuiltTables) -> None:
    for table in SET_TABLES:
        others = tables.read_table(folder, table).filter(pc.field("set") != name)
        rows = pa.concat_tables([others, built[table]]) if built else others
        tables.write_table(folder, table, rows, manifest.cases)


def compare_sets_again(folder: Folder, manifest: Manifest, statistics: pa.Table) -> None:
    """Test each set against a new run's `statistics`. A stale one keeps all but its χ²."""
    sets = read_sets(folder, manifest)
    if not (finished := [each for each in sets if each.finished]):
        return
    data, tests = statistics.to_pandas(), []
    for each in finished:
        if each.why_stale(manifest):
            tests.append(without_verdicts(tables.read_table(folder, MOCK_TESTS, set=each.name)))
            continue
        rows = tables.read_table(folder, MOCK_STATISTICS, set=each.name)
        if rows.num_rows:  # unless its table has been deleted by hand
            tests.append(tests_against(each.name, as_vectors(rows.to_pandas(), "mock", data), data))
    none = tables.from_columns(MOCK_TESTS, {})
    tables.write_table(folder, MOCK_TESTS, pa.concat_tables([none, *tests]), manifest.cases)
    _record(folder, manifest, sets)


def delete_set(path: str | os.PathLike[str], name: str) -> None:
    """Remove a set's record and rows. Its products stay until `prune`."""
    folder = Folder.at(path)
    with locked_for_writing(folder):
        manifest = finished_manifest(folder)
        if not (sets := read_sets(folder, manifest)):
            raise InputError(f"{folder} has no set of mocks to delete")
        one_of("set", name, sorted({each.name for each in sets}))
        _replace_rows(folder, manifest, name, {})
        _record(folder, manifest, [each for each in sets if each.name != name])
