"""HDF5 maps, and tables: a compound data set, or a group of columns, perhaps in other files."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from massdist.inputs.chunk import CHUNK_ROWS
from massdist.inputs.files import is_compressed, local_path, open_file, problem
from massdist.inputs.formats.astropy_meta import units_in
from massdist.inputs.formats.base import FileTable, Image, RowBlock, count_parts, row_ranges

_LEAST_COLUMNS = 3  # of a catalogue, as against a list or two that describe some maps
_META = ".__table_column_meta__"


@contextmanager
def _opened(url: str) -> Iterator[h5py.File]:
    """By name if possible: only then can HDF5 follow links and virtual data sets."""
    if path := local_path(url):
        with h5py.File(path, "r", locking=False) as root:
            yield root
    else:
        with open_file(url, random_access=True) as file, h5py.File(file, "r") as root:
            yield root


@dataclass(frozen=True, kw_only=True)
class Hdf5Table(FileTable):
    rows: int

    def read(self, names: Sequence[str], part: int, step: int = CHUNK_ROWS) -> Iterator[RowBlock]:
        with _opened(self.url) as root:
            node = root[self.label]
            for start, stop in row_ranges(self.rows, self.parts, part, step):
                is_group = isinstance(node, h5py.Group)
                source = node if is_group else node.fields(list(names))[start:stop]
                rows = slice(start, stop) if is_group else slice(None)
                yield {name: source[name][rows] for name in names}


def _unreachable(url: str, name: str, target: str) -> Exception:
    way = "Put that file beside it" if local_path(url) else "Use local, uncompressed copies of both"
    return problem(url, f'its "{name}" is kept in {target}, which cannot be opened. {way}.')


def _member(url: str, group: h5py.Group, name: str) -> Any:
    link = group.get(name, getlink=True)
    if not isinstance(link, h5py.ExternalLink):
        return group.get(name)
    if not local_path(url) or (member := group.get(name)) is None:
        raise _unreachable(url, name, link.filename)
    return member


def _walk(
    url: str, path: str, node: Any, seen: set[Any]
) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    """Each group and compound data set, with the data set that holds each of its columns."""
    if not isinstance(node, h5py.Group):
        if _is_column(node) and node.ndim == 1 and node.dtype.names:
            yield path, node, dict.fromkeys(node.dtype.names, node)
    elif node.id not in seen:
        seen.add(node.id)
        members = {name: _member(url, node, name) for name in node if not name.endswith(_META)}
        yield (
            path or "/",
            node,
            {n: m for n, m in members.items() if _is_column(m) and not m.dtype.names},
        )
        for name, member in members.items():
            yield from _walk(url, f"{path}/{name}".lstrip("/"), member, seen)


def _is_column(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and (
        node.ndim == 1 or (node.ndim == 2 and node.shape[1] < 8)
    )


def _files_of(url: str, column: h5py.Dataset) -> Iterator[str]:
    """HDF5 would fill a virtual data set with zeros where its source is missing."""
    if home := local_path(url) and column.file.filename:
        yield home
    for source in column.virtual_sources() if column.is_virtual else ():
        if source.file_name != ".":
            if not home or not (path := Path(home).parent / source.file_name).exists():
                raise _unreachable(url, column.name, source.file_name)
            yield str(path)


def _unit(column: Any) -> str:
    unit = column.attrs.get("unit", column.attrs.get("units", ""))
    return unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)


def hdf5_tables(url: str) -> list[FileTable]:
    tables: list[FileTable] = []
    with _opened(url) as root:
        for path, node, columns in _walk(url, "", root, set()):
            if not columns:
                continue
            # A group may keep a short list, such as bin edges, beside its columns.
            rows = Counter(len(column) for column in columns.values()).most_common(1)[0][0]
            columns = {name: column for name, column in columns.items() if len(column) == rows}
            units = {name: _unit(column) for name, column in columns.items()}
            units |= units_in(line.decode() for line in root.get(path + _META, ()))
            grouped = isinstance(node, h5py.Group)
            shapes = {n: c.shape[1:] if grouped else c.dtype[n].shape for n, c in columns.items()}
            files = {file for column in columns.values() for file in _files_of(url, column)}
            table = Hdf5Table(
                url=url,
                label=path,
                names=tuple(columns),
                rows=rows,
                units=units,
                parts=1 if is_compressed(url) else count_parts(rows),
                vectors={name: int(np.prod(shape)) for name, shape in shapes.items() if shape},
                linked=tuple(sorted(files - {local_path(url)})),
            )
            tables.append(table)
    return tables


def hdf5_images(url: str, tables: Sequence[FileTable]) -> list[Image]:
    """The arrays that could be maps. Those with a row for each galaxy of the `tables` cannot."""
    galaxies = {table.rows for table in tables if len(table.names) >= _LEAST_COLUMNS}
    with _opened(url) as root:
        found: dict[str, h5py.Dataset] = {}

        def note(path: str, node: Any) -> None:
            numeric = isinstance(node, h5py.Dataset) and node.dtype.kind in "biufc"
            if (
                numeric
                and (node.ndim > 2 or (node.ndim == 2 and len(node) not in galaxies))
                and not _is_column(node)
            ):
                found[path] = node

        root.visititems(note)
        short = {path: path.rpartition("/")[2] for path in found}
        unique = len(set(short.values())) == len(short)
        return [
            _image(url, path, short[path] if unique else path, node) for path, node in found.items()
        ]


def _image(url: str, path: str, name: str, node: h5py.Dataset) -> Image:
    list(_files_of(url, node))  # which refuses a virtual data set that lacks a source
    attributes = {key.upper(): value for key, value in {**node.file.attrs, **node.attrs}.items()}
    lists = [
        Image(url, key, value.shape, partial(_entries, value))
        for key, value in attributes.items()
        if getattr(value, "ndim", 0) == 1
    ]
    lists += [
        Image(url, key, other.shape, partial(_load, url, f"{path.rpartition('/')[0]}/{key}"))
        for key, other in node.parent.items()
        if getattr(other, "ndim", 0) == 1
    ]
    # Only the size is taken from the attributes, as they follow no standard for a place on the sky.
    header = {key: attributes[key] for key in attributes.keys() & {"ANGLE"}}
    return Image(url, name, node.shape, partial(_load, url, path), header, tuple(lists))


def _entries(values: np.ndarray | h5py.Dataset, index: int | None) -> np.ndarray:
    return values[() if index is None else index]


def _load(url: str, path: str, index: int | None) -> np.ndarray:
    with _opened(url) as root:
        return _entries(root[path], index)


def listed_rows(url: str, start: int, stop: int) -> np.ndarray:
    """Which rows from `start` to `stop` are in the file's `index/select`, which must rise."""
    from bisect import bisect_left

    with _opened(url) as root:
        if (listed := root.get("index/select")) is None or listed.dtype.kind not in "iu":
            raise problem(url, "has no list of rows at index/select. Check input.row_list.")
        rows = listed[bisect_left(listed, start) : bisect_left(listed, stop)].astype(np.int64)
        if (np.diff(rows) < 0).any() or (
            np.diff(listed[:: len(listed) // 999 + 1].astype("i8")) < 0
        ).any():
            raise problem(url, "its index/select is not in rising order. Sort it.")
    kept = np.zeros(stop - start, bool)
    kept[rows - start] = True
    return kept
