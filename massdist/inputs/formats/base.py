"""What every format's tables and images have in common."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
import pyarrow as pa

from massdist.errors import InputError
from massdist.inputs.chunk import CHUNK_ROWS
from massdist.inputs.formats.numbers import Column, as_text

RowBlock = dict[str, Column]
SAMPLE_ROWS = 20_000


@dataclass(frozen=True, kw_only=True)
class FileTable:
    """Named columns, in `parts` that can be read independently."""

    url: str
    label: str = ""  # the HDU or group, where a file can hold several tables
    names: tuple[str, ...] = field(repr=False, compare=False)
    rows: int | None
    parts: int = 1
    decimal: str = "."
    units: dict[str, str] = field(default_factory=dict, repr=False, compare=False)
    header: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)
    vectors: dict[str, int] = field(
        default_factory=dict, repr=False, compare=False
    )  # values in a row; 0 if it varies
    linked: tuple[str, ...] = ()  # other files that hold its data

    def first_row(self, part: int) -> int:
        return (self.rows or 0) * part // self.parts

    def read(self, names: Sequence[str], part: int, step: int = CHUNK_ROWS) -> Iterator[RowBlock]:
        """Stream some columns of one part, about `step` rows at a time."""
        raise NotImplementedError

    def all_zero(self, names: Sequence[str]) -> set[str]:
        """Those of some columns that the file's own statistics show to hold nothing but 0."""
        return set()


@dataclass(frozen=True, kw_only=True)
class View(FileTable):
    """The rows of another table, with other columns."""

    stored: FileTable

    def first_row(self, part: int) -> int:
        return self.stored.first_row(part)

    def all_zero(self, names: Sequence[str]) -> set[str]:
        return self.stored.all_zero(names)


def view_of(table: FileTable, **changes: Any) -> dict[str, Any]:
    """The arguments that every `View` of a table takes, but for its names."""
    shared = ("url", "label", "rows", "parts", "decimal", "linked", "units", "vectors")
    return {key: getattr(table, key) for key in shared} | {"stored": table} | changes


def sample(table: FileTable, names: list[str]) -> RowBlock:
    """The first rows of some columns."""
    with closing(cast(Any, table.read(names, 0, SAMPLE_ROWS))) as blocks:
        return next(blocks, {name: np.empty(0) for name in names})


def sample_labels(table: FileTable, name: str) -> set[str]:
    """The values in a column's first rows, as text. There are none if it cannot be read so."""
    with suppress(InputError, pa.ArrowException):
        return set(as_text(sample(table, [name])[name]).unique().drop_null().to_pylist())
    return set()


@dataclass(frozen=True)
class Image:
    """An array, not yet loaded."""

    url: str
    name: str
    shape: tuple[int, ...]
    load: Callable[[int | None], np.ndarray]  # one entry of the first axis, or all with None
    header: dict[str, Any] = field(default_factory=dict)
    lists: tuple["Image", ...] = ()  # the 1-D arrays beside it, which may say what its axes are


def count_parts(rows: int, size: int = CHUNK_ROWS) -> int:
    return max(1, -(-rows // size))


def row_ranges(rows: int, parts: int, part: int, step: int) -> Iterator[tuple[int, int]]:
    """(start, stop) of each run of `step` rows in one of `parts` even shares."""
    first, last = rows * part // parts, rows * (part + 1) // parts
    return ((start, min(start + step, last)) for start in range(first, last, step))
