"""Feather files, and what any Arrow schema says of its columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from massdist.inputs.chunk import CHUNK_ROWS
from massdist.inputs.files import open_file
from massdist.inputs.formats.astropy_meta import units_in
from massdist.inputs.formats.base import FileTable, RowBlock

_LISTS = (pa.ListType, pa.LargeListType, pa.FixedSizeListType)


def list_columns(schema: pa.Schema) -> list[str]:
    return [column.name for column in schema if isinstance(column.type, _LISTS)]


def described(schema: pa.Schema, first: pa.RecordBatch | None) -> dict[str, Any]:
    """A table's names, units and vectors, given its `first` row."""
    units = units_in((schema.metadata or {}).get(b"table_meta_yaml", b"").decode().splitlines())
    for column in schema:
        stated = column.metadata or {}
        if unit := stated.get(b"unit", stated.get(b"units")):
            units[column.name] = unit.decode()
    vectors = {name: len(first[name][0].as_py() or ()) for name in list_columns(schema) if first}
    return {"names": tuple(schema.names), "units": units, "vectors": vectors}


@dataclass(frozen=True, kw_only=True)
class FeatherTable(FileTable):
    def read(self, names: Sequence[str], part: int, step: int = CHUNK_ROWS) -> Iterator[RowBlock]:
        with open_file(self.url, random_access=True) as file:
            reader, held = pa.ipc.open_file(file), []
            for number in range(reader.num_record_batches):
                held.append(reader.get_batch(number).select(list(names)))
                if sum(map(len, held)) >= step or number == reader.num_record_batches - 1:
                    joined, held = pa.Table.from_batches(held), []
                    yield {name: joined[name].combine_chunks() for name in names}


def feather_table(url: str) -> FeatherTable:
    with open_file(url, random_access=True) as file:
        reader = pa.ipc.open_file(file)
        first = reader.get_batch(0) if reader.num_record_batches else None
        return FeatherTable(url=url, rows=None, **described(reader.schema, first))
