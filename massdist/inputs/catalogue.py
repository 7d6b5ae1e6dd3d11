"""Galaxy catalogues, streamed as chunks of clean rows."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from massdist.inputs.chunk import Chunk, Sieve
from massdist.inputs.columns import (
    SAMPLE_ROWS,
    choose_columns,
    sample,
    stated_unit,
    unused_column_warnings,
)
from massdist.inputs.files import problem, reading, redact, remark
from massdist.inputs.formats.base import Block, Table
from massdist.inputs.names import find
from massdist.inputs.numbers import NotNumericError, as_floats
from massdist.inputs.settings import InputSettings
from massdist.inputs.surveys import AVERAGED_ROLES, preset_warnings, weighted_totals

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


def describe_catalogues(tables: list[Table], settings: InputSettings) -> list[Catalogue]:
    catalogues, samples = [], []
    for table in tables:
        with reading(table.url):
            catalogue = _describe(table, settings)
            chunk = catalogue._clean(sample(table, catalogue._names()), 0)
        catalogues.append(catalogue)
        samples.append(_Sample.of(chunk))
    _check_alike(catalogues)
    first = catalogues[0]
    if not any(found.kept for found in samples):
        _check_not_empty(catalogues)
    shared = preset_warnings(settings) + _unit_warnings(first, samples, settings)
    return [replace(first, warnings=first.warnings + shared), *catalogues[1:]]


@dataclass(frozen=True)
class _Sample:
    kept: int
    could_be_hours: bool
    could_be_radians: bool

    @staticmethod
    def of(chunk: Chunk) -> "_Sample":
        ra, dec = chunk.columns["ra"], chunk.columns["dec"]
        in_radians = ((ra <= 2 * math.pi) | (ra >= 360 - math.pi)) & (np.abs(dec) <= math.pi / 2)
        return _Sample(len(ra), bool(np.all(ra <= 24)), bool(in_radians.all()))


def _describe(table: Table, settings: InputSettings) -> Catalogue:
    columns = choose_columns(table, settings)
    ra_unit = settings.ra_unit or stated_unit(table, columns["ra"]) or "deg"
    dec_unit = None if settings.ra_unit else stated_unit(table, columns["dec"])
    select = sorted(
        (find(table.url, table.names, name, "input.select.COLUMN"), low, high)
        for name, (low, high) in settings.select.items()
    )
    return Catalogue(
        table,
        columns,
        (ra_unit, dec_unit or ("rad" if ra_unit == "rad" else "deg")),
        tuple(select),
        settings.max_ellipticity,
        unused_column_warnings(table, columns, settings),
    )


def _check_alike(catalogues: list[Catalogue]) -> None:
    first = catalogues[0]
    for other in catalogues[1:]:
        if other.columns.keys() != first.columns.keys():
            raise problem(
                other.url,
                f"has {', '.join(other.columns)}, but {redact(first.url)} has "
                f"{', '.join(first.columns)}.\nGive files that match, or choose what to read with "
                'input.kind or --set input.columns.weight=""',
            )


def _check_not_empty(catalogues: list[Catalogue]) -> None:
    """Refuse at once if the samples were all that there is, and nothing is left of them."""
    dropped: Counter[str] = Counter()
    for catalogue in catalogues:
        if (catalogue.rows or 0) > SAMPLE_ROWS:
            return
        for number, chunk in enumerate(catalogue.read(0)):
            if number or chunk.totals["rows"]:
                return
            dropped.update(chunk.dropped)
    reasons = "; ".join(f"{count} with {reason}" for reason, count in dropped.items())
    raise problem(
        catalogues[0].url,
        f"no galaxies are left after the cuts: {reasons}.\n"
        "Check input.select, input.max_ellipticity and input.columns."
        if dropped
        else "holds no galaxies.",
    )


def _unit_warnings(
    catalogue: Catalogue, samples: list[_Sample], settings: InputSettings
) -> tuple[str, ...]:
    stated = settings.ra_unit or stated_unit(catalogue.table, catalogue.columns["ra"])
    if stated or not any(found.kept for found in samples):
        return ()
    if all(found.could_be_radians for found in samples):
        doubt = "radians (--set input.ra_unit=rad)"
    elif all(found.could_be_hours for found in samples):
        doubt = "hours (--set input.ra_unit=hour)"
    else:
        return ()
    text = f"RA is read as degrees, but its range also fits {doubt}. input.ra_unit=deg confirms it."
    return (remark(catalogue.url, text),)
