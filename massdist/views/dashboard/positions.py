"""Positions as people type them, and as the page itself writes them."""

import re

from massdist.errors import InputError

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)"
_WORDS = r"\b(?:ra|dec|column|col|row)\b\s*[=:]?|(?<![a-z])deg\b"
SKY_EXAMPLE, GRID_EXAMPLE = "150.1 2.3, or 10:00:24 +02:18:00", "column 50, row 10"


def parsed_position(text: str, *, has_sky: bool = True) -> tuple[float, float] | None:
    """RA and Dec in degrees; or with no sky, a column and a row. None if it is no position.

    A sexagesimal RA is in hours, unless it is marked as degrees. A position that cannot exist
    raises `InputError`.
    """
    text = re.split("[·±]", text)[0]  # the page follows a position with a value or an error
    text = text.replace("−", "-").lower().strip()
    is_reversed = text.startswith(("row", "dec"))
    text = re.sub(_WORDS, " ", text)
    pieces = re.sub("[,;()]", " ", text).split()
    groups = [re.sub(r"[:hdms°′″'\"]", " ", piece).split() for piece in pieces]
    parts = [part for group in groups for part in group]
    if len(groups) != 2:  # written with spaces, so the two must have as many parts
        groups = [parts[: len(parts) // 2], parts[len(parts) // 2 :]] if len(parts) % 2 == 0 else []
    if not groups or not all(1 <= len(group) <= 3 for group in groups):
        return None
    if not all(re.fullmatch(_NUMBER, part) for part in parts):
        return None
    first, second = map(_joined, groups)
    first, second = (second, first) if is_reversed else (first, second)
    if not has_sky:
        return first, second
    unit = re.search(rf"{_NUMBER}\s*([hd°]?)", text)[1]  # type: ignore[index]
    if unit == "h" or (len(groups[is_reversed]) > 1 and not unit):
        if not 0 <= first < 24:
            raise InputError("An RA in hours must be from 0 to 24. For degrees, write 150°06′.")
        first *= 15
    if not -180 <= first <= 360:
        raise InputError(f"RA must be from 0 to 360°, not {first:g}.")
    if abs(second) > 90:
        raise InputError(f"Dec must be from −90° to 90°, not {second:g}.")
    return first % 360, second


def _joined(parts: list[str]) -> float:
    """Degrees or hours, and perhaps their minutes and seconds."""
    if any(part[0] in "+-" or float(part) >= 60 for part in parts[1:]):
        raise InputError("Minutes and seconds must be from 0 to 59.")
    size = sum(abs(float(part)) / 60**place for place, part in enumerate(parts))
    return -size if parts[0].startswith("-") else size
