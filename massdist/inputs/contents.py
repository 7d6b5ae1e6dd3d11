"""What a file holds. Its format is told by its first bytes, never by its name."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

from massdist.inputs.catalogues.response import STEPS
from massdist.inputs.catalogues.steps import UNSHEARED, step_in
from massdist.inputs.catalogues.surveys import named_columns
from massdist.inputs.files import check_expanded_size, open_file, problem, reading
from massdist.inputs.formats.arrow import feather_table
from massdist.inputs.formats.base import FileTable, Image
from massdist.inputs.formats.fits import fits_images, scan
from massdist.inputs.formats.fits_table import fits_table
from massdist.inputs.formats.npy import numpy_contents
from massdist.inputs.formats.parquet import parquet_table
from massdist.inputs.formats.sparse import sparse_table
from massdist.inputs.formats.split_angles import with_whole_angles
from massdist.inputs.formats.text import text_table
from massdist.inputs.formats.whole import whole_tables
from massdist.inputs.names import USUAL, among, listing, simplify
from massdist.inputs.settings import InputSettings

_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook",
    rb"root\0": "a ROOT file",
    rb"SQLite format": "an SQLite database",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"ORC[\0-\x1f]": "an ORC file",
    rb"Obj\x01": "an Avro file",
    rb"#ASDF": "an ASDF file",
    rb"CDF[\x01\x02\x05]": "a netCDF 3 file",
    rb"\x0e\x03\x13\x01": "an HDF4 file",
    rb"MATLAB 5": "a MATLAB file",
    rb"FEA1": "a Feather file of version 1",
    rb"\xff\xff\xff\xff": "an Arrow stream",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb".{257}ustar": "a tar archive",
    rb"%PDF|\x89PNG|\xff\xd8\xff": "a document or a picture",
    rb'\s*(\[\s*)?\{\s*"': "JSON",
    rb"(?i)\s*<(!doctype )?html": "a web page",
    rb"version https://git-lfs": "a Git LFS pointer, in place of the data",
}


@dataclass(frozen=True)
class Contents:
    url: str
    tables: list[FileTable]
    images: list[Image] = field(default_factory=list)
    hdu_numbers: list[int] = field(default_factory=list)  # of the tables, in a FITS file


def contents(url: str, settings: InputSettings, expected: Collection[str] = ()) -> Contents:
    """The `expected` column names, besides the usual ones, tell a text table's header."""
    check_expanded_size(url)
    with open_file(url) as file:
        start = file.read(2**14)
    with reading(url):
        if not start:
            raise problem(url, "is empty.")
        if start.startswith(b"SIMPLE  "):
            return _fits_contents(url)
        if start.startswith(b"PAR1"):
            return Contents(url, [parquet_table(url)])
        if start.startswith(b"ARROW1"):
            return Contents(url, [feather_table(url)])
        for pattern, what in _UNREAD.items():
            if re.match(pattern, start, re.DOTALL):
                raise problem(
                    url, f"is {what}, which is not read. Save it as Parquet, FITS or CSV."
                )
        if b"\x89HDF" in (start[:4], start[512:516], start[1024:1028], start[2048:2052]):
            from massdist.inputs.formats.hdf5 import hdf5_images, hdf5_tables

            tables = hdf5_tables(url)
            is_catalogue = any(len(t.names) > 3 and has_positions(t, settings) for t in tables)
            return Contents(url, tables, [] if is_catalogue else hdf5_images(url, tables))
        if start.startswith((b"\x93NUMPY", b"PK\x03\x04")):
            return Contents(url, *numpy_contents(url, archive=start.startswith(b"PK")))
        for mark, form in (
            (b"<VOTABLE", "VOTable"),
            (b"Byte-by-byte Description", "journal table"),
        ):
            if mark in start:
                return Contents(url, whole_tables(url, form))
        named = map(simplify, named_columns(settings).values())
        return Contents(
            url, [text_table(url, settings, set(named).union(expected, *USUAL.values()) - {""})]
        )


def _fits_contents(url: str) -> Contents:
    hdus = scan(url)
    if hdus[0].header.get("PIXTYPE") == "HEALSPARSE":
        return Contents(url, [sparse_table(hdus[0], hdus[1])])
    tables = [hdu for hdu in hdus if hdu.is_table]
    numbers = [hdu.number for hdu in tables]
    return Contents(url, [fits_table(hdu) for hdu in tables], fits_images(hdus), numbers)


def has_positions(table: FileTable, settings: InputSettings) -> bool:
    named = simplify(named_columns(settings).get("ra", ""))
    flat = settings.columns.get("x") or all(among(table.names, USUAL[role]) for role in ("x", "e1"))
    return bool(among(with_whole_angles(table).names, USUAL["ra"] | {named}) or flat)


def catalogue_tables(found: Contents, settings: InputSettings) -> list[FileTable]:
    """An LDAC file has one for each chip, and they are all one catalogue."""
    chips = [table for table in found.tables if table.label == "LDAC_OBJECTS"]
    wanted = (settings.table or "LDAC_OBJECTS").upper() == "LDAC_OBJECTS"
    return chips if chips and wanted else [choose_table(found, settings, settings.table)]


def choose_table(found: Contents, settings: InputSettings, wanted: str | None) -> FileTable:
    """The `wanted` table, or else the only one, or else the only one with positions."""
    labels = [table.label for table in found.tables]
    if len(set(labels)) < len(labels):
        labels = [str(number) for number in found.hdu_numbers]
    if not found.tables:
        raise problem(found.url, "holds no table.")
    if wanted is None:
        located = [table for table in found.tables if has_positions(table, settings)]
        matches = located or found.tables
        # Each sheared copy of a catalogue may be a table, beside the unsheared one.
        if any(step_in(table.label) in STEPS for table in found.tables):
            real = [table for table in matches if step_in(table.label) not in STEPS]
            matches = [t for t in real if step_in(t.label) == UNSHEARED] or real or matches
        matches = [t for t in matches if t.label.endswith("unsheared")] or matches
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
