"""Parquet tables, held to their schemas."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from massdist.errors import InputError, RunError
from massdist.store.folder import Folder
from massdist.store.schema import LATER_TABLES, TABLES

Columns = Mapping[str, Any]
ROWS_PER_GROUP = 65536  # small enough that a filter on `patch` skips most of a large table


def check_table_name(name: str) -> None:
    if name not in TABLES:
        raise InputError(f'there is no table "{name}". Choose one of {", ".join(TABLES)}')


def as_table(name: str, columns: Columns) -> pa.Table:
    """Columns that are left out, and NaN, become null."""
    schema = TABLES[name].schema_with(columns)
    rows = len(next(iter(columns.values()), ()))
    arrays = [
        pa.array(columns[field.name], field.type, from_pandas=True)
        if field.name in columns
        else pa.nulls(rows, field.type)
        for field in schema
    ]
    return pa.Table.from_arrays(arrays, schema=schema)


def from_rows(name: str, rows: Sequence[Mapping[str, Any]]) -> pa.Table:
    return as_table(name, {key: [row.get(key) for row in rows] for key in TABLES[name].columns})


def broadcast(name: str, columns: Columns) -> pa.Table:
    """A row for each element of the columns' common shape."""
    known = {key: values for key, values in columns.items() if values is not None}
    arrays = np.broadcast_arrays(*known.values())
    return as_table(name, {key: array.ravel() for key, array in zip(known, arrays, strict=True)})


def case_rank(case: str) -> str:
    """What cases are sorted by, so that z2 comes before z10."""
    return re.sub(r"z(\d)\b", r"z0\1", case)


def in_order(name: str, table: pa.Table) -> pa.Table:
    keys = TABLES[name].keys.split()
    columns = {key: table[key.lstrip("-")] for key in keys}
    if "case" in columns:
        cases = columns["case"].unique().drop_null().to_pylist()
        columns["case"] = pc.index_in(
            columns["case"], pa.array(sorted(cases, key=case_rank), pa.string())
        )
    directions = [(key, "descending" if key.startswith("-") else "ascending") for key in keys]
    return table.take(pc.sort_indices(pa.table(columns), directions))


def write_table(folder: Folder, name: str, table: pa.Table) -> None:
    sink = pa.BufferOutputStream()
    pq.write_table(
        in_order(name, table), sink, row_group_size=ROWS_PER_GROUP, write_page_checksum=True
    )
    folder.write(f"tables/{name}.parquet", memoryview(sink.getvalue()))


def remove_table(folder: Folder, name: str) -> None:
    folder.remove(f"tables/{name}.parquet")


def read_table(folder: Folder, name: str, equal: Mapping[str, Any]) -> pa.Table:
    """The rows whose columns have the values in `equal`."""
    data = folder.read(f"tables/{name}.parquet")
    if data is None and name in LATER_TABLES:
        return as_table(name, {})
    filters = [(column, "==", value) for column, value in equal.items()] or None
    try:
        # With the schema, columns that an earlier release did not write read as null.
        schema = TABLES[name].schema_with(pq.read_schema(pa.BufferReader(data or b"")).names)
        return pq.read_table(
            pa.BufferReader(data or b""), schema=schema, filters=filters,
            page_checksum_verification=True,
        )  # fmt: skip
    except (pa.ArrowInvalid, OSError) as error:
        raise RunError(
            f"{folder}: the table {name} is missing or damaged. Run again to rebuild it"
        ) from error
