"""Tables whose rows are HEALPix pixels, and what their headers say about those pixels."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from massdist.inputs.files import problem, reading
from massdist.inputs.formats.base import FileTable
from massdist.inputs.formats.fits_table import FitsTable
from massdist.inputs.formats.numbers import as_floats
from massdist.inputs.names import among, find, simplify
from massdist.inputs.settings import InputSettings

_PIXEL_NAMES = {"pixel", "pixels", "pix", "ipix", "hpix", "hpxpix", "healpix", "pixelindex"}
_FRAMES = {"G": "Galactic", "E": "ecliptic"}


@dataclass(frozen=True)
class PixelTable:
    """A table whose rows are HEALPix pixels: all in order, or those in `pixel_column`."""

    table: FileTable
    nside: int
    nested: bool
    pixel_column: str | None
    frame: str | None  # unless it is equatorial

    @property
    def names(self) -> list[str]:
        return [name for name in self.table.names if name != self.pixel_column]

    def runs_in_step_with(self, other: "PixelTable") -> bool:
        """Whether both yield the same pixels in the same blocks."""
        return self.pixel_column is None and self._blocking() == other._blocking()

    def _blocking(self) -> tuple[object, ...]:
        repeat = self.table.repeat if isinstance(self.table, FitsTable) else 1
        return self.nested, self.pixel_column, self.table.parts, repeat

    def read(
        self, names: Sequence[str], part: int
    ) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
        """Stream pixel numbers, in the file's own ordering, and the values of some columns."""
        table = self.table
        start = table.first_row(part) if isinstance(table, FitsTable) else 0
        wanted = dict.fromkeys([*names, self.pixel_column] if self.pixel_column else names)
        with reading(table.url):
            for block in table.read(list(wanted), part):
                values = {name: self.as_values(block[name]) for name in names}
                if self.pixel_column:
                    yield self._checked(np.asarray(block[self.pixel_column])), values
                else:
                    stop = start + len(values[names[0]])
                    yield np.arange(start, stop), values
                    start = stop

    def to_nested(self, pixels: np.ndarray) -> np.ndarray:
        if self.nested or not pixels.size:
            return pixels
        import healpy  # Not at the top: it loads matplotlib, which takes a second.

        return healpy.ring2nest(self.nside, pixels)

    def as_values(self, stored: np.ndarray) -> np.ndarray:
        values = as_floats(stored)
        blank = self.table.header.get("BAD_DATA")
        if isinstance(blank, int | float) and abs(blank) < 1e29:
            values = np.where(np.isclose(values, blank, rtol=1e-7, atol=0), np.nan, values)
        return values

    def _checked(self, stored: np.ndarray) -> np.ndarray:
        valid = (stored >= 0) & (stored < 12 * self.nside**2) & (stored == np.floor(stored))
        if not valid.all():
            raise problem(
                self.table.url,
                f'column "{self.pixel_column}" holds {stored[~valid][0]}, which is no pixel at '
                f"NSIDE {self.nside}. Check the header and input.columns.pixel.",
            )
        pixels = stored.astype(np.int64)
        if np.any(np.diff(pixels) <= 0) and np.any(np.diff(np.sort(pixels)) == 0):
            raise problem(self.table.url, "lists a pixel twice. Keep one row for each pixel.")
        return pixels


def is_healpix(table: FileTable) -> bool:
    if "NSIDE" in table.header or table.header.get("PIXTYPE") == "HEALPIX":
        return True
    bare = (bool(table.header) and len(table.names) <= 3) or table.names == ("array",)
    return bare and _full_sky_nside(table) is not None


def _full_sky_nside(table: FileTable) -> int | None:
    nside = math.isqrt((table.rows or 0) // 12)
    return nside if nside and 12 * nside**2 == table.rows else None


def frame_of(table: FileTable) -> str | None:
    cards = (
        table.header.get(key) for key in ("COORDSYS", "COORD", "SKYCOORD", "COORDTYP", "FRAME")
    )
    stated = str(next(filter(None, cards), "")).strip().upper()
    if not stated or re.match("C|Q|EQ|ICRS|FK5|J2000|RA|UNKNOWN|NONE", stated):
        return None
    if not re.match("G$|GAL|E$|ECL", stated):
        raise problem(
            table.url,
            f'its coordinates are "{stated}", and not equatorial, Galactic or ecliptic ones. '
            "Mend COORDSYS, or --set input.assume_equatorial=true",
        )
    return _FRAMES[stated[0]]


def pixel_table(table: FileTable, settings: InputSettings) -> PixelTable:
    url, header = table.url, table.header
    if str(header.get("ORDERING", "")).strip().upper() == "NUNIQ":
        raise problem(url, "is a multi-order map. Save it at one NSIDE.")
    nside = header.get("NSIDE", _full_sky_nside(table))
    if isinstance(nside, float | str) and str(nside).removesuffix(".0").isdecimal():
        nside = int(float(nside))
    if not isinstance(nside, int) or not 0 < nside <= 2**29 or nside & (nside - 1):
        raise problem(url, f"its NSIDE is {nside}, but a power of two is needed. Resample it.")
    pixel_column = _pixel_column(table, settings)
    if pixel_column is None and table.rows != 12 * nside**2:
        raise problem(
            url,
            f"has {table.rows} values, but the sky has {12 * nside**2} at NSIDE {nside}.\n"
            "If a column lists the pixels, name it with --set input.columns.pixel=...",
        )
    frame = None if settings.assume_equatorial else frame_of(table)
    return PixelTable(table, nside, _is_nested(table, settings), pixel_column, frame)


def _pixel_column(table: FileTable, settings: InputSettings) -> str | None:
    wanted = settings.columns.get("pixel")
    # The setting may be meant for another of the run's files, such as the mask.
    if wanted and (among(table.names, [simplify(wanted)])):
        return find(table.url, table.names, wanted, "input.columns.pixel")
    if usual := among(table.names, _PIXEL_NAMES):
        return usual[0]
    explicit = str(table.header.get("INDXSCHM", "")).upper() == "EXPLICIT"
    return table.names[0] if explicit else None


def _is_nested(table: FileTable, settings: InputSettings) -> bool:
    stated = str(table.header.get("ORDERING", "")).strip().upper()
    if stated in ("RING", "NESTED", "NEST"):
        return stated != "RING"
    if table.header.get("NEST") in (0, 1):
        return bool(table.header["NEST"])
    if settings.ordering is None:
        raise problem(
            table.url,
            "is a HEALPix map that does not state its ordering.\n"
            "Say which with --set input.ordering=ring or --set input.ordering=nested",
        )
    return settings.ordering == "nested"
