"""Describing catalogues, and catching what their first rows show to be wrong."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from massdist.errors import InputError, redact
from massdist.inputs.catalogues.bins import Binning
from massdist.inputs.catalogues.catalogue import Catalogue, checked_role
from massdist.inputs.catalogues.columns import choose_columns, stated_unit
from massdist.inputs.catalogues.copies import find_copies
from massdist.inputs.catalogues.cuts import Cut
from massdist.inputs.catalogues.flags import find_flags
from massdist.inputs.catalogues.steps import (
    Neighbours,
    step_column_of,
    steps_of_files,
    with_plain_steps,
)
from massdist.inputs.catalogues.surveys import preset_cut, preset_warnings
from massdist.inputs.catalogues.unused import unused_column_warnings
from massdist.inputs.chunk import Chunk
from massdist.inputs.files import problem, reading, remark
from massdist.inputs.formats.base import SAMPLE_ROWS, FileTable, sample
from massdist.inputs.formats.columns import with_all_columns
from massdist.inputs.formats.numbers import as_floats
from massdist.inputs.names import ANGLES, among, find, simplify
from massdist.inputs.settings import InputSettings
from massdist.sky.grids import Plane

_ANGULAR = ("ra", "dec", "x", "y", "theta")


def describe_catalogues(
    tables: list[tuple[FileTable, list[FileTable]]], settings: InputSettings
) -> list[Catalogue]:
    """Each table comes with all those of its file, among which its sheared copies may be."""
    catalogues: list[Catalogue] = []
    samples = []
    if settings.row_list and len(tables) > 1:
        raise problem(settings.row_list, "numbers the rows of one table, but there are several.")
    steps = steps_of_files([table.url for table, _ in tables])
    neighbours = Neighbours()
    for table, others in tables:
        with reading(table.url):
            plane = catalogues[0].plane if catalogues else None
            whole = with_all_columns(table, steps.get(table.url))
            catalogue = _describe(whole, others, neighbours, settings, plane)
            chunk = catalogue.sample()
        catalogues.append(catalogue)
        samples.append(_Sample.of(chunk))
    _check_alike(catalogues)
    first = catalogues[0]
    if not any(found.kept for found in samples):
        _check_not_empty(catalogues)
    shared = preset_warnings(settings, first.table.names) + _unit_warnings(first, samples, settings)
    shared += _mixed_copies_warnings(catalogues)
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


def _degrees(
    table: FileTable, columns: dict[str, str], settings: InputSettings
) -> dict[str, float]:
    """In the unit of each column that is an angle."""
    stated = {role: stated_unit(table, columns[role]) for role in _ANGULAR if role in columns}
    if "x" in columns:
        pixel = settings.pixel_arcmin and settings.pixel_arcmin / 60
        if not (scale := stated["x"] or pixel):
            raise problem(
                table.url,
                f'has "{columns["x"]}" and "{columns["y"]}" in no angular unit. Give the '
                "arcminutes in one of their units with --set input.pixel_arcmin=...",
            )
        stated |= {"x": scale, "y": stated["y"] or scale}
    else:
        given = ANGLES[settings.ra_unit] if settings.ra_unit else None
        ra = given or stated["ra"] or 1.0
        dec = (None if given else stated["dec"]) or (1.0 if ra == ANGLES["hour"] else ra)
        stated |= {"ra": ra, "dec": dec}
    return {columns[role]: degrees or 1.0 for role, degrees in stated.items()}


def _cuts(table: FileTable, settings: InputSettings) -> list[Cut]:
    cuts = {
        name: Cut(name, (True,))
        for name in among(table.names, [simplify(preset_cut(settings) or "")])
        if name
    }
    for wanted, value in settings.select.items():
        name = find(table.url, table.names, wanted, "input.select.COLUMN")
        cuts[name] = Cut.of(name, value)
    return [cuts[name] for name in sorted(cuts)]


def _describe(
    table: FileTable,
    others: list[FileTable],
    neighbours: Neighbours,
    settings: InputSettings,
    plane: Plane | None,
) -> Catalogue:
    columns, given = choose_columns(table, settings), _cuts(table, settings)
    step_column = step_column_of(table, given)
    cuts = with_plain_steps(given, step_column)
    found = Catalogue(
        table=table,
        columns=columns,
        degrees=_degrees(table, columns, settings),
        select=cuts,
        max_ellipticity=settings.max_ellipticity,
        distortion=settings.shape == "distortion" and "kappa" not in columns,
        plane=plane,
        row_list=settings.row_list,
        flags=find_flags(table, columns.get("e1", ""), {cut.column for cut in cuts}),
        copies=find_copies(
            table=table,
            others=others,
            neighbours=neighbours,
            columns=columns,
            cuts=cuts,
            step_column=step_column,
            settings=settings,
        ),
    )
    if "x" in columns and plane is None:
        block = sample(table, [columns["x"], columns["y"]])
        scale = found.degrees[columns["x"]]
        x, y = (float(np.nanmedian(as_floats(v, decimal=table.decimal))) for v in block.values())
        found = replace(found, plane=Plane(scale * x, found.degrees[columns["y"]] * y, scale))
    return replace(found, warnings=tuple(unused_column_warnings(found, settings)))


def _not_point_estimates(catalogue: Catalogue, column: str) -> InputError:
    return problem(
        catalogue.url,
        f'"{column}" holds several numbers for each galaxy, as a probability distribution does.\n'
        "Bins need a point estimate of the redshift, such as its mean or mode, or a bin's number. "
        "Name such a column with --set redshift.column=...",
    )


def with_redshifts(catalogue: Catalogue, wanted: str) -> Catalogue:
    """With that column read as `z`."""
    table = catalogue.table
    is_one_column = wanted in table.names and wanted not in table.vectors
    if not is_one_column and (vectors := among(table.vectors, [simplify(wanted)])):
        raise _not_point_estimates(catalogue, vectors[0])
    column = find(catalogue.url, table.names, wanted, "redshift.column")
    return replace(catalogue, columns=catalogue.columns | {"z": column})


def with_binning(catalogue: Catalogue, binning: Binning) -> Catalogue:
    found = replace(with_redshifts(catalogue, binning.column), binning=binning)
    found.sample()  # which refuses a column of too many values
    return found


def with_checked(catalogue: Catalogue, names: tuple[str, ...]) -> Catalogue:
    """With the columns of `checks.columns`."""
    columns = {
        checked_role(number): find(catalogue.url, catalogue.table.names, name, "checks.columns")
        for number, name in enumerate(names)
    }
    shapes = {catalogue.columns.get(role) for role in ("e1", "e2")}
    if circular := shapes & set(columns.values()):
        raise problem(
            catalogue.url, f'"{circular.pop()}" is the shape itself. Remove it from checks.columns.'
        )
    found = replace(catalogue, columns=catalogue.columns | columns)
    found.sample()  # which refuses a column that is not of numbers
    return found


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


def _mixed_copies_warnings(catalogues: list[Catalogue]) -> tuple[str, ...]:
    lacking = [each for each in catalogues if not each.copies.steps]
    if len(lacking) in (0, len(catalogues)):
        return ()
    text = (
        "has no sheared copies that can be used, and gets the response of the files that do. "
        "If its shapes are calibrated already, run it apart from them."
    )
    return (remark(lacking[0].url, text),)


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
    stated = (
        catalogue.plane or settings.ra_unit or stated_unit(catalogue.table, catalogue.columns["ra"])
    )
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
