"""NumPy's .npy and .npz files. Only headers and raw bytes are read: nothing is unpickled."""

import math
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import IO

import numpy as np

from massdist.inputs.chunk import CHUNK_ROWS
from massdist.inputs.files import open_file, problem, read_exactly
from massdist.inputs.formats.base import FileTable, Image, RowBlock, row_ranges
from massdist.inputs.formats.compression import TooLargeError, limit_for


@dataclass(frozen=True)
class _Array:
    url: str
    member: str | None  # its name in an .npz archive
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype
    offset: int

    @property
    def name(self) -> str:
        return "array" if self.member is None else self.member.removesuffix(".npy")

    @contextmanager
    def opened(self) -> Iterator[IO[bytes]]:
        with ExitStack() as stack:
            file = stack.enter_context(open_file(self.url, random_access=self.member is not None))
            if self.member is not None:
                file = stack.enter_context(zipfile.ZipFile(file).open(self.member))
            file.seek(self.offset)
            yield file

    def take(self, file: IO[bytes], count: int) -> np.ndarray:
        return np.frombuffer(read_exactly(file, count * self.dtype.itemsize), self.dtype)


@dataclass(frozen=True, kw_only=True)
class NumpyTable(FileTable):
    """One structured array, or one plain array for each column."""

    rows: int
    arrays: tuple[_Array, ...]

    def read(self, names: Sequence[str], part: int, step: int = CHUNK_ROWS) -> Iterator[RowBlock]:
        needed = [array for array in self.arrays if array.dtype.names or array.name in names]
        with ExitStack() as stack:
            files = [stack.enter_context(array.opened()) for array in needed]
            for start, stop in row_ranges(self.rows, 1, part, step):
                block: RowBlock = {}
                for array, file in zip(needed, files, strict=True):
                    values = array.take(file, stop - start)
                    fields = array.dtype.names
                    block |= {n: values[n] for n in names} if fields else {array.name: values}
                yield block


def numpy_contents(url: str, *, archive: bool) -> tuple[list[FileTable], list[Image]]:
    with open_file(url, random_access=archive) as file:
        if archive:
            zipped = zipfile.ZipFile(file)
            if sum(m.file_size for m in zipped.infolist()) > (limit := limit_for(file.seek(0, 2))):
                raise TooLargeError(limit)
            members = [name for name in zipped.namelist() if name.endswith(".npy")]
            arrays = [_header(url, name, zipped.open(name)) for name in members]
        else:
            arrays = [_header(url, None, file)]
    if not arrays:
        raise problem(url, "is a zip archive or a workbook. Unpack it, or save it as CSV.")
    arrays = [array for array in arrays if not array.dtype.hasobject]
    if not arrays:
        raise problem(url, "holds pickled objects, which are never loaded. Save plain arrays.")
    numeric = [array for array in arrays if array.dtype.kind in "biufc"]
    lists = tuple(
        Image(url, array.name, array.shape, partial(_load, array))
        for array in arrays
        if len(array.shape) == 1
    )
    images = [
        Image(url, array.name, array.shape, partial(_load, array), lists=lists)
        for array in numeric
        if len(array.shape) > 1
    ]
    tables: list[FileTable] = [
        NumpyTable(
            url=url,
            label=a.name,
            names=a.dtype.names,
            rows=a.shape[0],
            arrays=(a,),
            vectors={n: math.prod(a.dtype[n].shape) for n in a.dtype.names if a.dtype[n].shape},
        )
        for a in arrays
        if a.dtype.names and len(a.shape) == 1
    ]
    if lengths := Counter(a.shape[0] for a in numeric if len(a.shape) == 1):
        rows = max(lengths)
        columns = tuple(a for a in arrays if a.shape == (rows,) and not a.dtype.names)
        names = tuple(array.name for array in columns)
        tables.append(NumpyTable(url=url, names=names, rows=rows, arrays=columns))
    return tables, images


def _header(url: str, member: str | None, file: IO[bytes]) -> _Array:
    if np.lib.format.read_magic(file) == (1, 0):
        shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, fortran_order, dtype = np.lib.format.read_array_header_2_0(file)
    if min(shape, default=0) < 0:
        raise ValueError(f"an array has the shape {shape}")
    return _Array(
        url=url,
        member=member,
        shape=shape,
        fortran_order=fortran_order,
        dtype=dtype,
        offset=file.tell(),
    )


def _load(array: _Array, index: int | None) -> np.ndarray:
    with array.opened() as file:
        if index is None or array.fortran_order:
            values = array.take(file, math.prod(array.shape))
            values = values.reshape(array.shape, order="F" if array.fortran_order else "C")
            return values if index is None else values[index]
        count = math.prod(array.shape[1:])
        file.seek(array.offset + index * count * array.dtype.itemsize)
        return array.take(file, count).reshape(array.shape[1:])
