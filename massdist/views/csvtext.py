"""Tables as CSV, in which no cell can pass for a spreadsheet formula."""

import json
import re
from collections.abc import Iterator

import pandas as pd
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv

from massdist.store.schema import Table

ROWS_AT_ONCE = 100_000
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NEGATIVE_QUANTITY = re.compile(r"-[\d.]+[A-Za-z]{1,3}")  # harmless, and may be a case's name


def as_text(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) and not _NEGATIVE_QUANTITY.fullmatch(text) else text


def _column(values: pd.Series, table: Table | None) -> pa.Array:
    column = table.column(str(values.name)) if table else None
    kind = column.type if column else pa.string()
    array = pa.array(values, kind, from_pandas=True)
    if pa.types.is_list(kind):
        return pa.array(
            [None if v is None else json.dumps(v) for v in array.to_pylist()], pa.string()
        )
    if pa.types.is_string(kind):
        words = array.unique()
        safe = pa.array([word and as_text(word) for word in words.to_pylist()], kind)
        return safe.take(pa.compute.index_in(array, words))
    return array


def csv_chunks(frame: pd.DataFrame, table: Table | None = None) -> Iterator[bytes]:
    """UTF-8 at full precision. A null is an empty cell, and a list is written as JSON.

    The columns are those of a stored `table`, or else text.
    """
    yield f"{','.join(frame.columns)}\n".encode()
    options = pyarrow.csv.WriteOptions(include_header=False)
    for start in range(0, len(frame), ROWS_AT_ONCE):
        rows, sink = frame.iloc[start : start + ROWS_AT_ONCE], pa.BufferOutputStream()
        pyarrow.csv.write_csv(
            pa.table({name: _column(rows[name], table) for name in rows}), sink, options
        )
        yield sink.getvalue().to_pybytes()
