"""Which column of a catalogue plays which role."""

import numpy as np

from massdist.inputs.catalogues.surveys import AVERAGED_ROLES, GALAXY_ROLES, named_columns
from massdist.inputs.files import problem
from massdist.inputs.formats.base import FileTable, sample
from massdist.inputs.formats.numbers import NotNumericError, as_floats
from massdist.inputs.names import (
    ANGLES,
    SURVEYS_OWN,
    USUAL,
    among,
    belongs,
    find,
    listing,
    simplify,
    stem_of,
    unit_in,
)
from massdist.inputs.settings import InputSettings

_MEANINGS = {"ra": "right ascension", "dec": "declination", "kappa": "the convergence"}
_PARTNERS = {"ra": "dec", "dec": "ra", "e1": "e2", "e2": "e1", "x": "y", "y": "x"}
_SPELLINGS = (("ra", "dec"), ("alpha", "delta"), ("xworld", "yworld"), ("1", "2"), ("x", "y"))
_AXES = {"a": "a", "b": "b", "theta": "theta pa posangle positionangle"}
_FRAMES = ("j2000", "winj2000", "sky", "world", "winworld", "image", "winimage", "")
_WHOLE_SHAPES = {"g", "e", "gamma", "shear", "eps", "ellipticity", "mcalg", "gaussg", "wmomg"}
_WHOLE_SHAPES |= {"mcalgnoshear", "ngmixellnoshear"}


def _by_axes(table: FileTable, named: dict[str, str], *, flat: bool) -> dict[str, str]:
    """The columns a, b and theta, if they are named or all found."""
    frames = _FRAMES[::-1] if flat else _FRAMES
    found = {
        role: named.get(role)
        or next((n for f in frames for n in among(table.names, {s + f for s in stems.split()})), "")
        for role, stems in _AXES.items()
    }
    return found if all(found.values()) or named.get("a") else {}


def _with_other_forms(
    table: FileTable, settings: InputSettings
) -> tuple[dict[str, str], tuple[str, ...]]:
    """What is named, or stands in for e1 and e2; and the roles that the catalogue must fill."""
    named = named_columns(settings)

    def has(*roles: str) -> bool:
        return any(named.get(role) or among(table.names, USUAL[role]) for role in roles)

    flat = bool(named.get("x")) or (not has("ra", "dec") and has("x"))
    place = ("x", "y") if flat else ("ra", "dec")
    pairs = [name[:-3] for name in among(table.names, _WHOLE_SHAPES) if name.endswith("[1]")]
    if pairs and not has("e1", "e2"):
        named = named | {"e1": f"{pairs[0]}[0]", "e2": f"{pairs[0]}[1]"}
    if settings.kind == "convergence" or (
        settings.kind != "shear" and has("kappa") and not has("e1", "e2")
    ):
        return named, (*place, "kappa")
    if (named.get("a") or not has("e1", "e2")) and (axes := _by_axes(table, named, flat=flat)):
        return named | axes, (*place, *axes)
    return named, (*place, "e1", "e2")


def choose_columns(table: FileTable, settings: InputSettings) -> dict[str, str]:
    """Every role that is in doubt is reported at once."""
    named, required = _with_other_forms(table, settings)
    optional = ("weight",) if "kappa" in required else ("weight", *GALAXY_ROLES, *AVERAGED_ROLES)
    columns, doubts = {}, {}
    stem = stem_of(named.get("e1") or next(iter(_detect(table, "e1", named, [])), ""))
    for role in (*required, *optional):
        meaning = _MEANINGS.get(role, role)
        if named.get(role):
            columns[role] = find(table.url, table.names, named[role], f"input.columns.{role}")
        elif role in USUAL and role not in named and (names := _detect(table, role, named, stem)):
            columns[role] = names[0]
            if len(names) > 1 and not alike(table, names):
                cause = f"several columns could be {meaning} ({listing(names)}) and they differ"
                doubts[f"--set input.columns.{role}={names[-1]}"] = cause
        elif role in required:
            doubts[f"--set input.columns.{role}=..."] = f"no column looks like {meaning}"
    if doubts:
        has = f". It has {listing(table.names)}" * any(way.endswith("=...") for way in doubts)
        raise problem(
            table.url, f"{'; '.join(doubts.values())}{has}.\nChoose with {' '.join(doubts)}"
        )
    for pair in (("ra", "dec"), ("e1", "e2"), ("c1", "c2"), ("psf_e1", "psf_e2")):
        if len({columns.get(role) for role in pair} - {None}) == 1:
            raise problem(
                table.url,
                f"{pair[0]} and {pair[1]} need a column each. Name them with "
                f"--set input.columns.{pair[0]}=... --set input.columns.{pair[1]}=...",
            )
    return columns


def _usual(table: FileTable, role: str, stem: list[str]) -> list[str]:
    """Plain names; or else a survey's own, and of those, any that belong to the shapes' `stem`."""
    surveys = among(table.names, SURVEYS_OWN.get(role, ()))
    if plain := [name for name in among(table.names, USUAL[role]) if name not in surveys]:
        return plain
    own = [name for name in surveys if belongs(name, stem)]
    if role != "weight":
        return own or surveys
    # Weights can be done without, so any doubt about them is left to a warning.
    weights = own if stem else surveys
    return weights if len(weights) == 1 else []


def _detect(table: FileTable, role: str, named: dict[str, str], stem: list[str]) -> list[str]:
    if (vector := named.get(_PARTNERS.get(role, ""), "")).endswith("[0]") and role in (
        "dec",
        "e2",
        "y",
    ):
        return [name for name in table.names if name == f"{vector[:-3]}[1]"]
    # Whoever names e1_corrected means e2_corrected, even where there is a plain e2.
    partner = simplify(named.get(_PARTNERS.get(role, ""), ""))
    spellings = _SPELLINGS if role in ("dec", "e2", "y") else [pair[::-1] for pair in _SPELLINGS]
    twins = {new.join(partner.rsplit(old, 1)) for old, new in spellings if old in partner}
    candidates = among(table.names, twins) or _usual(table, role, stem)
    if len(set(candidates)) < len(candidates):
        raise problem(table.url, f"has columns of one name: {listing(candidates)}. Rename one.")
    return candidates


def alike(table: FileTable, names: list[str]) -> bool:
    """Whether these columns have the same first rows."""
    try:
        first, *others = (
            as_floats(c, decimal=table.decimal) for c in sample(table, names).values()
        )
    except NotNumericError:
        return False
    return all(np.array_equal(first, other, equal_nan=True) for other in others)


def stated_unit(table: FileTable, name: str) -> float | None:
    """The degrees in the unit that a file gives for a column, in its metadata or its name."""
    stated = table.units.get(name, "").strip()
    for text in (stated.strip("\"'").lower(), unit_in(name).strip().lower()):
        if text in ANGLES:
            return ANGLES[text]
    if not stated:
        return None
    from astropy.units import Unit

    unit = Unit(stated, parse_strict="silent")
    return unit.to("deg") if unit.is_equivalent("deg") else None
