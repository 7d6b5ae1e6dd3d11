"""Parquet tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pyarrow.parquet as pq

from massdist.inputs.chunk import CHUNK_ROWS
from massdist.inputs.files import is_compressed, open_file
from massdist.inputs.formats.arrow import described, list_columns
from massdist.inputs.formats.base import FileTable, RowBlock


@dataclass(frozen=True, kw_only=True)
class ParquetTable(FileTable):
    edges: tuple[int, ...]  # part i is the row groups from edges[i] up to edges[i + 1]

    starts: tuple[int, ...]

    def first_row(self, part: int) -> int:
        return self.starts[part]

    def read(self, names: Sequence[str], part: int, step: int = CHUNK_ROWS) -> Iterator[RowBlock]:
        groups = range(self.edges[part], self.edges[part + 1])
        with open_file(self.url, random_access=True) as file:
            # With a buffer, even one enormous row group is streamed.
            parquet = pq.ParquetFile(
                file, buffer_size=2**22, pre_buffer=False, page_checksum_verification=True
            )
            missing = sum(parquet.metadata.row_group(group).num_rows for group in groups)
            for batch in parquet.iter_batches(step, groups, list(names), use_threads=False):
                missing -= batch.num_rows
                yield {name: batch.column(name) for name in names}
            if missing:
                raise ValueError("it does not hold the number of rows that it declares")

    def all_zero(self, names: Sequence[str]) -> set[str]:
        if not (wanted := set(names)):
            return wanted
        with open_file(self.url, random_access=True) as file:
            metadata = pq.read_metadata(file)
        groups = [metadata.row_group(group) for group in range(metadata.num_row_groups)]
        paths = [metadata.schema.column(number).path for number in range(metadata.num_columns)]
        return {
            name
            for number, name in enumerate(paths)
            if name in wanted and all(_is_zero(group.column(number).statistics) for group in groups)
        }


def _is_zero(statistics: pq.Statistics | None) -> bool:
    return bool(statistics and statistics.has_min_max and statistics.min == statistics.max == 0)


def parquet_table(url: str) -> ParquetTable:
    with open_file(url, random_access=True) as file:
        parquet = pq.ParquetFile(file)
        metadata, schema = parquet.metadata, parquet.schema_arrow
        first = (
            next(parquet.iter_batches(1, columns=lists), None)
            if (lists := list_columns(schema))
            else None
        )
    sizes = [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]
    if sum(sizes) != metadata.num_rows:
        raise ValueError("its row groups do not add up to the rows that it declares")
    edges = (0, len(sizes)) if is_compressed(url) else _runs(sizes)
    return ParquetTable(
        url=url,
        rows=sum(sizes),
        parts=len(edges) - 1,
        edges=edges,
        starts=tuple(sum(sizes[:edge]) for edge in edges),
        **described(schema, first),
    )


def _runs(sizes: list[int]) -> tuple[int, ...]:
    edges, rows = [0], 0
    for group, size in enumerate(sizes):
        if rows and rows + size > CHUNK_ROWS:
            edges.append(group)
            rows = 0
        rows += size
    return (*edges, len(sizes))
