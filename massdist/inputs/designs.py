"""A table of a user's simulations: a row for each set of mocks."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from massdist.inputs.contents import choose_table, contents
from massdist.inputs.files import is_local, problem, reading
from massdist.inputs.formats.base import FileTable
from massdist.inputs.formats.numbers import Column, NotNumericError, as_floats, as_text
from massdist.inputs.settings import InputSettings

MOST_SETS = 5000
_ROLES = {"name": "name", "set": "name", "maps": "maps", "count": "count", "mocks": "count"}


@dataclass(frozen=True)
class DesignRow:
    """With no `maps`, the simulator serves. With no `count`, the command's own does."""

    name: str
    maps: str | None
    count: float | None
    parameters: dict[str, float]


def read_design(url: str) -> list[DesignRow]:
    """Every column but `name`, `maps` and `count` is a parameter, unless it holds only words."""
    table = choose_table(contents(url, InputSettings(), _ROLES), InputSettings(), None)
    roles = {_ROLES[key]: name for name in table.names if (key := name.strip().lower()) in _ROLES}
    varied = [name for name in table.names if name not in roles.values()]
    if "name" not in roles or not varied:
        raise problem(
            url,
            f"has the columns {', '.join(table.names[:12])}. A design needs a column `name`, a "
            "column for each parameter, and `maps` unless it is for the simulator.",
        )
    rows: list[DesignRow] = []
    with reading(url):
        for block in (b for part in range(table.parts) for b in table.read(table.names, part)):
            rows += _rows(table, roles, {name: block[name] for name in table.names})
            if len(rows) > MOST_SETS:
                raise problem(url, f"has over {MOST_SETS:,} rows. Give a part of it.")
    if not rows:
        raise problem(url, "has no rows. Give one for each set.")
    return rows


def _rows(table: FileTable, roles: dict[str, str], block: dict[str, Column]) -> list[DesignRow]:
    names = _texts(block.pop(roles["name"]))
    maps = _texts(block.pop(roles["maps"])) if "maps" in roles else [""] * len(names)
    numeric = {column: values for column, values in block.items() if not _is_remarks(values)}
    numbers = {column: _numbers(table, column, values) for column, values in numeric.items()}
    counts = numbers.pop(roles.get("count", ""), np.full(len(names), np.nan))
    rows = []
    for place, (name, pattern, count) in enumerate(zip(names, maps, counts, strict=True)):
        parameters = {column.strip(): float(own[place]) for column, own in numbers.items()}
        blank = [column for column, value in parameters.items() if np.isnan(value)]
        if not (name or pattern) and len(blank) == len(parameters):
            continue
        if blank or not name:
            lacking = f'{blank[0]} for the set "{name}"' if name else "name in one of its rows"
            raise problem(table.url, f"has no {lacking}. Fill it in.")
        located = _beside(table.url, pattern) if pattern else None
        rows.append(DesignRow(name, located, None if np.isnan(count) else count, parameters))
    return rows


def _texts(column: Column) -> list[str]:
    return [text.strip() for text in as_text(column).fill_null("").to_pylist()]


def _is_remarks(column: Column) -> bool:
    """Whether none of its cells starts as a number does."""
    return not any(re.match(r"[-+−]?[.,]?\d", text) for text in _texts(column))


def _numbers(table: FileTable, name: str, column: Column) -> np.ndarray:
    try:
        return as_floats(column, decimal=table.decimal).reshape(len(column))
    except (NotNumericError, ValueError):
        raise problem(
            table.url,
            f'has a column "{name}" with numbers and other text. Correct it, or remove it.',
        ) from None


def _beside(url: str, pattern: str) -> str:
    """A relative path starts from the table's folder; or from here, if only that has its folder."""
    if "://" in pattern or Path(pattern).expanduser().is_absolute():
        return pattern
    if not is_local(url):
        return f"{url.rpartition('/')[0]}/{pattern}"
    folder, start = Path(url).parent, Path(pattern).parts[0].replace("{bin}", "*")
    from_here = not any(folder.glob(start)) and any(Path().glob(start))
    return pattern if from_here else str(folder / pattern)
