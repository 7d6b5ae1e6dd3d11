"""Keeping the sets of mocks, and the constraints that rest on them, in step with the run."""

import os
from collections.abc import Mapping, Sequence

import pyarrow as pa

from massdist.analyses.checks.schema import SUMMARY
from massdist.analyses.constraints.schema import CHAINS, CONSTRAINT_FIT, CONSTRAINTS
from massdist.analyses.mocks.schema import MOCK_STATISTICS, MOCK_SUMMARY, MOCK_TESTS
from massdist.analyses.mocks.tables import tests_against, without_verdicts
from massdist.errors import InputError, one_of
from massdist.likelihood.vector import as_vectors
from massdist.store import tables
from massdist.store.chains import remove_chains
from massdist.store.folder import Folder
from massdist.store.keys import digest
from massdist.store.manifest import Manifest, finished_manifest
from massdist.store.schema import Table
from massdist.store.sets import MOCK_SETS, MockSet, read_sets, set_rows, write_sets
from massdist.store.upgrade import locked_for_writing

SET_TABLES = (MOCK_STATISTICS, MOCK_SUMMARY, MOCK_TESTS)

PackedRows = dict[Table, pa.Buffer]  # one set's, of each of those tables


def _record(folder: Folder, manifest: Manifest, sets: list[MockSet]) -> None:
    write_sets(folder, sets)
    rows = tables.from_rows(MOCK_SETS, set_rows(sets, manifest))
    tables.write_table(folder, MOCK_SETS, rows, manifest.cases)


def begin_sets(folder: Folder, manifest: Manifest, unfinished: Sequence[MockSet]) -> None:
    """Record sets before their work starts. Any finished set of one's name stands until it ends."""
    names = {each.name for each in unfinished}
    kept = [each for each in read_sets(folder, manifest) if each.finished or each.name not in names]
    write_sets(folder, [*kept, *unfinished])


def store_sets(
    folder: Folder, manifest: Manifest, made: Sequence[MockSet], rows: Mapping[str, PackedRows]
) -> None:
    """Replace any sets of those names. No record ever describes rows that are not its own."""
    sets = read_sets(folder, manifest)
    write_sets(folder, [each for each in sets if each.name not in rows or not each.finished])
    others = [each for each in sets if each.name not in rows]
    _replace_rows(folder, others, rows)
    _record(folder, manifest, [*others, *made])


def _replace_rows(folder: Folder, kept: Sequence[MockSet], rows: Mapping[str, PackedRows]) -> None:
    for table in SET_TABLES:
        new = {name: own[table] for name, own in rows.items()}
        tables.replace_parts(folder, table, [each.name for each in kept], new)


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


def is_suspect(folder: Folder) -> bool:
    """Whether any case of the run has failed a check."""
    has_verdicts = tables.has_table(folder, SUMMARY)
    return has_verdicts and "suspect" in tables.read_table(folder, SUMMARY)["verdict"].to_pylist()


def constraints_key(folder: Folder, manifest: Manifest, used: Sequence[MockSet]) -> str:
    """It changes if the data, their verdict or any of those sets does."""
    sets = [
        [each.name, each.mocks, each.seed, each.request, each.files, each.values, each.dependencies]
        for each in sorted(used, key=lambda each: each.name)
    ]
    return digest(sets, any(each.why_stale(manifest) for each in used), is_suspect(folder))


def remove_constraints(folder: Folder) -> None:
    """With their chains."""
    for table in (CONSTRAINTS, CONSTRAINT_FIT, CHAINS):
        tables.remove_table(folder, table)
    remove_chains(folder)


def withdraw_outdated_constraints(folder: Folder, manifest: Manifest) -> str | None:
    """They take seconds to find again, so they are not kept as stale. Returns any warning."""
    for fit in tables.read_table(folder, CONSTRAINT_FIT).to_pylist():
        names = fit["sets"].split(",")
        used = [s for s in read_sets(folder, manifest) if s.finished and s.name in names]
        if constraints_key(folder, manifest, used) != fit["key"]:
            remove_constraints(folder)
            return (
                "The data or the sets of mocks have changed, so the constraints and their chains "
                "no longer apply, and were removed. Find them again with `massdist constrain`."
            )
    return None


def delete_set(path: str | os.PathLike[str], name: str) -> str | None:
    """Remove a set's record and rows, and return any warning. Its products stay until `prune`."""
    folder = Folder.at(path)
    with locked_for_writing(folder):
        manifest = finished_manifest(folder)
        if not (sets := read_sets(folder, manifest)):
            raise InputError(f"{folder} has no set of mocks to delete")
        one_of("set", name, sorted({each.name for each in sets}))
        others = [each for each in sets if each.name != name]
        _replace_rows(folder, others, {})
        _record(folder, manifest, others)
        return withdraw_outdated_constraints(folder, manifest)
