"""Which column of a catalogue plays which role."""

from contextlib import closing
from typing import Any, cast

import numpy as np

from massdist.inputs.files import problem, remark
from massdist.inputs.formats.base import Block, Table
from massdist.inputs.names import USUAL, among, find, listing, simplify, unit_in
from massdist.inputs.numbers import NotNumericError, as_floats
from massdist.inputs.settings import InputSettings
from massdist.inputs.surveys import AVERAGED_ROLES, named_columns

SAMPLE_ROWS = 20_000

_MEANINGS = {"ra": "right ascension", "dec": "declination", "kappa": "the convergence"}
_PARTNERS = {"ra": "dec", "dec": "ra", "e1": "e2", "e2": "e1"}
_SPELLINGS = (("ra", "dec"), ("alpha", "delta"), ("xworld", "yworld"), ("1", "2"))
_CALIBRATION_NAMES = {"m", "c1", "c2", "r11", "r22", "response", "mbias", "shearbiasm"}
_ANGLE_UNITS = {
    "deg": ("deg", "degree", "degrees"),
    "rad": ("rad", "radian", "radians"),
    "hour": ("h", "hr", "hour", "hours", "hourangle"),
}


def sample(table: Table, names: list[str]) -> Block:
    """The first rows of some columns."""
    with closing(cast(Any, table.read(names, 0, SAMPLE_ROWS))) as blocks:
        return next(blocks, {name: np.empty(0) for name in names})


def choose_columns(table: Table, settings: InputSettings) -> dict[str, str]:
    named = named_columns(settings)
    shaped = bool(named.get("e1") or named.get("e2")) or any(
        among(table.names, USUAL[role]) for role in ("e1", "e2")
    )
    has_kappa = bool(named.get("kappa") or among(table.names, USUAL["kappa"]))
    convergence = settings.kind == "convergence" or (
        settings.kind != "shear" and has_kappa and not shaped
    )
    required = ("ra", "dec", "kappa") if convergence else ("ra", "dec", "e1", "e2")
    optional = ("weight",) if convergence else ("weight", "c1", "c2", *AVERAGED_ROLES)
    columns = {}
    for role in (*required, *optional):
        if named.get(role):
            columns[role] = find(table.url, table.names, named[role], f"input.columns.{role}")
        elif role in USUAL and role not in named and (name := _detect(table, role, named)):
            columns[role] = name
        elif role in required:
            raise problem(
                table.url,
                f"no column looks like {_MEANINGS.get(role, role)}. It has {listing(table.names)}."
                f"\nName it with --set input.columns.{role}=...",
            )
    for pair in (("ra", "dec"), ("e1", "e2"), ("c1", "c2")):
        if len({columns.get(role) for role in pair} - {None}) == 1:
            raise problem(
                table.url,
                f"{pair[0]} and {pair[1]} need a column each. Name them with "
                f"--set input.columns.{pair[0]}=... --set input.columns.{pair[1]}=...",
            )
    return columns


def _detect(table: Table, role: str, named: dict[str, str]) -> str | None:
    # Whoever names e1_corrected means e2_corrected, even where there is a plain e2.
    partner = simplify(named.get(_PARTNERS.get(role, ""), ""))
    spellings = _SPELLINGS if role in ("dec", "e2") else [pair[::-1] for pair in _SPELLINGS]
    twins = {new.join(partner.rsplit(old, 1)) for old, new in spellings if old in partner}
    candidates = among(table.names, twins) or among(table.names, USUAL[role])
    if len(set(candidates)) < len(candidates):
        raise problem(table.url, f"has columns of one name: {listing(candidates)}. Rename one.")
    if len(candidates) > 1 and not _alike(table, candidates):
        raise problem(
            table.url,
            f"several columns could be {_MEANINGS.get(role, role)} ({listing(candidates)}) and "
            f"they differ.\nChoose one with --set input.columns.{role}={candidates[-1]}",
        )
    return candidates[0] if candidates else None


def _alike(table: Table, names: list[str]) -> bool:
    try:
        first, *others = (
            as_floats(c, decimal=table.decimal) for c in sample(table, names).values()
        )
    except NotNumericError:
        return False
    return all(np.array_equal(first, other, equal_nan=True) for other in others)


def stated_unit(table: Table, name: str) -> str | None:
    """The angular unit that a file gives for a column, in its metadata or its name."""
    for text in (table.units.get(name, ""), unit_in(name)):
        for unit, spellings in _ANGLE_UNITS.items():
            if text.strip().lower() in spellings:
                return unit
    return None


def unused_column_warnings(
    table: Table, columns: dict[str, str], settings: InputSettings
) -> tuple[str, ...]:
    """Weights and calibrations are not guessed at, but neither are they passed over in silence."""
    warnings = []
    weights = [name for name in table.names if "weight" in name.lower()]
    if weights and "weight" not in columns and "weight" not in settings.columns:
        warnings.append(
            f"galaxies are weighted equally, although it has {listing(weights)}. "
            f"To use weights, --set input.columns.weight={weights[0]}"
        )
    calibrations = among(table.names, _CALIBRATION_NAMES)
    calibrated = settings.survey or set(settings.columns) & {"c1", *AVERAGED_ROLES}
    if calibrations and "e1" in columns and not calibrated:
        warnings.append(
            f"shapes are taken as calibrated, although it has {listing(calibrations)}. If they "
            "are not, set input.survey, or input.columns.m, c1, c2, response, r11 or r22."
        )
    return tuple(remark(table.url, warning) for warning in warnings)
