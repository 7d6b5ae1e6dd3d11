"""Galaxy catalogues, streamed as chunks of clean rows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from massdist.inputs.chunk import Chunk, Sieve
from massdist.inputs.columns import (
    sample,
)
from massdist.inputs.files import problem, reading, remark
from massdist.inputs.formats.base import Block, Table
from massdist.inputs.numbers import NotNumericError, as_floats
from massdist.inputs.surveys import AVERAGED_ROLES, weighted_totals

_DEGREES = {"deg": 1.0, "hour": 15.0, "rad": 180 / math.pi}
_ROUNDING = 1e-4  # degrees: a pole in float32 radians lies this little beyond 90


@dataclass(frozen=True)
class Catalogue:
    """One file of galaxies. The repr holds all that decides which rows are read."""

    table: Table
    columns: dict[str, str]
    units: tuple[str, str]  # of RA and Dec
    select: tuple[tuple[str, float, float], ...]
    max_ellipticity: float
    warnings: tuple[str, ...] = field(default=(), repr=False)

    @property
    def url(self) -> str:
        return self.table.url

    @property
    def urls(self) -> tuple[str, ...]:
        return (self.url,)

    @property
    def kind(self) -> Literal["shear", "convergence"]:
        return "shear" if "e1" in self.columns else "convergence"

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
        with reading(self.url):
            rows_before = 0
            for block in self.table.read(self._names(), part):
                yield self._clean(block, rows_before)
                rows_before += len(block[self.columns["ra"]])

    def sample(self) -> Chunk:
        """The first few thousand rows."""
        with reading(self.url):
            return self._clean(sample(self.table, self._names()), 0)

    def _names(self) -> list[str]:
        return list(dict.fromkeys([*self.columns.values(), *(cut[0] for cut in self.select)]))

    def _floats(self, block: Block, name: str, rows_before: int) -> np.ndarray:
        """A column as numbers; positions in degrees."""
        scale, sexagesimal = 1.0, None
        if name == self.columns["ra"]:
            scale, sexagesimal = _DEGREES[self.units[0]], 15.0
        elif name == self.columns["dec"]:
            scale, sexagesimal = _DEGREES[self.units[1]], 1.0
        try:
            values = as_floats(
                block[name], decimal=self.table.decimal, scale=scale, sexagesimal=sexagesimal
            )
        except NotNumericError as error:
            where = f" in row {rows_before + error.row + 1}" if self.parts == 1 else ""
            raise problem(
                self.url,
                f'column "{name}" holds {str(error.value)[:60]!r}{where}, which is not a number '
                f'with "{self.table.decimal}" as its decimal mark.\n'
                "Mend the value, or choose another column in input.columns or input.select.",
            ) from None
        if values.ndim != 1:
            raise problem(self.url, f'column "{name}" does not hold one number per row.')
        if scale != 1:
            # Sentinels are in the file's unit, and no real angle in hours or radians is so low.
            values = np.where(values <= -99 * scale * (1 - 1e-6), -9999.0, values)
        return values

    def _clean(self, block: Block, rows_before: int) -> Chunk:
        values = {name: self._floats(block, name, rows_before) for name in self._names()}
        columns = {role: values[name] for role, name in self.columns.items()}
        sieve = Sieve(len(columns["ra"]))
        for role, column in columns.items():
            sieve.drop_missing(_spare_real_ra(column) if role == "ra" else column)
        if "weight" in columns:
            sieve.drop(columns["weight"] <= 0, "zero or negative weight")
        for name, low, high in self.select:
            inside = (values[name] >= low) & (values[name] <= high)
            sieve.drop(~inside, f"{name} outside [{low:g}, {high:g}]")
        warnings = self._sieve_shapes(columns, sieve) if self.kind == "shear" else ()
        columns = sieve.apply(columns)
        if len(columns["ra"]):
            columns["ra"], columns["dec"] = self._on_sphere(columns["ra"], columns["dec"])
        if "weight" not in columns:
            columns["weight"] = np.ones(len(columns["ra"]))
        totals = weighted_totals(columns)
        needed = {role: column for role, column in columns.items() if role not in AVERAGED_ROLES}
        return Chunk(needed, sieve.dropped, totals, warnings)

    def _sieve_shapes(self, columns: dict[str, np.ndarray], sieve: Sieve) -> tuple[str, ...]:
        e1, e2, limit = columns["e1"], columns["e2"], self.max_ellipticity
        with np.errstate(over="ignore"):
            squared = e1 * e1
            squared += e2 * e2
        sieve.drop(squared >= limit * limit, f"|e| of {limit:g} or more")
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
                    f'column "{self.columns[role]}" reaches {low if low < least else high:g}°, '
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
