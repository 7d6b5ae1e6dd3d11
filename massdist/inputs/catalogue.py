"""Galaxy catalogues, streamed as chunks of clean rows."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from massdist.inputs.bins import Binning, named_for
from massdist.inputs.chunk import Chunk, Sieve
from massdist.inputs.columns import sample
from massdist.inputs.cuts import Cut
from massdist.inputs.files import problem, reading, remark
from massdist.inputs.formats.base import Block, Table
from massdist.inputs.health import ZERO_SHAPE, suspect_rows
from massdist.inputs.numbers import NotNumericError, as_floats, as_text
from massdist.inputs.settings import Role
from massdist.inputs.surveys import AVERAGED_ROLES, STEPS, weighted_totals
from massdist.sky.grids import Plane

_ROUNDING = 1e-4  # degrees: a pole in float32 radians lies this little beyond 90
UNSHEARED = ("noshear", "ns")


def checked_role(number: int) -> str:
    """The role of a column of `checks.columns`."""
    return f"check {number}"


@dataclass(frozen=True)
class Catalogue:
    """One table of galaxies. The repr holds all that decides which rows are read."""

    table: Table
    columns: dict[str, str]
    degrees: dict[str, float]  # in the unit of each column that is an angle
    select: tuple[Cut, ...]
    max_ellipticity: float
    distortion: bool = False
    plane: Plane | None = None  # for x and y
    row_list: str | None = None
    watched: tuple[str, ...] = ()  # flags that no cut uses
    step_column: str | None = None  # of metadetection
    sheared: bool = False  # whether to measure the response, from steps or from columns like e1_1p
    binning: Binning | None = None
    warnings: tuple[str, ...] = field(default=(), repr=False)

    @property
    def url(self) -> str:
        return self.table.url

    @property
    def urls(self) -> tuple[str, ...]:
        return self.url, *self.table.linked, *filter(None, [self.row_list])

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
        steps = {step: self.at_step(step) for step in STEPS if self.sheared}
        names = dict.fromkeys(name for each in (self, *steps.values()) for name in each._names())
        with reading(self.url):
            first = self.table.first_row(part)
            for block in self.table.read(list(names), part):
                chunk = self._clean(block, first)
                for step, version in steps.items():
                    for key, total in version._clean(block, first).totals.items():
                        if (name := key.rpartition("|")[2]) in ("weight", f"e{step[0]}"):
                            chunk.totals[f"{key.removesuffix(name)}{name.rstrip('12')} {step}"] = (
                                total
                            )
                yield chunk
                first += len(next(iter(block.values())))

    def sample(self) -> Chunk:
        """The first few thousand rows."""
        with reading(self.url):
            return self._clean(sample(self.table, self._names()), 0)

    def at_step(self, step: str) -> "Catalogue":
        """The same sample, as it was measured and cut with that shear applied."""

        def sheared(name: str) -> str:
            name = name.removesuffix("_noshear")
            base, bracket, index = name.partition("[")
            found = (f"{base}_{step}{bracket}{index}", name, f"{name}_noshear")
            return next(each for each in found if each in self.table.names)

        cuts = [
            replace(cut, choices=(step,))
            if cut.column == self.step_column
            else replace(cut, column=sheared(cut.column))
            for cut in self.select
        ]
        columns = {role: sheared(name) for role, name in self.columns.items()}
        return replace(self, columns=columns, select=tuple(cuts), watched=())

    def _names(self) -> list[str]:
        cuts = (cut.column for cut in self.select)
        return list(
            dict.fromkeys(
                [*self.columns.values(), *cuts, *self.watched, *filter(None, [self.step_column])]
            )
        )

    def _floats(self, block: Block, name: str, rows_before: int) -> np.ndarray:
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

    def _passes(self, cut: Cut, block: Block, rows_before: int) -> np.ndarray:
        if cut.is_text:
            found = pc.is_in(as_text(block[cut.column]), pa.array(cut.choices))
            return found.to_numpy(zero_copy_only=False)
        values = self._floats(block, cut.column, rows_before)
        if not cut.choices:
            return (values >= cut.low) & (values <= cut.high)
        # The column may have been saved in single precision.
        exact = np.array(cut.choices, float)
        return np.isin(values, np.append(exact, exact[exact % 1 > 0].astype("f4")))

    def _clean(self, block: Block, rows_before: int) -> Chunk:
        columns = {
            role: self._floats(block, name, rows_before) for role, name in self.columns.items()
        }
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
        totals = weighted_totals(columns, squares=self.distortion)
        for label, rows_in in self.binning.members(columns["z"]).items() if self.binning else ():
            own = {role: column[rows_in] for role, column in columns.items()}
            totals |= named_for(label, weighted_totals(own, squares=self.distortion))
        needed = {role: column for role, column in columns.items() if role not in AVERAGED_ROLES}
        return Chunk(needed, sieve.dropped, totals | suspects, warnings)

    def _suspects(self, block: Block, kept: np.ndarray) -> dict[str, float]:
        """The kept rows that are flagged, or that are a sheared copy of another."""
        counts = {
            f"flagged {name}": np.count_nonzero(
                kept & (np.abs(as_floats(block[name], decimal=self.table.decimal)) > 0)
            )
            for name in self.watched
        }
        if self.step_column:
            counts["sheared"] = np.count_nonzero(
                kept & self._passes(Cut(self.step_column, STEPS), block, 0)
            )
        return {name: float(count) for name, count in counts.items() if count}

    def _from_axes(self, columns: dict[str, np.ndarray], sieve: Sieve) -> None:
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

    def _sieve_shapes(self, columns: dict[str, np.ndarray], sieve: Sieve) -> tuple[str, ...]:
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
