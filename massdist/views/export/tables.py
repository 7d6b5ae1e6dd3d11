"""Tables as CSV and as FITS, with the units and meanings of their columns."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from astropy.io import fits

from massdist.store.format_1 import FIRST_TABLES
from massdist.store.known_tables import columns_named, known_tables, table_named
from massdist.store.run import Run
from massdist.store.schema import Column, Table
from massdist.views.csvtext import csv_chunks
from massdist.views.export.headers import description, origin, printable
from massdist.views.export.ledger import File

NULL = -1  # of whole numbers and flags, none of which can be negative


def _names(run: Run) -> list[str]:
    """The first release wrote its tables even if they were empty, and scripts may expect them."""
    return [name for name in known_tables() if name in FIRST_TABLES or len(run.table(name))]


def _meanings(run: Run) -> Iterator[tuple[str, str, str]]:
    """Each column's name, unit and meaning. One that has several is listed by table as well."""
    tables = known_tables().values()
    for name in dict.fromkeys(name for table in tables for name in table.columns):
        by_table = columns_named(name)
        usual = next(iter(by_table.values()))
        yield name, usual.unit, usual.meaning
        if len(set(by_table.values())) > 1:
            yield from ((f"{table}.{name}", c.unit, c.meaning) for table, c in by_table.items())
    for table in tables:
        if further := table.further:
            added = (name for name in run.table(table.name) if name not in table.columns)
            yield from ((name, further.unit, further.meaning) for name in added)


def csv_files(run: Run) -> Iterator[File]:
    for name in _names(run):
        yield f"csv/{name}.csv", partial(_write_stored_csv, run, name)
    meanings = pd.DataFrame(_meanings(run), columns=["column", "unit", "meaning"])
    yield "csv/columns.csv", partial(_write_csv, meanings)


def _write_stored_csv(run: Run, name: str, path: Path) -> None:
    _write_csv(run.table(name), path, table_named(name))


def _write_csv(frame: pd.DataFrame, path: Path, table: Table | None = None) -> None:
    with path.open("wb") as file:
        file.writelines(csv_chunks(frame, table))


def fits_files(run: Run) -> Iterator[File]:
    for name in _names(run):
        yield f"fits/{name}.fits", partial(_write_fits, run, name)


def _fits_column(entry: Column, values: pd.Series) -> fits.Column:
    kind, column = entry.type, partial(fits.Column, entry.name, unit=entry.unit or None)
    if pa.types.is_list(kind):
        paths = np.empty(len(values), object)
        paths[:] = [np.array([] if path is None else path, float) for path in values]
        return column("PD()", array=paths)
    if pa.types.is_string(kind):
        codes, words = values.fillna("").factorize()
        text = np.array([printable(word) for word in words] or [""], "S")
        return column(f"{text.itemsize}A", array=text[codes])
    if pa.types.is_floating(kind):
        return column("D", array=values.to_numpy(float))
    if pa.types.is_boolean(kind) and values.notna().all():
        return column("L", array=values.to_numpy(bool))
    # Few readers honour a null in a logical column, so flags with gaps become 1, 0 and null.
    whole = values.astype("Int64").to_numpy("i8", na_value=NULL)
    return column("K", array=whole, null=NULL if values.isna().any() else None)


def _write_fits(run: Run, name: str, path: Path) -> None:
    frame = run.table(name)
    entries = list(filter(None, map(table_named(name).column, frame)))
    columns = [_fits_column(entry, frame[entry.name]) for entry in entries]
    table = fits.BinTableHDU.from_columns(columns, origin(run), name=name.upper())
    for number, entry in enumerate(entries, start=1):
        table.header[f"TCOMM{number}"] = description(entry.meaning)
    unit = "kappa" if "field" in name else run.settings["peaks"]["unit"]
    table.header["THRUNIT"] = unit, "the unit of any threshold column"
    table.header["COMMENT"] = description(table_named(name).meaning)
    table.writeto(path, checksum=True)
