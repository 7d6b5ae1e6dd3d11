"""VOTables and journals' machine-readable tables, which astropy reads whole."""

import io
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from massdist.inputs.chunk import CHUNK_ROWS
from massdist.inputs.files import fingerprint, open_file, problem
from massdist.inputs.formats.base import FileTable, RowBlock

LARGEST_FILE = 10**9


@lru_cache(maxsize=1)
def _loaded(url: str, form: str, _version: str) -> list[Any]:
    from astropy.io import ascii, votable

    with open_file(url) as file:
        if len(data := file.read(LARGEST_FILE + 1)) > LARGEST_FILE:
            raise problem(url, f"is a {form} of over 1 GB. Convert it to Parquet or FITS.")
    with warnings.catch_warnings(action="ignore"):
        if form != "VOTable":
            return [
                ascii.read(data.decode(errors="replace").splitlines(), format="mrt", guess=False)
            ]
        if b"href=" in b"".join(part.partition(b">")[0] for part in data.split(b"<STREAM")[1:]):
            raise problem(url, "is a VOTable whose data lie elsewhere. Save it with its data.")
        tables = votable.parse(io.BytesIO(data)).iter_tables()
        return [table.to_table(use_names_over_ids=True) for table in tables]


def filled(column: Any) -> np.ndarray:
    """An astropy column, with NaN or no text where it is masked."""
    values = np.asarray(column)
    if not np.any(mask := getattr(column, "mask", False)):
        return values
    return np.where(mask, "" if values.dtype.kind in "SUO" else np.nan, values)


@dataclass(frozen=True, kw_only=True)
class WholeTable(FileTable):
    form: str
    number: int

    def read(self, names: Sequence[str], part: int, step: int = CHUNK_ROWS) -> Iterator[RowBlock]:
        table = _loaded(self.url, self.form, fingerprint(self.url))[self.number]
        for start in range(0, len(table), step):
            yield {name: filled(table[name][start : start + step]) for name in names}


def whole_tables(url: str, form: str) -> list[FileTable]:
    return [
        WholeTable(
            url=url,
            form=form,
            number=number,
            label=str(table.meta.get("name", number)),
            names=tuple(table.colnames),
            rows=len(table),
            units={c.name: str(c.unit) for c in table.itercols() if c.unit},
            vectors={c.name: c.shape[1] for c in table.itercols() if c.ndim == 2},
        )
        for number, table in enumerate(_loaded(url, form, fingerprint(url)))
    ]
