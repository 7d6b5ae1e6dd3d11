"""Galaxy catalogues, streamed as chunks of clean rows."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, get_args

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from massdist.inputs.catalogues.bins import Binning, named_for
from massdist.inputs.catalogues.copies import Copies
from massdist.inputs.catalogues.cuts import Cut
from massdist.inputs.catalogues.flags import FlagColumns
from massdist.inputs.catalogues.health import ZERO_SHAPE, suspect_rows
from massdist.inputs.catalogues.response import STEPS, step_totals
from massdist.inputs.catalogues.source_redshifts import redshift_totals
from massdist.inputs.catalogues.steps import UNSHEARED, follows_step, name_at, plain_steps
from massdist.inputs.catalogues.surveys import AVERAGED_ROLES, weighted_totals
from massdist.inputs.chunk import CHUNK_ROWS, Chunk, Sieve
from massdist.inputs.files import problem, reading, remark
from massdist.inputs.formats.base import FileTable, RowBlock, sample
from massdist.inputs.formats.numbers import NotNumericError, as_floats, as_meant, as_text
from massdist.inputs.settings import Role
from massdist.sky.grids import Plane

_ROUNDING = 1e-4  # degrees: a pole in float32 radians lies this little beyond 90
_COLUMNS_IN_CHUNK = 64  # any more are read in fewer rows at a time
COPIES_HELD, COPIES_KEPT = "copies held", "copies kept"  # totals of rows that are sheared copies

Columns = dict[str, np.ndarray]


def checked_role(number: int) -> str:
    """The role of a column of `checks.columns`."""
    return f"check {number}"


@dataclass(frozen=True)
class Catalogue:
    """One table of galaxies. Its value is all that decides which rows are read."""

    table: FileTable
    columns: dict[str, str]
    degrees: dict[str, float]  # in the unit of each column that is an angle
    select: tuple[Cut, ...]
    max_ellipticity: float
    distortion: bool = False
    plane: Plane | None = None  # for x and y
    row_list: str | None = None
    flags: FlagColumns = field(default_factory=FlagColumns)
    copies: Copies = field(default_factory=Copies)
    binning: Binning | None = None
    warnings: tuple[str, ...] = field(default=(), repr=False, compare=False)

    @property
    def url(self) -> str:
        return self.table.url

    @property
    def urls(self) -> tuple[str, ...]:
        linked = [
            url for table in (self.table, *self.copies.tables.values()) for url in table.linked
        ]
        return self.url, *dict.fromkeys(linked), *filter(None, [self.row_list])

    @property
    def kind(self) -> Literal["shear", "convergence"]:
        return "convergence" if "kappa" in self.columns else "shear"

    @property
    def measured_columns(self) -> dict[str, str]:
        """Those of `input.columns`. A galaxy that lacks one of the others still counts."""
        return {role: name for role, name in self.columns.items() if role in get_args(Role)}

    @property
    def rows(self) -> int | None:
        """The rows in the file, before any are dropped. Unknown for text."""
        return self.table.rows

    @property
    def parts(self) -> int:
        return self.table.parts

    def read(self, part: int) -> Iterator[Chunk]:
        """Stream one of the `parts`. A chunk may have no rows left."""
        if not 0 <= part < self.parts:
            raise IndexError(f"part {part} of {self.parts}")
        copies = {step: self._at_step(step) for step in self.copies.steps}
        beside = {step: each for step, each in copies.items() if step not in self.copies.tables}
        names = [name for each in (self, *beside.values()) for name in each._names()]
        with reading(self.url):
            sums: Counter[str] = Counter()
            for step in self.copies.tables:
                copy = copies[step]
                for own_part in range(part, copy.parts, self.parts):
                    for block, first in copy._blocks(copy._names(), own_part):
                        sums.update(copy._step_totals(step, block, first))
            for block, first in self._blocks(names, part):
                for step, copy in beside.items():
                    sums.update(copy._step_totals(step, block, first))
                chunk = self._clean(block, first)
                yield replace(chunk, totals=chunk.totals | dict(sums))
                sums.clear()

    def sample(self) -> Chunk:
        """The first few thousand rows."""
        with reading(self.url):
            return self._clean(self._with_plain_steps(sample(self.table, self._names())), 0)

    def _at_step(self, step: str) -> "Catalogue":
        """The same sample, as it was measured and cut with that shear applied."""
        table = self.copies.tables.get(step, self.table)
        renamed = {name: name_at(name, step, table.names) for name in self._names()}
        step_column = None if self.copies.tables else self.copies.step_column
        cuts = [
            replace(cut, column=renamed[cut.column] or cut.column)
            if follows_step(cut, self.select)
            else cut
            for cut in self.select
            if cut.column != self.copies.step_column
        ]
        if step_column:
            cuts.append(Cut(step_column, (step if self.copies.in_rows else UNSHEARED,)))
        return replace(
            self,
            table=table,
            columns={role: own for role, name in self.columns.items() if (own := renamed[name])},
            degrees={own: size for name, size in self.degrees.items() if (own := renamed[name])},
            select=tuple(cuts),
            flags=FlagColumns(),
            copies=Copies(step_column=step_column),
        )

    def _names(self) -> list[str]:
        cuts = [cut.column for cut in self.select]
        names = [*self.columns.values(), *cuts, *self.flags.counted, self.copies.step_column]
        return list(dict.fromkeys(filter(None, names)))

    def _blocks(self, names: list[str], part: int) -> Iterator[tuple[RowBlock, int]]:
        """Each with the number of rows before it."""
        names, first = list(dict.fromkeys(names)), self.table.first_row(part)
        rows = CHUNK_ROWS * _COLUMNS_IN_CHUNK // max(len(names), _COLUMNS_IN_CHUNK)
        for block in self.table.read(names, part, rows):
            yield self._with_plain_steps(block), first
            first += len(block[names[0]])

    def _with_plain_steps(self, block: RowBlock) -> RowBlock:
        name = self.copies.step_column
        return block | {name: plain_steps(block[name])} if name else block

    def _floats(self, block: RowBlock, name: str, rows_before: int) -> np.ndarray:
        """A column as numbers; angles in degrees."""
        scale = self.degrees.get(name, 1.0)
        sexagesimal = {self.columns.get("ra"): 15.0, self.columns.get("dec"): 1.0}.get(name)
        try:
            values = as_floats(
                block[name], decimal=self.table.decimal, scale=scale, sexagesimal=sexagesimal
            )
        except NotNumericError as error:
            raise problem(
                self.url,
                f'column "{name}" holds {str(error.value)[:60]!r} in row '
                f"{rows_before + error.row + 1}, which is not a number "
                f'with "{self.table.decimal}" as its decimal mark.\n'
                "Mend the value, or choose another column in input.columns or input.select.",
            ) from None
        if values.ndim != 1:
            raise problem(self.url, f'column "{name}" does not hold one number per row.')
        if scale > 1 and sexagesimal:
            # Sentinels are in the file's unit, and no real angle in hours or radians is so low.
            values = np.where(values <= -99 * scale * (1 - 1e-6), -9999.0, values)
        return values

    def _passes(self, cut: Cut, block: RowBlock, rows_before: int) -> np.ndarray:
        if cut.is_text:
            found = pc.is_in(as_text(block[cut.column]), pa.array(cut.choices))
            return found.to_numpy(zero_copy_only=False)
        values = self._floats(block, cut.column, rows_before)
        values = as_meant(values, block[cut.column], cut.marks)
        if cut.choices:
            return np.isin(values, cut.marks)
        return (values >= cut.low) & (values <= cut.high)

    def _sieved(self, block: RowBlock, rows_before: int) -> tuple[Columns, Sieve, tuple[str, ...]]:
        """Every row by role, which of them to keep, and any warnings."""
        columns = {
            role: self._floats(block, name, rows_before) for role, name in self.columns.items()
        }
        if self.binning and "z" in columns:
            columns["z"] = as_meant(columns["z"], block[self.columns["z"]], self.binning.marks)
        sieve = Sieve(rows := len(next(iter(columns.values()))))
        if self.row_list:
            from massdist.inputs.formats.hdf5 import listed_rows

            sieve.drop(
                ~listed_rows(self.row_list, rows_before, rows_before + rows),
                "not in input.row_list",
            )
        for role in self.measured_columns:
            column = columns[role]
            if role == "theta":  # −99° is a real angle
                column = np.where(np.abs(column) <= 360, 0, column)
            elif role in ("x", "y"):
                column = column / self.degrees[self.columns[role]]
            sieve.drop_missing(_spare_real_ra(column) if role in ("ra", "x", "y") else column)
        if "weight" in columns:
            sieve.drop(columns["weight"] <= 0, "zero or negative weight")
        for cut in self.select:
            sieve.drop(~self._passes(cut, block, rows_before), cut.failure)
        if "theta" in columns:
            self._from_axes(columns, sieve)
        warnings = self._sieve_shapes(columns, sieve) if self.kind == "shear" else ()
        return columns, sieve, warnings

    def _clean(self, block: RowBlock, rows_before: int) -> Chunk:
        columns, sieve, warnings = self._sieved(block, rows_before)
        suspects = self._suspects(block, sieve.kept)
        columns = sieve.apply(columns)
        if self.plane:
            columns["ra"], columns["dec"] = self.plane.to_sky(columns.pop("x"), columns.pop("y"))
        if len(columns["ra"]):
            columns["ra"], columns["dec"] = self._on_sphere(columns["ra"], columns["dec"])
        if "weight" in columns:
            suspects |= suspect_rows(columns["weight"])
        else:
            columns["weight"] = np.ones(len(columns["ra"]))
        totals = self._with_bins(self._totals, columns)
        needed = {role: column for role, column in columns.items() if role not in AVERAGED_ROLES}
        return Chunk(needed, sieve.dropped, totals | suspects, warnings)

    def _totals(self, columns: Columns) -> dict[str, float]:
        totals = weighted_totals(columns, squares=self.distortion)
        return totals | redshift_totals(columns) if "z" in columns else totals

    def _step_totals(self, step: str, block: RowBlock, rows_before: int) -> dict[str, float]:
        columns, sieve, _ = self._sieved(block, rows_before)
        needed = {role: v for role, v in columns.items() if role in ("e1", "e2", "weight", "z")}
        kept = {"weight": np.ones(np.count_nonzero(sieve.kept))} | sieve.apply(needed)
        return self._with_bins(partial(step_totals, step), kept)

    def _with_bins(
        self, total: Callable[[Columns], dict[str, float]], columns: Columns
    ) -> dict[str, float]:
        """The totals of all the rows, and those of each redshift bin."""
        totals = total(columns)
        if self.binning and "z" in columns:
            for label, rows in self.binning.members(columns["z"]).items():
                totals |= named_for(label, total({r: v[rows] for r, v in columns.items()}))
        return totals

    def _suspects(self, block: RowBlock, kept: np.ndarray) -> dict[str, float]:
        """How many rows are flagged, or are a sheared copy of another."""
        totals = self.flags.totals(block, kept, self.table.decimal)
        if self.copies.step_column:
            sheared = self._passes(Cut(self.copies.step_column, STEPS), block, 0)
            totals[COPIES_HELD] = float(np.count_nonzero(sheared))
            totals[COPIES_KEPT] = float(np.count_nonzero(sheared & kept))
        return totals

    def _from_axes(self, columns: Columns, sieve: Sieve) -> None:
        a, b, theta = (columns.pop(role) for role in ("a", "b", "theta"))
        sieve.drop(~((a > 0) & (b >= 0)), "an axis that is not positive")
        name = self.columns["theta"].lower()
        if "world" in name:  # from east, towards north
            theta = 180 - theta
        elif not self.plane and "image" not in name:  # from north, towards east
            theta = 90 + theta
        with np.errstate(all="ignore"):
            shape = (a - b) / (a + b) * np.exp(2j * np.radians(theta))
        columns["e1"], columns["e2"] = shape.real.copy(), shape.imag.copy()

    def _sieve_shapes(self, columns: Columns, sieve: Sieve) -> tuple[str, ...]:
        e1, e2, limit = columns["e1"], columns["e2"], self.max_ellipticity
        with np.errstate(over="ignore"):
            squared = e1 * e1
            squared += e2 * e2
        sieve.drop(squared >= limit * limit, f"|e| of {limit:g} or more")
        sieve.drop(squared == 0, ZERO_SHAPE)
        clipped = np.count_nonzero((squared == 1) & sieve.kept)
        if clipped <= max(10, len(e1) // 200):
            return ()
        text = (
            "many galaxies have |e| of exactly 1, which marks a failed measurement. "
            "Drop them with --set input.max_ellipticity=1"
        )
        return (remark(self.url, text),)

    def _on_sphere(self, ra: np.ndarray, dec: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ra_low, ra_high, dec_low, dec_high = ra.min(), ra.max(), dec.min(), dec.max()
        # Fields that straddle RA 0 are written with RA below 0 or above 360.
        for role, low, high, least, most in (
            ("dec", dec_low, dec_high, -90, 90),
            ("ra", ra_low, ra_high, -360, 540),
        ):
            if low < least - _ROUNDING or high > most + _ROUNDING:
                raise problem(
                    self.url,
                    f'column "{self.columns.get(role, role)}" reaches '
                    f"{low if low < least else high:g}°, "
                    f"but {role} must lie between {least} and {most}. Are columns swapped, or in "
                    f"another unit?\nSet input.columns.{role} or input.ra_unit, or cut such rows "
                    "with input.select.",
                )
        if ra_low < 0 or ra_high >= 360:
            ra = np.mod(ra, 360.0)
            ra[ra == 360] = 0  # where a tiny negative angle rounded up
        if dec_low < -90 or dec_high > 90:
            dec = np.clip(dec, -90, 90)
        return ra, dec


def _spare_real_ra(ra: np.ndarray) -> np.ndarray:
    """RA for the sentinel test: −99 is a real position where other galaxies lie around it."""
    if not ra.size or ra.min() > -99:
        return ra
    around = (ra > -110) & (ra < -90)
    return np.where(around, 0.0, ra) if np.unique(ra[around]).size > 1 else ra
