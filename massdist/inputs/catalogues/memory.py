"""Tables in memory, written as Parquet so that workers can read them like any other."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from massdist.errors import InputError


def is_table(value: object) -> bool:
    named = isinstance(value, np.ndarray) and bool(value.dtype.names)
    if isinstance(value, Mapping):  # settings have no arrays at their top level
        return any(hasattr(column, "shape") for column in value.values())
    return named or any(hasattr(value, name) for name in ("colnames", "__arrow_c_stream__"))


def _array(column: Any) -> pa.Array:
    mask = np.broadcast_to(getattr(column, "mask", False), np.shape(column))
    values = np.asarray(getattr(column, "unmasked", column))
    flat = pa.array(values.astype(values.dtype.newbyteorder("=")).ravel(), mask=mask.ravel())
    return (
        flat
        if values.ndim == 1
        else pa.FixedSizeListArray.from_arrays(flat, int(np.prod(values.shape[1:])))
    )


def _columns(table: Any) -> dict[str, Any]:
    if hasattr(table, "iloc"):
        return {str(name): column for name, column in table.items()}
    names = table if isinstance(table, Mapping) else getattr(table, "colnames", None)
    columns = {name: table[name] for name in names or table.dtype.names}
    for name, column in list(columns.items()):
        if hasattr(column, "icrs"):  # a SkyCoord
            del columns[name]
            columns = {"ra": column.icrs.ra, "dec": column.icrs.dec} | columns
    return columns


def _as_arrow(table: Any) -> pa.Table:
    if hasattr(table, "__arrow_c_stream__") and not hasattr(table, "iloc"):
        return pa.table(table)
    fields, arrays = [], []
    for name, column in _columns(table).items():
        try:
            array = (
                pa.array(column, from_pandas=True) if hasattr(column, "iloc") else _array(column)
            )
        except (pa.ArrowException, TypeError):
            continue  # a column of objects, which no role or cut could use
        unit = None if hasattr(column, "iloc") else getattr(column, "unit", None)
        fields.append(pa.field(name, array.type, metadata={"unit": str(unit)} if unit else None))
        arrays.append(array)
    if len({*map(len, arrays)}) > 1:
        raise InputError("the table's columns differ in length. Give each a row for every galaxy")
    return pa.Table.from_arrays(arrays, schema=pa.schema(fields))


def parquet_bytes(table: Any) -> bytes:
    if not (arrow := _as_arrow(table)).num_rows:
        raise InputError("the table holds no galaxies")
    pq.write_table(arrow, file := io.BytesIO(), use_dictionary=False)
    return file.getvalue()
