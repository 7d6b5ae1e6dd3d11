"""Parquet tables, held to their schemas."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from massdist.errors import RunError
from massdist.store.cases import Case
from massdist.store.folder import Folder
from massdist.store.schema import Table

ROWS_PER_GROUP = 65536  # small enough that a filter on `patch` skips most of a large table


def from_columns(table: Table, columns: Mapping[str, Any]) -> pa.Table:
    """Columns that are left out, and NaN, become null."""
    schema = table.schema(columns)
    rows = len(next(iter(columns.values()), ()))
    arrays = [
        pa.array(columns[field.name], field.type, from_pandas=True)
        if field.name in columns
        else pa.nulls(rows, field.type)
        for field in schema
    ]
    return pa.Table.from_arrays(arrays, schema=schema)


def from_rows(table: Table, rows: Sequence[Mapping[str, Any]]) -> pa.Table:
    """Whatever a row holds beyond the table's columns is left out."""
    given = (name for row in rows for name in row) if table.further else ()
    names = table.schema(given).names
    return from_columns(table, {name: [row.get(name) for row in rows] for name in names})


def broadcast(table: Table, columns: Mapping[str, Any]) -> pa.Table:
    """A row for each element of the columns' common shape."""
    known = {name: values for name, values in columns.items() if values is not None}
    arrays = np.broadcast_arrays(*known.values())
    return from_columns(table, dict(zip(known, map(np.ravel, arrays), strict=True)))


def in_order(table: Table, rows: pa.Table, cases: Iterable[Case]) -> pa.Table:
    """Sorted by the table's keys, and so by the rank of the `cases`."""
    keys = {column.name: rows[column.name] for column in table.keys}
    if "case" in keys:
        ranks = {case.name: case.rank for case in cases}
        held = keys["case"].unique().drop_null().to_pylist()
        ranked = sorted(held, key=lambda name: ranks.get(name, ((), name)))
        keys["case"] = pc.index_in(keys["case"], pa.array(ranked, pa.string()))
    directions = [(key, "descending" if key in table.descending else "ascending") for key in keys]
    return rows.take(pc.sort_indices(pa.table(keys), directions))


def _file(name: str) -> str:
    return f"tables/{name}.parquet"


def _writer(sink: pa.BufferOutputStream, schema: pa.Schema) -> pq.ParquetWriter:
    return pq.ParquetWriter(sink, schema, write_page_checksum=True)


def packed(table: Table, rows: pa.Table, cases: Iterable[Case]) -> pa.Buffer:
    """The rows, sorted, as a Parquet file, which takes far less memory than they do."""
    with _writer(sink := pa.BufferOutputStream(), rows.schema) as writer:
        writer.write_table(in_order(table, rows, cases), ROWS_PER_GROUP)
    return sink.getvalue()


def write_table(folder: Folder, table: Table, rows: pa.Table, cases: Iterable[Case]) -> None:
    """Replace the stored table with these rows, sorted."""
    folder.write(_file(table.name), memoryview(packed(table, rows, cases)))


def replace_parts(
    folder: Folder, table: Table, kept: Iterable[str], new: Mapping[str, pa.Buffer]
) -> None:
    """Keep the rows that have those values of the first key, and add some that are `packed`.

    Only one value's rows are unpacked at a time.
    """
    stored, column = folder.read(_file(table.name)), table.keys[0].name
    with _writer(sink := pa.BufferOutputStream(), table.schema()) as writer:
        for value in sorted({*kept, *new}):
            rows = _unpacked(folder, table, new.get(value, stored), {column: value})
            if rows.num_rows:
                writer.write_table(rows, ROWS_PER_GROUP)
    folder.write(_file(table.name), memoryview(sink.getvalue()))


def has_table(folder: Folder, table: Table) -> bool:
    """Whether its file is there."""
    return folder.exists(_file(table.name))


def remove_table(folder: Folder, table: Table) -> None:
    """Remove its file, if it is there."""
    folder.remove(_file(table.name))


def read_table(folder: Folder, table: Table, **equal: Any) -> pa.Table:
    """The rows whose columns have the values in `equal`."""
    return _unpacked(folder, table, folder.read(_file(table.name)), equal)


def read_parts(folder: Folder, table: Table, values: Iterable[str]) -> Iterator[pa.Table]:
    """The rows for each of those values of the first key, from one reading of the file."""
    stored = folder.read(_file(table.name))
    return (_unpacked(folder, table, stored, {table.keys[0].name: value}) for value in values)


def _unpacked(
    folder: Folder, table: Table, data: bytes | pa.Buffer | None, equal: Mapping[str, Any]
) -> pa.Table:
    if data is None and table.later:
        return from_columns(table, {})
    filters = [(column, "==", value) for column, value in equal.items()] or None
    try:
        # With the schema, columns that an earlier release did not write read as null.
        schema = table.schema(pq.read_schema(pa.BufferReader(data or b"")).names)
        return pq.read_table(
            pa.BufferReader(data or b""),
            schema=schema,
            filters=filters,
            page_checksum_verification=True,
        )
    except (pa.ArrowInvalid, OSError) as error:
        way_out = "Run again to rebuild it"
        if table.later:
            way_out = f"Delete {_file(table.name)}, and repeat the command that made it"
        raise RunError(
            f"{folder}: the table {table.name} is missing or damaged. {way_out}"
        ) from error
