"""Working out a text table's delimiter, header and decimal mark from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from massdist.inputs.formats.astropy_meta import units_in
from massdist.inputs.formats.numbers import NUMBER, SEXAGESIMAL
from massdist.inputs.names import ANGLES, simplify

DELIMITERS = {",": ",", ";": ";", "tab": "\t", "|": "|", "whitespace": " "}
COMMENT_MARKS = "#%!\\"

_SAMPLE_ROWS = 200
_SEXTRACTOR_COLUMN = re.compile(r"#\s*(\d{1,4})\s+([A-Za-z]\S*)")

_Header = tuple[int, list[str]]  # the lines up to its end, and its names


@dataclass(frozen=True)
class TextLayout:
    delimiter: str  # a space stands for any run of whitespace
    names: tuple[str, ...]
    skip: int  # lines before the data
    decimal: str
    units: dict[str, str]


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [field.strip() for field in fields]


def detect_layout(
    lines: list[str], delimiters: Collection[str], expected: Collection[str]
) -> TextLayout | None:
    """The reading of `lines` that finds most `expected` names, and then most numbers.

    A delimiter that explains the header and every row beats spaces, which cells may hold.
    """
    scored = [found for mark in delimiters if (found := _try(lines, mark, expected))]
    return max(scored, key=lambda found: found[0])[1] if scored else None


def _try(
    lines: list[str], delimiter: str, expected: Collection[str]
) -> tuple[tuple[int, bool, int], TextLayout] | None:
    def recognised(header: _Header) -> int:
        return sum(simplify(name) in expected for name in header[1])

    numeric = _numeric_rows(lines, delimiter)
    if not numeric:
        # A file may be a header alone, when a cut left one tile of a survey empty.
        rows, headers = {}, list(filter(recognised, _headers(lines, delimiter)))
    else:
        # A title may hold numbers too, but not in the pattern that most rows have.
        patterns = {n: (len(fields), _count_numbers(fields)) for n, fields in numeric.items()}
        width, count = Counter(patterns.values()).most_common(1)[0][0]
        rows = {n: numeric[n] for n, pattern in patterns.items() if pattern == (width, count)}
        above = ["" if n in numeric else line for n, line in enumerate(lines[: min(rows)])]
        filled = max(len(_trim(fields)) for fields in rows.values())
        found = _headers(above, delimiter)
        headers = [(min(numeric), [f"col{number + 1}" for number in range(width)])]
        headers += [header for header in found if filled <= len(header[1]) <= width]
        if not any(map(recognised, headers)):
            # Reading under a header that does not fit ends in a message that says so.
            headers += [header for header in found if recognised(header) >= 3]
    if not headers:
        return None
    # Among equals, a title or a comment lies farther from the data than the header does.
    skip, names = best = max(reversed(headers), key=recognised)
    names = [name or f"col{number}" for number, name in enumerate(names, 1)]
    numbers = [field for fields in rows.values() for field in fields if NUMBER.fullmatch(field)]
    commas, points = (sum(mark in number for number in numbers) for mark in ",.")
    first = min(numeric, default=skip)
    units = _units(lines[:skip], lines[skip:first], names, delimiter)
    if units and not any(_count_numbers(line.split()) for line in lines[skip:first]):
        skip = first  # rows of units and of dashes are not galaxies
    layout = TextLayout(delimiter, tuple(names), skip, "," if commas > points else ".", units)
    widths = {max(len(_trim(fields)), len(names)) for fields in numeric.values()}
    whole = delimiter != " " and recognised(best) > 1 and widths == {len(names)}
    return (recognised(best), whole, sum(map(_count_numbers, rows.values()))), layout


def _units(above: list[str], below: list[str], names: list[str], delimiter: str) -> dict[str, str]:
    """From ECSV's YAML, SExtractor's comments, or a row of units beneath the names."""
    if above and above[0].startswith("# %ECSV"):
        return units_in(line[2:] for line in above[1:] if line.startswith("# "))
    units = {
        column[2]: unit[1]
        for line in above
        if (column := _SEXTRACTOR_COLUMN.match(line)) and (unit := re.search(r"\[(.*)\]\s*$", line))
    }
    for line in below:
        text = line.strip(" ").lstrip(COMMENT_MARKS)
        cells = split(text.strip("|"), "|") if text.startswith("|") else split(text, delimiter)
        pairs = zip(names, (cell.strip("[]()") for cell in cells), strict=False)
        units |= {name: cell for name, cell in pairs if cell.lower() in ANGLES}
    return units


def _numeric_rows(lines: list[str], delimiter: str) -> dict[int, list[str]]:
    """The fields of the first lines that could be data, by line."""
    rows = {}
    for number, line in enumerate(lines):
        is_comment = line.lstrip().startswith(tuple(COMMENT_MARKS))
        if not is_comment and _count_numbers(fields := split(line, delimiter)) >= 2:
            rows[number] = fields
            if len(rows) == _SAMPLE_ROWS:
                break
    return rows


def _headers(lines: list[str], delimiter: str) -> list[_Header]:
    """Each way to read column names from the lines above the data."""
    headers = []
    numbered: dict[int, str] = {}
    for number, line in enumerate(lines, 1):
        text = line.strip(" ").lstrip(COMMENT_MARKS)
        if delimiter == " ":
            text = re.sub(r"\s+(?=[\[(])", "", text.replace("|", " "))  # "RA [deg]" is one name
        names = _trim(split(text, delimiter))
        if any(map(simplify, names)):
            headers.append((number, names))
            if text != line and delimiter == "\t" and not names[0]:
                headers.append((number, names[1:]))
        if column := _SEXTRACTOR_COLUMN.match(line):
            numbered[int(column[1])], end = column[2], number
    if numbered:
        headers.append((end, [numbered.get(n + 1, "") for n in range(max(numbered))]))
    return headers


def _count_numbers(fields: list[str]) -> int:
    return sum(bool(NUMBER.fullmatch(field) or SEXAGESIMAL.fullmatch(field)) for field in fields)


def _trim(fields: list[str]) -> list[str]:
    """Without the empty fields that trailing delimiters leave."""
    return fields[: max((n for n, field in enumerate(fields, 1) if field), default=0)]
