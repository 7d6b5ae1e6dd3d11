"""Describing catalogues, and catching what their first rows show to be wrong."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from massdist.errors import redact
from massdist.inputs.catalogue import Catalogue
from massdist.inputs.chunk import Chunk
from massdist.inputs.columns import (
    SAMPLE_ROWS,
    choose_columns,
    stated_unit,
    unused_column_warnings,
)
from massdist.inputs.files import problem, reading, remark
from massdist.inputs.formats.base import Table
from massdist.inputs.names import find
from massdist.inputs.settings import InputSettings
from massdist.inputs.surveys import preset_warnings


def describe_catalogues(tables: list[Table], settings: InputSettings) -> list[Catalogue]:
    catalogues, samples = [], []
    for table in tables:
        with reading(table.url):
            catalogue = _describe(table, settings)
            chunk = catalogue.sample()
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
    stated = None if settings.ra_unit else stated_unit(table, columns["dec"])
    dec_unit = "rad" if (stated or ra_unit) == "rad" else "deg"
    select = sorted(
        (find(table.url, table.names, name, "input.select.COLUMN"), low, high)
        for name, (low, high) in settings.select.items()
    )
    return Catalogue(
        table,
        columns,
        (ra_unit, dec_unit),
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
