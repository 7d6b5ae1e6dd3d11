"""How columns, rows, tables and files say which step of artificial shear they hold."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache

import pyarrow as pa

from massdist.inputs.catalogues.cuts import Cut
from massdist.inputs.catalogues.response import STEPS
from massdist.inputs.files import file_name, names_beside
from massdist.inputs.formats.base import FileTable, sample_labels
from massdist.inputs.formats.numbers import Column, as_text
from massdist.inputs.names import among

UNSHEARED = "noshear"
_UNSHEARED_WORDS = (UNSHEARED, "ns", "unsheared", "uncal")
_NO_STEP = "00"  # TXPipe's name for it, which means so only beside other steps
_MARKS = {*STEPS, *_UNSHEARED_WORDS, _NO_STEP, "sheared"}
_STEP_COLUMNS = {"mdetstep", "mcalstep", "sheartype", "metastep", "metadetectstep"}
_PERHAPS_STEP_COLUMN = re.compile("step|variant|type$|^(shear|kind|mcal|mdet)$", re.IGNORECASE)
FILES_STEP = "mdet_step"  # the column that files get, if their names give their steps


def _words(name: str) -> list[str]:
    spaced = re.sub("(?i)no[_ -]?shear", f" {UNSHEARED} ", name)
    return re.findall(r"[^\W_]+", re.sub(r"(?i)(?<=[eg][12])(?=[12][pm]\b)", " ", spaced))


@lru_cache(maxsize=2**14)
def step_in(name: str) -> str | None:
    """The step that a column's, table's or row's name states: one of `STEPS`, or `UNSHEARED`."""
    for word in map(str.lower, _words(name)):
        if word in STEPS:
            return word
        if word in _UNSHEARED_WORDS:
            return UNSHEARED
    return None


def _quantity(name: str) -> str:
    """What is left of a name without its step."""
    return " ".join(word for word in _words(name) if word.lower() not in _MARKS)


def copy_of(name: str, step: str, names: Iterable[str]) -> str | None:
    """The one of `names` that is `name` at that step. The same letter case is preferred."""
    wanted = _quantity(name)
    found = [n for n in names if step_in(n) == step and _quantity(n).lower() == wanted.lower()]
    return min(found, key=lambda each: _quantity(each) != wanted, default=None)


def _plainly(label: str) -> str:
    """A label that is nothing but a step, spelled one way. Any other stays as it is."""
    if label == _NO_STEP:
        return UNSHEARED
    return label if _quantity(label) else step_in(label) or label


def plain_steps(column: Column) -> pa.Array:
    """A step column, with each step spelled one way."""
    coded = as_text(column).dictionary_encode()
    spelled = [_plainly(label) for label in coded.dictionary.to_pylist()]
    return pa.array(spelled, pa.string()).take(coded.indices)


def _first_labels(table: FileTable, name: str) -> set[str]:
    return {_plainly(label) for label in sample_labels(table, name) - {_NO_STEP}}


def step_column_of(table: FileTable, cuts: Sequence[Cut]) -> str | None:
    """The column that says of each row which step it is, by its name and its first rows."""
    known = {*STEPS, UNSHEARED}
    for cut in cuts:
        if [str(choice).lower() for choice in cut.choices] == [UNSHEARED]:
            return cut.column
    for name in among(table.names, _STEP_COLUMNS):
        if not (held := _first_labels(table, name)) or held & known:
            return name
    hinted = [cut.column for cut in cuts if cut.is_text]
    for name in (*hinted, *filter(_PERHAPS_STEP_COLUMN.search, table.names)):
        if (held := _first_labels(table, name)) <= known and held - {"1m", "2m"}:  # not telescopes
            return name
    return None


def with_plain_steps(cuts: Sequence[Cut], step_column: str | None) -> tuple[Cut, ...]:
    """Cuts that match what `plain_steps` gives."""
    return tuple(
        replace(cut, choices=tuple(_plainly(str(choice)) for choice in cut.choices))
        if cut.column == step_column and cut.is_text
        else cut
        for cut in cuts
    )


def name_at(name: str, step: str, names: Sequence[str]) -> str | None:
    """The column that stands for `name` at a step: its copy, or else the column itself."""
    same = [each for each in names if each.lower() == name.lower()]
    return copy_of(name, step, names) or (name if name in same else next(iter(same), None))


def follows_step(cut: Cut, cuts: Sequence[Cut]) -> bool:
    """Not if the cuts name that quantity's copies too, as "good at all five steps" does."""
    return not any(copy_of(cut.column, step, [each.column for each in cuts]) for step in STEPS)


def steps_of_files(urls: Sequence[str]) -> dict[str, dict[str, str]]:
    """A step column for each file, if some are named as the sheared copies of others."""
    steps = {url: step_in(file_name(url)) for url in urls}
    real = {_quantity(url) for url in urls if steps[url] not in STEPS}
    if not any(steps[url] in ("1p", "2p") and _quantity(url) in real for url in urls):
        return {}
    return {url: {FILES_STEP: step or UNSHEARED} for url, step in steps.items()}


class Neighbours:
    """The files that lie beside others. A folder may hold thousands, so each is listed once."""

    def __init__(self) -> None:
        self._by_folder: dict[str, dict[str, list[str]]] = {}

    def namesakes(self, url: str) -> list[str]:
        """The names in a file's folder that are its own but for their step."""
        folder = url.partition("?")[0].rpartition("/")[0]
        if folder not in self._by_folder:
            by_quantity: dict[str, list[str]] = {}
            for name in names_beside(url):
                by_quantity.setdefault(_quantity(name).lower(), []).append(name)
            self._by_folder[folder] = by_quantity
        return self._by_folder[folder].get(_quantity(file_name(url)).lower(), [])
