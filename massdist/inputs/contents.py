"""What a file holds. Its format is told by its first bytes, never by its name."""

from dataclasses import dataclass, field

from massdist.inputs.files import open_file, problem, reading
from massdist.inputs.formats.base import Image, Table
from massdist.inputs.formats.fits import fits_images, scan
from massdist.inputs.formats.fits_table import fits_table
from massdist.inputs.formats.hdf5 import hdf5_tables
from massdist.inputs.formats.npy import numpy_contents
from massdist.inputs.formats.parquet import parquet_table
from massdist.inputs.formats.sparse import sparse_table
from massdist.inputs.formats.text import text_table
from massdist.inputs.names import USUAL, among, listing, simplify
from massdist.inputs.settings import InputSettings
from massdist.inputs.surveys import named_columns


@dataclass(frozen=True)
class Contents:
    url: str
    tables: list[Table]
    images: list[Image] = field(default_factory=list)
    hdu_numbers: list[int] = field(default_factory=list)  # of the tables, in a FITS file


def contents(url: str, settings: InputSettings) -> Contents:
    with open_file(url) as file:
        start = file.read(8)
    with reading(url):
        if not start:
            raise problem(url, "is empty.")
        if start.startswith(b"SIMPLE  "):
            return _fits_contents(url)
        if start.startswith(b"PAR1"):
            return Contents(url, [parquet_table(url)])
        if start.startswith(b"\x89HDF"):
            return Contents(url, hdf5_tables(url))
        if start.startswith((b"\x93NUMPY", b"PK\x03\x04")):
            return Contents(url, *numpy_contents(url, archive=start.startswith(b"PK")))
        named = map(simplify, named_columns(settings).values())
        return Contents(url, [text_table(url, settings, set(named).union(*USUAL.values()) - {""})])


def _fits_contents(url: str) -> Contents:
    hdus = scan(url)
    if hdus[0].header.get("PIXTYPE") == "HEALSPARSE":
        return Contents(url, [sparse_table(hdus[0], hdus[1])])
    tables = [hdu for hdu in hdus if hdu.is_table]
    numbers = [hdu.number for hdu in tables]
    return Contents(url, [fits_table(hdu) for hdu in tables], fits_images(hdus), numbers)


def has_positions(table: Table, settings: InputSettings) -> bool:
    named = simplify(named_columns(settings).get("ra", ""))
    return bool(among(table.names, USUAL["ra"] | {named}))


def choose_table(found: Contents, settings: InputSettings, wanted: str | None) -> Table:
    """The `wanted` table, or else the only one, or else the only one with positions."""
    labels = [table.label for table in found.tables]
    if len(set(labels)) < len(labels):
        labels = [str(number) for number in found.hdu_numbers]
    if not found.tables:
        raise problem(found.url, "holds no table.")
    if wanted is None:
        located = [table for table in found.tables if has_positions(table, settings)]
        matches = located or found.tables
    elif wanted.isdecimal() and int(wanted) in found.hdu_numbers:
        matches = [found.tables[found.hdu_numbers.index(int(wanted))]]
    else:
        matches = [
            t for t in found.tables if t.label.strip("/").lower() == wanted.strip("/").lower()
        ]
    if len(matches) != 1:
        cause = "holds several tables" if matches else f'has no table "{wanted}"; it holds'
        raise problem(
            found.url, f"{cause}: {listing(labels)}.\nChoose one with --set input.table=..."
        )
    return matches[0]
