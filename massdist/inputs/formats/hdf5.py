"""HDF5 tables: a compound data set, or a group of one-dimensional ones."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import h5py

from massdist.inputs.chunk import CHUNK_ROWS
from massdist.inputs.files import is_gzipped, open_file
from massdist.inputs.formats.base import Block, Table, count_parts, row_ranges


@dataclass(frozen=True, kw_only=True)
class Hdf5Table(Table):
    rows: int

    def read(self, names: Sequence[str], part: int, step: int = CHUNK_ROWS) -> Iterator[Block]:
        with open_file(self.url, random_access=True) as file, h5py.File(file, "r") as root:
            node = root[self.label]
            for start, stop in row_ranges(self.rows, self.parts, part, step):
                is_group = isinstance(node, h5py.Group)
                source = node if is_group else node.fields(list(names))[start:stop]
                rows = slice(start, stop) if is_group else slice(None)
                yield {name: source[name][rows] for name in names}


def hdf5_tables(url: str) -> list[Table]:
    splittable = not is_gzipped(url)
    tables: list[Table] = []

    def visit(path: str, node: Any) -> None:
        columns = _columns(node)
        if not columns:
            return
        # A group may keep a short list, such as bin edges, beside its columns.
        rows = Counter(len(column) for column in columns.values()).most_common(1)[0][0]
        names = tuple(name for name, column in columns.items() if len(column) == rows)
        units = {name: _unit(columns[name]) for name in names}
        parts = count_parts(rows) if splittable else 1
        tables.append(
            Hdf5Table(url=url, label=path, names=names, rows=rows, parts=parts, units=units)
        )

    with open_file(url, random_access=True) as file, h5py.File(file, "r") as root:
        visit("/", root)
        root.visititems(visit)
    return tables


def _columns(node: Any) -> dict[str, Any]:
    """The data set that holds each column of a group or of a compound data set."""
    if isinstance(node, h5py.Group):
        members = {name: node.get(name) for name in node}
        return {name: m for name, m in members.items() if _is_vector(m) and not m.dtype.names}
    return dict.fromkeys(node.dtype.names or (), node) if _is_vector(node) else {}


def _is_vector(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and node.ndim == 1


def _unit(column: Any) -> str:
    unit = column.attrs.get("unit", column.attrs.get("units", ""))
    return unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)
