"""Finding the artificially sheared copies of galaxies, from which a response is measured.

Metacalibration and metadetection keep them as columns, as rows, or as tables or files of their own.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from massdist.inputs.catalogues.columns import alike
from massdist.inputs.catalogues.cuts import Cut
from massdist.inputs.catalogues.response import AXES, RESPONSE_ROLES, STEPS
from massdist.inputs.catalogues.steps import (
    FILES_STEP,
    UNSHEARED,
    Neighbours,
    copy_of,
    name_at,
    step_in,
)
from massdist.inputs.files import file_name
from massdist.inputs.formats.base import FileTable
from massdist.inputs.formats.columns import joined, with_all_columns
from massdist.inputs.names import listing
from massdist.inputs.settings import InputSettings


@dataclass(frozen=True)
class Copies:
    """Where a catalogue's copies are. The response comes from `steps`, if there are any."""

    steps: tuple[str, ...] = ()
    step_column: str | None = None  # which says of each row what copy it is
    tables: dict[str, FileTable] = field(default_factory=dict)  # by step
    in_rows: bool = False
    place: str = ""  # in words, if any were seen
    obstacle: str = ""  # why they are not used, and the way out


def _paired(held: Iterable[str]) -> tuple[str, ...]:
    """The steps whose opposite is there too."""
    found = set(held)
    return tuple(step for axis in AXES.values() if found >= set(axis) for step in axis)


def _shape_along(step: str, columns: Mapping[str, str]) -> str:
    return columns[f"e{step[0]}"]


_UNPAIRED = "no axis has both its steps, such as 1p and 1m. Add those, or give R − 1 as input.m"


def _in_columns(table: FileTable, columns: Mapping[str, str]) -> Copies | None:
    held = {
        step: name
        for step in STEPS
        if (name := copy_of(_shape_along(step, columns), step, table.names))
    }
    if not held:
        return None
    place, shape = f'columns such as "{next(iter(held.values()))}"', columns["e1"]
    raw = copy_of(shape, UNSHEARED, table.names)
    if step_in(shape) is None and raw and not alike(table, [shape, raw]):
        obstacle = (
            f'they are copies of "{raw}", and "{shape}" differs from that. If "{shape}" is not '
            f"calibrated already, --set input.columns.e1={raw}"
        )
        return Copies(place=place, obstacle=obstacle)
    steps = _paired(held)
    return Copies(steps, place=place, obstacle="" if steps else _UNPAIRED)


def _in_tables(
    table: FileTable,
    others: Sequence[FileTable],
    columns: Mapping[str, str],
    cuts: Sequence[Cut],
    settings: InputSettings,
) -> Copies | None:
    by_label = {other.label: other for other in others}
    siblings = {
        step: with_all_columns(by_label[label])
        for step in STEPS
        if step_in(table.label) not in STEPS and (label := copy_of(table.label, step, by_label))
    }
    if not siblings:
        return None
    place = f'tables such as "{next(iter(siblings.values())).label}"'
    if not (steps := _paired(siblings)):
        return Copies(place=place, obstacle=_UNPAIRED)
    sieving = [columns[role] for role in ("e1", "e2", "weight") if role in columns]
    sieving += [cut.column for cut in cuts]
    tables = {}
    for step in steps:
        sibling = siblings[step]
        # Metacalibration's tables have the same rows, and leave out what a shear does not change.
        in_step = sibling.rows == table.rows
        needed = [_shape_along(step, columns)] if in_step else sieving
        if lacking := [name for name in needed if not name_at(name, step, sibling.names)]:
            obstacle = f'"{sibling.label}" lacks {listing(lacking)}. Add that, or do without it'
            return Copies(place=place, obstacle=obstacle)
        if settings.row_list and not in_step:
            obstacle = "input.row_list does not number their rows. Cut with input.select instead"
            return Copies(place=place, obstacle=obstacle)
        tables[step] = joined(sibling, table) if in_step else sibling
    return Copies(steps, tables=tables, place=place)


def _in_rows(step_column: str | None, cuts: Sequence[Cut]) -> Copies | None:
    if step_column is None:
        return None
    chosen = any(cut.column == step_column and set(cut.choices) == {UNSHEARED} for cut in cuts)
    return Copies(STEPS if chosen else (), in_rows=True, place=f'the rows of "{step_column}"')


def _in_other_files(url: str, neighbours: Neighbours) -> Copies | None:
    """Copies that lie beside a file, and that `input.path` leaves out."""
    if step_in(name := file_name(url)) != UNSHEARED:
        return None
    beside = neighbours.namesakes(url)
    if not (copy := copy_of(name, "1p", beside) or copy_of(name, "2p", beside)):
        return None
    obstacle = f"input.path leaves them out. Add them, and --set input.select.{FILES_STEP}=noshear"
    return Copies(place=f'files such as "{copy}"', obstacle=obstacle)


def _of_other_columns(table: FileTable, shape: str) -> Copies:
    for name in (name for name in table.names if step_in(name) in ("1p", "2p")):
        if any(copy_of(name, step, table.names) for step in ("1m", "2m", UNSHEARED)):
            obstacle = (
                f'none is a copy of "{shape}", which is taken as calibrated. If it is not, name '
                "the unsheared shapes with --set input.columns.e1=..."
            )
            return Copies(place=f'columns such as "{name}"', obstacle=obstacle)
    return Copies()


def find_copies(
    table: FileTable,
    others: Sequence[FileTable],
    neighbours: Neighbours,
    columns: Mapping[str, str],
    cuts: Sequence[Cut],
    step_column: str | None,
    settings: InputSettings,
) -> Copies:
    """`others` are all the tables of the same file."""
    if "e1" not in columns:
        return Copies(step_column=step_column)
    real_cuts = [cut for cut in cuts if cut.column != step_column]
    found = (
        _in_columns(table, columns)
        or _in_tables(table, others, columns, real_cuts, settings)
        or _in_rows(step_column, cuts)
        or _in_other_files(table.url, neighbours)
        or _of_other_columns(table, columns["e1"])
    )
    named = [role for role in RESPONSE_ROLES if role in columns]
    if named and found.place:
        if settings.survey and settings.selection_response is not None:
            return Copies(step_column=step_column)  # the survey's own recipe has all that they give
        off = " ".join(f'--set input.columns.{role}=""' for role in named)
        obstacle = (
            f"the response is taken from {listing([columns[role] for role in named])}. That "
            "lacks the response of the cuts, unless input.selection_response gives it. To use "
            f"the copies instead, {off}"
        )
        found = replace(found, steps=(), tables={}, obstacle=obstacle)
    return replace(found, step_column=step_column)
