"""The names that people give to columns, and how a name that they typed is matched."""

import math
import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from functools import lru_cache
from itertools import takewhile

from massdist.inputs.files import problem

_POSITIONS = (
    "ra:dec radeg:decdeg radeg:dedeg raj2000:decj2000 raj2000:dej2000 ra2000:dec2000 "
    "raicrs:deicrs raicrs:decicrs alphaj2000:deltaj2000 alphawinj2000:deltawinj2000 alpha:delta "
    "alphasky:deltasky xworld:yworld rightascension:declination ragal:decgal "
    "coordra:coorddec rarad:decrad rahour:decl rahours:decl rahms:decdms"
)
_SHAPES = (
    "e# g# gamma# shear# eps# epsilon# ell# ellip# ellipticity# γ# ε# e#cal e#corr mcalg# gaussg# "
    "wmomg# sheare# "
    "shearg# sheargamma# ihsmshaperegausse# extshapehsmhsmshaperegausse#"
)
_EUCLID = ("she", "shelensmc", "shemetacal")
_SURVEYS_POSITIONS = ["i#", *(f"{method}{end}" for method in _EUCLID for end in ("#", "updated#"))]
_SURVEYS_SHAPES = [
    *(f"{band}hsmshaperegausse#" for band in "ugrzy"),
    *(f"{method}{end}" for method in _EUCLID for end in ("e#", "g#", "e#corrected")),
    *(f"{shape}#noshear" for shape in ("e", "g", "ngmixg", "mcalg", "gaussg")),
]


def _spelled(patterns: Iterable[str], part: str) -> frozenset[str]:
    return frozenset(pattern.replace("#", part) for pattern in patterns)


# Names that only one survey uses, in the form that `simplify` gives. They yield to the plain ones.
SURVEYS_OWN: dict[str, frozenset[str]] = {
    "ra": _spelled(_SURVEYS_POSITIONS, "ra"),
    "dec": _spelled(_SURVEYS_POSITIONS, "dec"),
    "e1": _spelled(_SURVEYS_SHAPES, "1"),
    "e2": _spelled(_SURVEYS_SHAPES, "2"),
    "weight": frozenset(
        {"wiv", "wdes"}
        | {f"{m}{end}" for m in _EUCLID for end in ("weight", "shearweight", "weightcorrected")}
    ),
}
_PLAIN: dict[str, frozenset[str]] = {
    "ra": frozenset(pair.split(":")[0] for pair in _POSITIONS.split()),
    "dec": frozenset(pair.split(":")[1] for pair in _POSITIONS.split()),
    "e1": _spelled(_SHAPES.split(), "1"),
    "e2": _spelled(_SHAPES.split(), "2"),
    "x": frozenset({"x", "ximage", "xwinimage", "xpix", "xpos", "xarcmin", "xarcsec", "xdeg"}),
    "y": frozenset({"y", "yimage", "ywinimage", "ypix", "ypos", "yarcmin", "yarcsec", "ydeg"}),
    "kappa": frozenset({"kappa", "κ", "convergence", "kappae", "kappamap"}),
    "weight": frozenset(
        {"weight", "weights", "w", "wt", "wgt", "wght", "shearweight", "lensfitweight"}
        | {"nhweightint", "recalweight"}
    ),
}
USUAL = {role: names | SURVEYS_OWN.get(role, frozenset()) for role, names in _PLAIN.items()}

# Degrees in each unit.
ANGLES = {
    spelling: degrees
    for spellings, degrees in {
        "deg degree degrees ° d:m:s": 1.0,
        "rad radian radians": 180 / math.pi,
        "h hr hour hours hourangle h:m:s": 15.0,
        "arcmin arcminute arcminutes": 1 / 60,
        "arcsec arcsecond arcseconds": 1 / 3600,
        "mas": 1 / 3.6e6,
    }.items()
    for spelling in spellings.split()
}

_UNIT = re.compile(r"\s*[\[(]([^\])]*)[\])]\s*$")
_NOT_OF_A_METHOD = re.compile(r"(e|g|ell|eps|gamma|chi)?[01]?|noshear|(un)?cal|corr(ected)?|leak")


@lru_cache(maxsize=2**14)
def simplify(name: str) -> str:
    """A name without its case, punctuation or bracketed unit: "RA_J2000 [deg]" is "raj2000"."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", name)).lower()


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.lower())


def stem_of(shape: str) -> list[str]:
    """The words that a shape's column shares with its method's others, such as its flags.

    They are "she" and "lensmc" for SHE_LENSMC_G1, "ksb" for e1_ksb, and none for a plain e1.
    """
    before = list(takewhile(lambda word: not _NOT_OF_A_METHOD.fullmatch(word), words(shape)))
    return before or [word for word in words(shape) if not _NOT_OF_A_METHOD.fullmatch(word)]


def belongs(name: str, stem: Sequence[str]) -> bool:
    return bool(stem) and set(stem) <= set(words(name))


def unit_in(name: str) -> str:
    """The unit in a name such as "RA [rad]" or "ra_rad", or whatever else ends the name."""
    bracketed = _UNIT.search(name)
    return bracketed[1] if bracketed else re.split(r"[\W_]", name)[-1]


def among(names: Iterable[str], usual: Iterable[str]) -> list[str]:
    """Those of `names` that are one of the `usual` ones."""
    return [name for name in names if simplify(name) in usual]


def listing(names: Sequence[str], most: int = 30) -> str:
    shown = ", ".join(f'"{name[:60]}"' for name in names[:most])
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown or "nothing"


def find(url: str, names: Sequence[str], wanted: str, setting: str) -> str:
    """The one of `names` that the user means by `wanted`; an exact match wins."""
    matches = (
        [name for name in names if name == wanted]
        or [name for name in names if name.lower() == wanted.lower()]
        or among(names, [simplify(wanted)])
    )
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise problem(
            url, f'"{wanted}" could be any of {listing(matches)}. Name one exactly in {setting}.'
        )
    close = get_close_matches(wanted, names, 1)
    hint = f'Did you mean "{close[0]}"? ' if close else ""
    raise problem(
        url, f'has no "{wanted}". {hint}It has {listing(names)}.\nName one with --set {setting}=...'
    )
