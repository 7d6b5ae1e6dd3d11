"""Any table of objects with RA and Dec, to be drawn over the maps."""

import re
from dataclasses import dataclass

import numpy as np

from massdist.inputs.catalogues.columns import stated_unit
from massdist.inputs.contents import choose_table, contents
from massdist.inputs.files import open_file, problem, reading
from massdist.inputs.formats.base import FileTable, sample
from massdist.inputs.formats.numbers import NotNumericError, as_floats, as_text
from massdist.inputs.formats.split_angles import with_whole_angles
from massdist.inputs.formats.text import TextTable
from massdist.inputs.formats.text_layout import COMMENT_MARKS
from massdist.inputs.names import USUAL, among, listing, simplify
from massdist.inputs.settings import InputSettings

MOST_OBJECTS = 1_000_000
_ROLES = {
    "ra": USUAL["ra"],
    "dec": USUAL["dec"],
    "name": frozenset({"name", "id", "mainid", "object", "objid", "cluster", "group", "number"}),
}


@dataclass(frozen=True, eq=False)
class Positions:
    """In degrees. `account` says what was read, for the user to check."""

    ra: np.ndarray
    dec: np.ndarray
    names: np.ndarray
    account: str


def _by_comment(table: TextTable) -> dict[str, str]:
    """A journal's header has fewer names than columns where values are followed by errors.

    It is trusted only as far as a name, RA and Dec, and only if both are given to many places.
    """
    with open_file(table.url) as file:
        lines = file.read(2**16).decode(table.encoding, "replace").splitlines()[: table.skip]
    for line in reversed(lines):
        words = [simplify(word) for word in line.lstrip(f"{COMMENT_MARKS}\ufeff").split()]
        for roles in (("ra", "dec"), ("name", "ra", "dec")):
            if len(table.names) > len(roles) <= len(words) and all(
                word in _ROLES[role] for word, role in zip(words, roles, strict=False)
            ):
                found = dict(zip(roles, table.names, strict=False))
                return found if _precise(table, [found["ra"], found["dec"]]) else {}
    return {}


def _precise(table: TextTable, names: list[str]) -> bool:
    """Unlike a position's error, or its first sexagesimal field."""
    texts = (as_text(values).to_pylist() for values in sample(table, names).values())
    return all(any(re.search(r"[1-9]\d*([.,]\d{3}|:)", t or "") for t in own) for own in texts)


def _columns(table: FileTable) -> dict[str, str]:
    found = {role: names[0] for role in _ROLES if (names := among(table.names, _ROLES[role]))}
    if "ra" not in found and isinstance(table, TextTable):
        found = _by_comment(table)
    if not {"ra", "dec"} <= found.keys():
        raise problem(table.url, f"has {listing(table.names)}. Name two of its columns RA and Dec.")
    return found


def read_positions(url: str) -> Positions:
    table = with_whole_angles(choose_table(contents(url, InputSettings()), InputSettings(), None))
    columns, parts = _columns(table), [(np.empty(0), np.empty(0), np.empty(0, object))]
    first = stated_unit(table, columns["ra"]) or 1.0
    units = {
        "ra": first,
        "dec": stated_unit(table, columns["dec"]) or (1.0 if first == 15 else first),
    }
    blocks = (b for n in range(table.parts) for b in table.read(list(columns.values()), n))
    with reading(url):
        for block in blocks:
            try:
                ra, dec = (
                    as_floats(
                        block[columns[r]], decimal=table.decimal, scale=units[r], sexagesimal=s
                    )
                    for r, s in (("ra", 15.0), ("dec", 1.0))
                )
            except NotNumericError as error:
                raise problem(
                    url, f"has {str(error.value)[:60]!r} for a position. Mend it."
                ) from None
            named = as_text(block[columns["name"]]).fill_null("") if "name" in columns else None
            parts.append(
                (ra, dec, np.array(named.to_pylist() if named else [""] * len(ra), object))
            )
            if sum(len(part[0]) for part in parts) > MOST_OBJECTS:
                raise problem(url, f"has over {MOST_OBJECTS:,} objects. Give a part of it.")
    ra, dec, names = map(np.concatenate, zip(*parts, strict=True))
    if not (placed := (np.abs(ra) <= 540) & (np.abs(dec) <= 90)).any():
        raise problem(url, "has no object with a position. Are RA and Dec swapped?")
    account = f"{placed.sum():,} objects, with RA in {columns['ra']} and Dec in {columns['dec']}"
    account += f"; {(~placed).sum():,} more have no valid position" * (not placed.all())
    return Positions(ra[placed] % 360, dec[placed], names[placed], account)
