"""Tables as CSV and as FITS, with the units and meanings of their columns."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from astropy.io import fits

from massdist.store.run import Run
from massdist.store.schema import COLUMNS, FIRST_TABLES, TABLES, Column, Table
from massdist.views.csvtext import csv_chunks
from massdist.views.export.headers import description, origin, printable
from massdist.views.export.ledger import File

NULL = -1  # of whole numbers and flags, none of which can be negative


def _names(run: Run) -> list[str]:
    return [name for name in TABLES if name in FIRST_TABLES or len(run.table(name))]


def csv_files(run: Run) -> Iterator[File]:
    for name in _names(run):
        yield f"csv/{name}.csv", partial(_write_stored_csv, run, name)
    rows = [(name, column.unit, column.meaning) for name, column in COLUMNS.items()]
    by_bin = {name: TABLES["peaks"].entry(name) for name in run.table("peaks", patch=-1)}
    rows += [(name, c.unit, c.meaning) for name, c in by_bin.items() if name not in COLUMNS]
    rows += [
        (f"{table}.{name}", column.unit, column.meaning)
        for table in TABLES
        for name, column in TABLES[table].own.items()
    ]
    yield (
        "csv/columns.csv",
        partial(_write_csv, pd.DataFrame(rows, columns=["column", "unit", "meaning"])),
    )


def _write_stored_csv(run: Run, name: str, path: Path) -> None:
    _write_csv(run.table(name), path, TABLES[name])


def _write_csv(frame: pd.DataFrame, path: Path, table: Table | None = None) -> None:
    with path.open("wb") as file:
        file.writelines(csv_chunks(frame, table))


def fits_files(run: Run) -> Iterator[File]:
    for name in _names(run):
        yield f"fits/{name}.fits", partial(_write_fits, run, name)


def _fits_column(name: str, entry: Column, values: pd.Series) -> fits.Column:
    kind, column = entry.type, partial(fits.Column, name, unit=entry.unit or None)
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
    columns = [_fits_column(column, TABLES[name].entry(column), frame[column]) for column in frame]
    table = fits.BinTableHDU.from_columns(columns, origin(run), name=name.upper())
    for number, column in enumerate(frame, start=1):
        table.header[f"TCOMM{number}"] = description(TABLES[name].entry(column).meaning)
    unit = "kappa" if "field" in name else run.settings["peaks"]["unit"]
    table.header["THRUNIT"] = unit, "the unit of any threshold column"
    table.header["COMMENT"] = description(TABLES[name].meaning)
    table.writeto(path, checksum=True)
