"""What a table is, the columns that many tables share, and the run's own table of patches."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pyarrow as pa


@dataclass(frozen=True)
class Column:
    """The reference page, and the headers of exported files, are made from `meaning` and `unit`."""

    name: str
    type: pa.DataType
    meaning: str
    unit: str = ""


def integer(name: str, meaning: str) -> Column:
    """A column of whole numbers."""
    return Column(name, pa.int64(), meaning)


def real(name: str, meaning: str, unit: str = "") -> Column:
    """A column of numbers, in which NaN is stored as null."""
    return Column(name, pa.float64(), meaning, unit)


def reals(name: str, meaning: str, unit: str = "") -> Column:
    """A column with a list of numbers in each row."""
    return Column(name, pa.list_(pa.float64()), meaning, unit)


def text(name: str, meaning: str) -> Column:
    """A column of words."""
    return Column(name, pa.string(), meaning)


def flag(name: str, meaning: str) -> Column:
    """A column of true and false."""
    return Column(name, pa.bool_(), meaning)


@dataclass(frozen=True, eq=False)
class Table:
    """A stored table, whose rows are sorted by its `keys`."""

    name: str
    meaning: str
    keys: Sequence[Column]
    values: Sequence[Column]
    descending: Sequence[str] = ()  # those keys that are sorted from the highest down
    further: Column | None = None  # columns that only some runs have. Its name is their pattern
    later: bool = False  # it is written by a later command, and not by the run itself

    @cached_property
    def columns(self) -> dict[str, Column]:
        """Those that it has in every run, by name."""
        return {column.name: column for column in (*self.keys, *self.values)}

    def column(self, name: str) -> Column | None:
        """None if the table cannot have a column of that name."""
        if name not in self.columns and self.further and re.fullmatch(self.further.name, name):
            return replace(self.further, name=name)
        return self.columns.get(name)

    def schema(self, names: Iterable[str] = ()) -> pa.Schema:
        """With those of `names` that are among its `further` columns."""
        held = filter(None, map(self.column, dict.fromkeys([*self.columns, *names])))
        return pa.schema([(column.name, column.type) for column in held])


PATCH = integer("patch", "NESTED HEALPix index; 0 for a single field")
CASE = text(
    "case",
    "The data: `observed`, a redshift bin `z1`, a union `z1+z2`, or a mock, `20dB` or `30gal`",
)
RA = real("ra", "Right ascension (ICRS); null without a sky", "deg")
DEC = real("dec", "Declination; null without a sky", "deg")
AREA = real(
    "area_deg2",
    "The area of the footprint that the patch owns. It is null if the map has no scale",
    "deg2",
)
COUNTED_AREA = real(
    "counted_deg2", "`area_deg2` without its edge pixels: divide counts by this", "deg2"
)
SMOOTHING = real(
    "smoothing_arcmin",
    "The standard deviation of the smoothing Gaussian. It is in pixels if the map has no scale",
    "arcmin",
)
DETECTION_COUNT = integer("detections", "Rows of `peaks`: those above `peaks.snr_floor`")
EFFECTIVE_SAMPLES = real(
    "effective_samples", "Independent draws that the posterior samples are worth"
)
BIN_SNR = real(r"snr_z\d+", "`kappa_smooth` over its error, from that redshift bin's galaxies")
STACK_NAME = "stack"  # of its rows of `profiles`, so no halo may have it

PATCHES = Table(
    "patches",
    "How each patch went. `ra` and `dec` are its centre",
    keys=[PATCH, CASE],
    values=[
        text("status", "`done`, `empty` (too few data), `failed` or `pending`"),
        AREA,
        COUNTED_AREA,
        flag("converged", "The MAP's solver met its tolerance"),
        real("seconds", "Time that the patch's tasks took", "s"),
        text("error", "Why the patch failed"),
        RA,
        DEC,
        real("pixel_arcmin", "Pixel size at the patch's centre", "arcmin"),
        SMOOTHING,
        text("prior", "The prior's kind"),
        real("mu", "The `paper` prior's weight"),
        real("noise", "The smoothed map's median noise"),
        DETECTION_COUNT,
        EFFECTIVE_SAMPLES,
    ],
)
