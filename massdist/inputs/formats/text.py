"""CSV and whitespace-separated tables.

Arrow's string kernels split the lines. Its CSV reader knows neither runs of spaces nor comments,
and pandas pads a short row, which in a whitespace table would shift values between columns.
"""

import csv
import io
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from massdist.inputs.chunk import CHUNK_ROWS
from massdist.inputs.files import open_file, problem
from massdist.inputs.formats.base import FileTable, RowBlock
from massdist.inputs.formats.encoding import detect_encoding
from massdist.inputs.formats.text_layout import (
    COMMENT_MARKS,
    DELIMITERS,
    detect_layout,
    split,
)
from massdist.inputs.settings import InputSettings

_START_BYTES = 2**19
_LONGEST_LINE = 2**17
_CHARACTERS_PER_ROW = 8  # far fewer than a real row has, as text takes more memory than numbers
_HAS_NUMBER = r"""(^|[\s,;|"])[-+−]?\.?\d"""
_CELL_ERROR = "^#(N/A|[A-Z/0]+!)"  # from a spreadsheet: it starts a row, not a comment
_SUMMARY = r"(?i)^\W*(totals?|sum|mean|average)[\s,;|:\"]"
_HAS_WORD = r"[\pL\d]"


@dataclass(frozen=True, kw_only=True)
class TextTable(FileTable):
    encoding: str
    delimiter: str
    skip: int

    def read(self, names: Sequence[str], part: int, step: int = CHUNK_ROWS) -> Iterator[RowBlock]:
        with open_file(self.url) as file:
            text = io.TextIOWrapper(file, self.encoding, errors="replace")
            for _ in range(self.skip):
                text.readline()
            first_line = self.skip + 1
            while block := text.read(max(step * _CHARACTERS_PER_ROW, _START_BYTES)):
                rest = text.readline(_LONGEST_LINE)
                if len(rest) == _LONGEST_LINE:
                    raise problem(self.url, "has a line too long to be a row of a table.")
                block = (block + rest).replace("\ufeff", "").removesuffix("\x1a")
                if "\0" in block:
                    raise problem(self.url, "has NUL bytes in its text, so rows may be lost.")
                yield self._parse(block, names, first_line)
                first_line += block.count("\n")

    def _parse(self, block: str, names: Sequence[str], first_line: int) -> RowBlock:
        lines = pc.split_pattern(pa.array([block]), "\n").flatten()
        trimmed = pc.utf8_trim_whitespace(lines)
        comment = _matches(trimmed, f"^[{COMMENT_MARKS}\\]") & ~_matches(trimmed, _CELL_ERROR)
        numeric = _matches(trimmed, _HAS_NUMBER) & ~comment & ~_matches(trimmed, _SUMMARY)
        wordy = trimmed.filter(~numeric & ~comment)
        blanks = sum(map(self._is_empty_row, wordy.filter(_matches(wordy, _HAS_WORD)).to_pylist()))
        rows = self._split((trimmed if self.delimiter == " " else lines).filter(numeric), block)
        self._check_widths(rows, np.flatnonzero(numeric) + first_line)
        columns = {name: pc.list_element(rows, self.names.index(name)) for name in names}
        padding = pa.nulls(blanks, pa.string())
        return {name: pa.concat_arrays([values, padding]) for name, values in columns.items()}

    def _split(self, lines: pa.Array, block: str) -> pa.Array:
        if '"' not in block:
            if self.delimiter == " ":
                return pc.utf8_split_whitespace(lines)
            return pc.split_pattern(lines, self.delimiter)
        if self.delimiter == " ":
            lines = pc.replace_substring(lines, "\t", " ")
        fields = list(
            csv.reader(lines.to_pylist(), delimiter=self.delimiter, skipinitialspace=True)
        )
        if len(fields) != len(lines):
            raise problem(self.url, "has a line break inside quotes. Keep each row on one line.")
        return pa.array(fields, pa.list_(pa.string()))

    def _is_empty_row(self, line: str) -> bool:
        """Whether a line without numbers is a row of missing values, rather than a header."""
        fields = [field for field in split(line, self.delimiter) if field]
        if fields != list(self.names) and sorted(fields) == sorted(self.names):
            raise problem(
                self.url, "repeats its header with the columns in another order. Split the file."
            )
        return fields != list(self.names)

    def _check_widths(self, rows: pa.Array, line_numbers: np.ndarray) -> None:
        width = len(self.names)
        counts = pc.list_value_length(rows).to_numpy()
        wrong = counts < width
        if (counts > width).any():
            extra = pc.binary_join(pc.list_slice(rows, width), "")
            wrong |= _matches(extra, r"\S") & ~_matches(extra, "^#")
        if wrong.any():
            row = int(wrong.argmax())
            text = self.delimiter.join(rows[row].as_py())[:80]
            raise problem(
                self.url,
                f"line {line_numbers[row]} has {counts[row]} fields, but the table has {width} "
                f"columns: {text!r}.\nMend the line, start it with #, or --set input.delimiter=...",
            )


def opening_comments(table: TextTable) -> list[str]:
    """The lines before the first row, without their comment marks."""
    with open_file(table.url) as file:
        lines = file.read(2**16).decode(table.encoding, "replace").splitlines()
    later = takewhile(lambda line: line.startswith(tuple(COMMENT_MARKS)), lines[table.skip :])
    return [line.lstrip(f"{COMMENT_MARKS}\ufeff \t") for line in (*lines[: table.skip], *later)]


def _matches(text: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False)


def text_table(url: str, settings: InputSettings, expected: Collection[str]) -> TextTable:
    """A text file as a table. The `expected` column names tell its header from a title."""
    with open_file(url) as file:
        start = file.read(_START_BYTES)
    encoding = settings.encoding or detect_encoding(start)
    text = io.TextIOWrapper(io.BytesIO(start), encoding, errors="replace").read()
    lines = text.replace("\ufeff", "").split("\n")
    if len(start) == _START_BYTES:
        lines.pop()  # It is cut short.
    delimiters = [DELIMITERS[settings.delimiter]] if settings.delimiter else DELIMITERS.values()
    is_binary = text.count("\0") > 10 + len(text) // 1000
    layout = None if is_binary else detect_layout(lines, delimiters, expected)
    if layout is None:
        raise problem(
            url,
            "is not a format that massdist knows, and no table of numbers was found in it as text."
            "\nIf it is one, --set input.encoding=... or --set input.delimiter=...",
        )
    return TextTable(
        url=url,
        names=layout.names,
        rows=None,
        decimal=layout.decimal,
        encoding=encoding,
        delimiter=layout.delimiter,
        skip=layout.skip,
        units=layout.units,
    )
