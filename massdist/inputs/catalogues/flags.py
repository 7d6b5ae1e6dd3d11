"""Flag columns that no cut uses: which of them to count, and what to say of those that are set."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from massdist.errors import Advice, InputError
from massdist.inputs.catalogues.response import STEPS
from massdist.inputs.catalogues.steps import step_in
from massdist.inputs.formats.base import FileTable, RowBlock, sample
from massdist.inputs.formats.numbers import NotNumericError, as_floats
from massdist.inputs.names import belongs, stem_of, words

MOST_COUNTED = 6  # of each sort, among those known to be set. Rubin's tables have hundreds
MOST_LISTED, SAMPLED_AT_ONCE = 10, 128
_GENERAL = {"flag", "flags", "shape", "shear", "fit", "mcal", "mdet", "noshear", "wl"}
_GENERAL |= {"ellipticity", "hsm", "im3shape", "ksb", "lensfit", "lensmc", "metacal", "ngmix"}
_CHIEF, _OTHER, _GLIMPSED = "flagged ", "also flagged ", "glimpsed "  # what totals' keys start with


@dataclass(frozen=True)
class FlagColumns:
    """`chief` and `others` are counted in every row. `glimpsed` are set in the first rows."""

    chief: tuple[str, ...] = ()
    others: tuple[str, ...] = ()
    glimpsed: tuple[str, ...] = ()

    @property
    def counted(self) -> tuple[str, ...]:
        return *self.chief, *self.others

    def totals(self, block: RowBlock, kept: np.ndarray, decimal: str) -> dict[str, float]:
        """How many of the `kept` rows have each flag set."""
        totals = {_GLIMPSED + name: 1.0 for name in self.glimpsed}
        for name in self.counted:
            with suppress(NotNumericError):  # a column that is not in use must not stop a run
                if count := np.count_nonzero(kept & _is_set(block[name], decimal)):
                    totals[(_CHIEF if name in self.chief else _OTHER) + name] = float(count)
        return totals


def _is_set(column: np.ndarray | pa.Array, decimal: str) -> np.ndarray:
    if isinstance(column, pa.Array) and column.type == pa.bool_() and not column.null_count:
        return column.to_numpy(zero_copy_only=False)
    if (values := as_floats(column, decimal=decimal)).ndim != 1:
        raise NotNumericError(0, values[:1])
    return np.abs(values) > 0


def _set_in_sample(table: FileTable, names: list[str]) -> dict[str, bool]:
    """For each column that holds one number in a row, whether any of the first rows has it set."""
    if not names:
        return {}
    if len(names) <= SAMPLED_AT_ONCE:
        with suppress(NotNumericError, InputError, pa.ArrowException):
            block = sample(table, names)
            return {name: bool(_is_set(block[name], table.decimal).any()) for name in names}
    if len(names) == 1:
        return {}
    half = len(names) // 2
    return _set_in_sample(table, names[:half]) | _set_in_sample(table, names[half:])


def find_flags(table: FileTable, shape: str, used: Collection[str]) -> FlagColumns:
    """Those of the `shape` column come first. `used` are the columns that have a cut."""
    every = [n for n in table.names if "flag" in n.lower() and step_in(n) not in STEPS]
    stem = stem_of(shape)
    own = [name for name in every if belongs(name, stem)]
    general = [name for name in every if set(words(name)) <= _GENERAL and name not in own]
    # Where nothing tells a few flags apart, any may be the shapes'.
    chief = every if not own and len(every) <= MOST_COUNTED else sorted(own, key=len) + general
    chief = [name for name in chief if name not in used][:MOST_COUNTED]
    unused = [name for name in every if name not in used]
    blank = table.all_zero(unused)
    is_set = _set_in_sample(table, [name for name in unused if name not in blank])
    rest = [name for name in is_set if name not in chief]
    early = [name for name in rest if is_set[name]]
    # The others may be set in later rows, which matters only while there is little else to say.
    others = rest if len(early) < MOST_COUNTED else early[:MOST_COUNTED]
    return FlagColumns(
        chief=tuple(name for name in chief if name in is_set),
        others=tuple(others),
        glimpsed=tuple(early[MOST_COUNTED:]),
    )


def _counts(totals: Mapping[str, float], start: str) -> dict[str, int]:
    return {key.removeprefix(start): round(n) for key, n in totals.items() if key.startswith(start)}


def _others_text(counts: Mapping[str, int], glimpsed: Sequence[str]) -> str:
    names = [name for name in counts if name not in glimpsed] + list(glimpsed)
    listed = [
        f'"{name}"' if name in glimpsed else f'"{name}" ({counts[name]:,} galaxies)'
        for name in names[:MOST_LISTED]
    ]
    more = f" and {len(names) - MOST_LISTED:,} more" * (len(names) > MOST_LISTED)
    return (
        "Flags that are not named for the shapes are set, and no cut uses them: "
        f"{', '.join(listed)}{more}. If one marks bad galaxies, cut on it, as with "
        f"--set input.select.{names[0]}=0"
    )


def flag_warnings(totals: Mapping[str, float]) -> Iterator[str]:
    """A flag that every galaxy has set tells none from another, and is passed over."""
    rows = totals["rows"]
    for name, count in _counts(totals, _CHIEF).items():
        if count < rows:
            yield Advice(
                f'{count:,} galaxies have a non-zero "{name}", which no cut uses. If that marks '
                f"bad shapes, --set input.select.{name}=0",
                {f"input.select.{name}": 0} if count < rows / 2 else {},
            )
    others = {name: count for name, count in _counts(totals, _OTHER).items() if count < rows}
    if (glimpsed := list(_counts(totals, _GLIMPSED))) or others:
        yield _others_text(others, glimpsed)
