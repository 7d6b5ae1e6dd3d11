"""Any table of objects with RA and Dec, to be drawn over the maps, matched or weighed."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from massdist.inputs.catalogues.columns import stated_unit
from massdist.inputs.contents import choose_table, contents
from massdist.inputs.files import problem, reading
from massdist.inputs.formats.base import FileTable, RowBlock, sample
from massdist.inputs.formats.numbers import Column, NotNumericError, as_floats, as_text
from massdist.inputs.formats.split_angles import with_whole_angles
from massdist.inputs.formats.text import TextTable, opening_comments
from massdist.inputs.names import USUAL, among, listing, simplify, words
from massdist.inputs.settings import InputSettings
from massdist.physics.cosmology import HIGHEST_REDSHIFT, is_redshift

MOST_OBJECTS = 1_000_000
# The first that a table has is taken. A cluster's own is seldom missing, as a spectrum's may be.
_REDSHIFTS = words(
    "redshift z zcl zcluster zclus zlens zl zgroup zgrp zhalo zlambda zbest bestz zspec specz zsp "
    "zphot photoz zph"
)
_LEGEND = re.compile(r"(?i)col(?:umn)?\.?\s*\(?(\d{1,3})\)?\s*[:=.]?\s+(.*)")
_DOUBT = re.compile("err|uncertain|sigma|flag|source")
_ROLES = {
    "ra": USUAL["ra"],
    "dec": USUAL["dec"],
    "name": frozenset({"name", "id", "mainid", "object", "objid", "cluster", "group", "number"}),
    "z": frozenset(_REDSHIFTS),
}


@dataclass(frozen=True, eq=False)
class Positions:
    """In degrees, with NaN for a missing `z`. `account` tells the user what was read."""

    ra: np.ndarray
    dec: np.ndarray
    names: np.ndarray
    z: np.ndarray
    account: str

    def rows(self, chosen: np.ndarray) -> "Positions":
        """Some of them, by a mask or by their numbers."""
        arrays = ("ra", "dec", "names", "z")
        return replace(self, **{name: getattr(self, name)[chosen] for name in arrays})


def _by_comment(table: TextTable) -> dict[str, str]:
    """A journal's header has fewer names than columns where values are followed by errors.

    It is trusted only as far as a name, RA and Dec, and only if both are given to many places.
    """
    for line in reversed(opening_comments(table)):
        header = [simplify(word) for word in line.split()]
        for roles in (("ra", "dec"), ("name", "ra", "dec")):
            if len(table.names) > len(roles) <= len(header) and all(
                word in _ROLES[role] for word, role in zip(header, roles, strict=False)
            ):
                found = dict(zip(roles, table.names, strict=False))
                return found if _precise(table, [found["ra"], found["dec"]]) else {}
    return {}


def _precise(table: TextTable, names: list[str]) -> bool:
    """Unlike a position's error, or its first sexagesimal field."""
    texts = (as_text(values).to_pylist() for values in sample(table, names).values())
    return all(any(re.search(r"[1-9]\d*([.,]\d{3}|:)", t or "") for t in own) for own in texts)


def _by_legend(table: TextTable) -> dict[str, str]:
    """From comments such as "column 3: RA [deg]", one for each column."""
    legend = {
        table.names[int(match[1]) - 1]: words(match[2])
        for match in map(_LEGEND.match, opening_comments(table))
        if match and 0 < int(match[1]) <= len(table.names)
    }
    found = {}
    for name, said in legend.items():
        if any(map(_DOUBT.match, said)):
            continue
        for role, usual in _ROLES.items():
            # Only a redshift is described at length, as in "cluster photometric redshift".
            spellings = said if role == "z" else ["".join(said), *said[:1]]
            if usual.intersection(spellings) and (role not in found or said == ["name"]):
                found[role] = name
    return found


def _columns(table: FileTable) -> dict[str, str]:
    found = {role: names[0] for role in _ROLES if (names := among(table.names, _ROLES[role]))}
    if redshifts := among(table.names, _ROLES["z"]):
        found["z"] = min(redshifts, key=lambda name: _REDSHIFTS.index(simplify(name)))
    if "ra" not in found and isinstance(table, TextTable):
        found = _by_legend(table) or _by_comment(table)
    if not {"ra", "dec"} <= found.keys():
        raise problem(table.url, f"has {listing(table.names)}. Name two of its columns RA and Dec.")
    return found


def _redshifts(column: Column, decimal: str) -> np.ndarray:
    """NaN where there is none. Tables mark that in many ways, and with words too."""
    try:
        z = as_floats(column, decimal=decimal)
    except NotNumericError:
        texts = as_text(column)
        numeric = pc.match_substring_regex(texts, rf"^[-+]?\d*[{decimal}]?\d+([eE][-+]?\d+)?$")
        z = as_floats(pc.if_else(numeric, texts, None), decimal=decimal)
    return np.where(is_redshift(z), z, np.nan) if z.ndim == 1 else np.full(len(z), np.nan)


def _objects(table: FileTable, columns: dict[str, str], block: RowBlock) -> list[np.ndarray]:
    """RA, Dec, names and redshifts."""
    first = stated_unit(table, columns["ra"]) or 1.0
    units = {
        "ra": first,
        "dec": stated_unit(table, columns["dec"]) or (1.0 if first == 15 else first),
    }
    try:
        ra, dec = (
            as_floats(block[columns[r]], decimal=table.decimal, scale=units[r], sexagesimal=s)
            for r, s in (("ra", 15.0), ("dec", 1.0))
        )
    except NotNumericError as error:
        raise problem(
            table.url, f"has {str(error.value)[:60]!r} for a position. Mend it."
        ) from None
    names, z = [""] * len(ra), np.full(len(ra), np.nan)
    if "name" in columns:
        names = as_text(block[columns["name"]]).fill_null("").to_pylist()
    if "z" in columns:
        z = _redshifts(block[columns["z"]], table.decimal)
    return [ra, dec, np.array(names, object), z]


def read_positions(url: str) -> Positions:
    table = with_whole_angles(choose_table(contents(url, InputSettings()), InputSettings(), None))
    columns, parts = _columns(table), [[np.empty(0), np.empty(0), np.empty(0, object), np.empty(0)]]
    with reading(url):
        for block in (b for n in range(table.parts) for b in table.read(list(columns.values()), n)):
            parts.append(_objects(table, columns, block))
            if sum(len(part[0]) for part in parts) > MOST_OBJECTS:
                raise problem(url, f"has over {MOST_OBJECTS:,} objects. Give a part of it.")
    ra, dec, names, z = map(np.concatenate, zip(*parts, strict=True))
    if not (placed := (np.abs(ra) <= 540) & (np.abs(dec) <= 90)).any():
        raise problem(url, "has no object with a position. Are RA and Dec swapped?")
    account = f"{placed.sum():,} object{'s' * int(placed.sum() > 1)}"
    account += f", with RA in {columns['ra']} and Dec in {columns['dec']}"
    if "z" in columns:
        account += f", and redshifts in {columns['z']}"
        if lacking := np.isnan(z[placed]).sum():
            account += f" ({lacking:,} blank, or not between 0 and {HIGHEST_REDSHIFT:g})"
    account += f"; {(~placed).sum():,} more have no valid position" * (not placed.all())
    return Positions(ra % 360, dec, names, z, account).rows(placed)
