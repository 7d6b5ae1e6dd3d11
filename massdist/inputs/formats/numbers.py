"""Columns of any type, text included, as float64."""

import re
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

Column: TypeAlias = np.ndarray | pa.Array

_BLANKS = (
    "", "-", "--", "---", "–", "—", ".", "...", "?", "na", "n/a", "#n/a", "<na>", "null", "none",
    "indef", "\\n", "#div/0!", "#num!", "#value!",
)  # fmt: skip
NUMBER = re.compile(r"[-+−]?(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:[eEdD][-+−]?\d+)?", re.ASCII)
SEXAGESIMAL = re.compile(
    r"([-+−]?)(\d{1,3})\s*([:hd°\s])\s*"
    r"""(?:([0-5]?\d)\s*[:m'′’\s]\s*((?:[0-5]?\d|60)(?:[.,]\d*)?)\s*(?:s|"|″|”|'')?"""
    r"|([0-5]\d(?:[.,]\d*)?|\d[.,]\d*)\s*[m'′’]?)"  # or minutes alone, perhaps with decimals
)
_DIGITS = range(8, 17)


class NotNumericError(ValueError):
    def __init__(self, row: int, value: object) -> None:
        self.row, self.value = row, value


def as_floats(
    column: Column, *, decimal: str = ".", scale: float = 1.0, sexagesimal: float | None = None
) -> np.ndarray:
    """The column times `scale`, with NaN for blanks.

    Text such as 04:54:03.9 is accepted if `sexagesimal` gives its first field's size in degrees.
    """
    if isinstance(column, np.ndarray) and column.dtype.kind in "SUO":
        column = pa.array(column).cast(pa.string())
    if isinstance(column, pa.Array):
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        if pa.types.is_decimal(column.type):  # a cast would turn 0.70 into 0.7000000000000001
            return _parse(column.cast(pa.string()), ".", scale, None)
        if column.type in (pa.string(), pa.large_string(), pa.binary()):
            return _parse(column.cast(pa.string()), decimal, scale, sexagesimal)
        column = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    if column.dtype.kind not in "biuf":
        raise NotNumericError(0, column[:1])
    with np.errstate(all="ignore"):
        values = np.ascontiguousarray(column, dtype=np.float64)
        return values if scale == 1 else values * scale


def _precision(column: Column) -> type[np.floating] | None:
    """The type of a column of floats, if it is less than double."""
    stored = column.type if isinstance(column, pa.Array) else column.dtype.newbyteorder("=")
    for arrow, numpy in ((pa.float32(), np.float32), (pa.float16(), np.float16)):
        if stored == (arrow if isinstance(column, pa.Array) else numpy):
            return numpy
    return None


def _is_text(column: Column) -> bool:
    if isinstance(column, pa.Array):
        return column.type in (pa.string(), pa.large_string())
    return column.dtype.kind in "SUO"


def as_meant(values: np.ndarray, column: Column, marks: Iterable[float]) -> np.ndarray:
    """The `values` of a `column`, with those that only rounding parts from a mark put back.

    Single precision stores 0.7 as 0.69999999, which a cut or a bin that starts at 0.7 would lose.
    A column of doubles may have passed through single precision too.
    """
    own = _precision(column)
    precision = own or np.float32
    for mark in marks:
        with np.errstate(over="ignore"):
            stored = float(precision(mark))
        if stored == mark or not np.isfinite(stored) or (own is None and stored.is_integer()):
            continue
        # A mark such as 0.50000001 is meant to lie beside a round number, and not on it.
        short = float(f"{stored:.{np.finfo(precision).precision}g}")
        meant = short if float(precision(short)) == stored else mark
        on_mark = values == stored
        if _is_text(column):  # printed from single precision, to more digits than that has
            for printed in {float(f"{stored:.{digits}g}") for digits in _DIGITS} - {mark}:
                on_mark |= values == printed
        if on_mark.any():
            values = np.where(on_mark, meant, values)
    return values


def as_arrow(column: Column) -> pa.Array:
    if isinstance(column, np.ndarray):  # Arrow refuses the byte order of FITS
        return pa.array(column.astype(column.dtype.newbyteorder("=")))
    return column


def as_text(column: Column) -> pa.Array:
    return pc.utf8_trim(as_arrow(column).cast(pa.string()), " \t\0")


def _parse(text: pa.Array, decimal: str, scale: float, sexagesimal: float | None) -> np.ndarray:
    original = text
    if decimal == ",":
        # A point beside decimal commas may group thousands, so it must not parse.
        text = pc.replace_substring(pc.replace_substring(text, ".", "·"), ",", ".")
    if (values := _cast(text)) is not None:
        return values * scale
    text = pc.utf8_lower(pc.utf8_trim_whitespace(pc.replace_substring(text, "−", "-")))
    text = pc.if_else(pc.is_in(text, pa.array(_BLANKS)), "nan", text).fill_null("nan")
    text = pc.replace_substring_regex(text, r"^([-+]?[\d.]+)d([-+]?\d+)$", r"\1e\2")  # Fortran
    text = pc.replace_substring_regex(text, r"^(t|true|yes)$", "1")
    text = pc.replace_substring_regex(text, r"^(f|false|no)$", "0")
    if (values := _cast(text)) is not None:
        return values * scale
    values = np.empty(len(text))
    for row, value in enumerate(text.to_pylist()):
        if sexagesimal and (parts := SEXAGESIMAL.fullmatch(value.replace("·", "."))):
            values[row] = _degrees(parts, sexagesimal)
        elif value in ("nan", "inf", "-inf") or (NUMBER.fullmatch(value) and "," not in value):
            values[row] = float(value.replace("d", "e")) * scale
        else:
            raise NotNumericError(row, original[row].as_py())
    return values


def _cast(text: pa.Array) -> np.ndarray | None:
    try:
        return text.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def _degrees(parts: re.Match[str], unmarked: float) -> float:
    sign, whole, mark, *rest = parts.groups(default="0")
    minutes, seconds, lone_minutes = (float(field.replace(",", ".")) for field in rest)
    size = {"h": 15.0, "d": 1.0, "°": 1.0}.get(mark, unmarked)
    angle = (int(whole) + (minutes + lone_minutes) / 60 + seconds / 3600) * size
    # The sign is read apart from the degrees, so that -00:30:00 keeps it.
    return -angle if sign == "-" else angle
