"""n(z) files, as surveys publish them: text, CosmoSIS's FITS tables, and SACC's tracers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from massdist.inputs.contents import contents
from massdist.inputs.files import expand, problem, reading
from massdist.inputs.formats.base import FileTable
from massdist.inputs.formats.numbers import NotNumericError, as_floats
from massdist.inputs.formats.text import TextTable, opening_comments
from massdist.inputs.names import among, listing, simplify
from massdist.inputs.settings import InputSettings
from massdist.physics.cosmology import HIGHEST_REDSHIFT, Floats
from massdist.physics.redshifts import RedshiftDistribution

MOST_ROWS = 20_000
MOST_NEGATIVE = 0.05  # of the whole: clustering redshifts dip below zero here and there
_MIDDLES = {"z", "zmid", "redshift", "zcentre", "zcenter", "zs", "zsource", "zmean", "bincentre"}
_STARTS = {"zlow", "zlo", "zmin", "zstart", "binstart", "zleft"}
_ENDS = {"zhigh", "zhi", "zmax", "zend", "binend", "zright"}
_SAYS_START = re.compile(r"(?i)\b(bin|z)[ _]?(start|low|min)\b|(lower|left) (bin )?edge")
_NOT_A_DENSITY = re.compile(r"err|sig|std|cov")
_TRACER = re.compile(r"(?i)^tracer[:/](nz:)?")


@dataclass(frozen=True)
class GivenRedshifts:
    """One n(z) for each bin, in order, and the files that they came from."""

    distributions: tuple[RedshiftDistribution, ...]
    urls: tuple[str, ...] = ()


def _in_natural_order(text: str) -> list[str | float]:
    """So that z2 comes before z10, and z0.43 before z0.9."""
    parts = re.split(r"(\d+(?:\.\d+)?)", text)
    return [float(part) if place % 2 else part for place, part in enumerate(parts)]


def _family(table: FileTable) -> str:
    """What a user calls it. SACC has a table for each bin, and those of a sample share a stem."""
    if _TRACER.match(table.label):
        return _TRACER.sub("", table.label).rstrip("0123456789").rstrip("_-") or "tracers"
    return table.label


def _are_lenses(table: FileTable) -> bool:
    return table.header.get("SACCQTTY") == "galaxy_density" or bool(
        re.search("(?i)(?<![a-z])lens(es)?(?![a-z])", table.label)
    )


def _chosen_tables(url: str, wanted: str | None) -> list[FileTable]:
    tables = contents(url, InputSettings()).tables
    if len(tables) > 1:
        tables = [table for table in tables if among(table.names, _MIDDLES | _STARTS)]
    if not tables:
        raise problem(
            url, "holds no table of n(z). Give one with a column z, and one for each bin."
        )
    families = list(dict.fromkeys(map(_family, tables)))
    if wanted is None:
        chosen = [table for table in tables if not _are_lenses(table)] or tables
    else:
        names = [(table, {_family(table), _TRACER.sub("", table.label)}) for table in tables]
        chosen = [table for table, own in names if wanted.lower() in map(str.lower, own)]
    if len(set(map(_family, chosen))) != 1:
        cause = "holds several n(z)" if chosen else f'has no n(z) called "{wanted}"; it holds'
        raise problem(
            url, f"{cause}: {listing(families)}.\nChoose one with --set redshift.table=..."
        )
    return sorted(chosen, key=lambda table: _in_natural_order(table.label))


def _numbers(table: FileTable) -> dict[str, Floats]:
    names = [name for name in table.names if not _NOT_A_DENSITY.search(simplify(name))]
    blocks, rows = [], 0
    with reading(table.url):
        for block in (b for n in range(table.parts) for b in table.read(names, n, MOST_ROWS + 1)):
            try:
                blocks.append([as_floats(block[name], decimal=table.decimal) for name in names])
            except NotNumericError as error:
                raise problem(
                    table.url, f"has {str(error.value)[:60]!r} in its n(z). Mend it."
                ) from None
            if (rows := rows + len(blocks[-1][0])) > MOST_ROWS:
                raise problem(
                    table.url,
                    f"has over {MOST_ROWS:,} rows, too many for an n(z). If it lists galaxies, "
                    "make a histogram of them, or use redshift.column.",
                )
    if len(names) < 2 or rows < 3:
        raise problem(
            table.url, "is not an n(z). Give three rows or more, of z and each bin's density."
        )
    columns = np.concatenate(blocks, axis=1)
    if columns.ndim != 2 or not np.isfinite(columns).all():
        raise problem(table.url, "has a value missing from its n(z). Fill it in.")
    # The rows' own numbers, which pandas writes unasked, would pass for a density.
    counting = (np.abs(np.diff(columns[0])) == 1).all() and among(names[1:], _MIDDLES | _STARTS)
    return dict(list(zip(names, columns, strict=True))[bool(counting) :])


def _redshift_columns(table: FileTable, columns: dict[str, Floats]) -> dict[str, str]:
    """Those that hold the middle, the start and the end of each step in z."""
    usual = {"middle": _MIDDLES, "start": _STARTS, "end": _ENDS}
    named = {role: found[0] for role in usual if (found := among(columns, usual[role]))}
    if named.keys() - {"end"}:
        return named
    first, *rest = columns
    ends = [n for n in rest[:2] if np.allclose(columns[n][:-1], columns[first][1:], atol=1e-4)]
    if ends:
        middle = {"middle": rest[0]} if ends[0] != rest[0] else {}
        return {"start": first, "end": ends[0]} | middle
    comments = opening_comments(table) if isinstance(table, TextTable) else []
    return {"start" if any(map(_SAYS_START.search, comments)) else "middle": first}


def _in_order_of_bins(names: list[str]) -> list[str]:
    """Names such as bin1 and bin2 say which is which, wherever they stand."""
    numbered = len({re.sub(r"\d+", "0", name, count=1) for name in names}) == 1
    return sorted(names, key=_in_natural_order) if numbered else names


def _distributions(table: FileTable) -> list[RedshiftDistribution]:
    columns = _numbers(table)
    roles = {role: columns.pop(name) for role, name in _redshift_columns(table, columns).items()}
    order = np.argsort(z := roles.get("middle", roles.get("start", np.empty(0))))
    if "middle" in roles:
        z = z[order]
    elif "end" in roles:
        z = (z + roles["end"])[order] / 2
    else:
        z = z[order] + np.gradient(z[order]) / 2
    if not (
        columns and (np.diff(z) > 0).all() and z[0] > -0.5 and 0 < z[-1] <= 2 * HIGHEST_REDSHIFT
    ):
        raise problem(
            table.url,
            "is not an n(z). Its first column must hold distinct redshifts, and each of the others "
            "one bin's density.",
        )
    found = []
    for name in _in_order_of_bins(list(columns)):
        density = columns[name]
        kept = np.where(z > 0, np.maximum(density[order], 0), 0)
        if not -np.minimum(density, 0).sum() < MOST_NEGATIVE * kept.sum():
            raise problem(table.url, f'its n(z) "{name}" is zero or negative. Check its values.')
        found.append(RedshiftDistribution.of_density(z, kept))
    return found


def read_redshifts(given: Sequence[str | float], table: str | None) -> GivenRedshifts:
    """Each of `given` is a redshift, a file or a glob. `table` chooses among a file's n(z)."""
    distributions, urls = list[RedshiftDistribution](), list[str]()
    for entry in given:
        if not isinstance(entry, str):
            distributions.append(RedshiftDistribution.at(entry))
            continue
        for url in sorted(expand(entry), key=_in_natural_order):
            urls.append(url)
            distributions += [d for own in _chosen_tables(url, table) for d in _distributions(own)]
    return GivenRedshifts(tuple(distributions), tuple(urls))
