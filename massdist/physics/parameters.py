"""The names of the parameters that massdist knows, however users spell them."""

import re
from dataclasses import fields

import numpy as np

from massdist.physics.cosmology import Cosmology, Floats

COSMOLOGICAL = tuple(field.name for field in fields(Cosmology))
SYSTEMATICS = {"m": "a shear bias", "dz": "a shift of n(z)", "a_ia": "intrinsic alignments"}
_SPELLINGS = {name.replace("_", ""): name for name in (*COSMOLOGICAL, *SYSTEMATICS, "amplitude")}
_SPELLINGS |= {"om": "omega_m", "ob": "omega_b", "w0": "w", "sig8": "sigma_8"}
_SYMBOLS = {
    "S8": "S_8",
    "omega_m": r"\Omega_\mathrm{m}",
    "omega_b": r"\Omega_\mathrm{b}",
    "sigma_8": r"\sigma_8",
    "n_s": r"n_\mathrm{s}",
    "h": "h",
    "w": "w",
    "m": "m",
    "dz": r"\Delta z",
    "a_ia": r"A_\mathrm{IA}",
}
_OF_A_BIN = re.compile(r"(?i)(.+)_z([1-9]\d*)")


def standard_name(name: str) -> str:
    """As in `omega_m` for `Om`, and `a_ia_z2` for `A_IA_z2`. An unknown name stays as it is."""
    whole, number = of_which_bin(name)
    if number is not None:
        return f"{whole}_z{number + 1}"
    return _SPELLINGS.get(name.lower().replace("_", ""), name)


def of_which_bin(name: str) -> tuple[str, int | None]:
    """A systematic's own name and its bin, counted from 0; or the name as it is, and None."""
    found = _OF_A_BIN.fullmatch(name)
    if found and (whole := _SPELLINGS.get(found[1].lower().replace("_", ""))) in SYSTEMATICS:
        return str(whole), int(found[2]) - 1
    return name, None


def is_systematic(name: str) -> bool:
    """Whether the forward model applies it, to all bins or to one."""
    return of_which_bin(standard_name(name))[0] in SYSTEMATICS


def s8(omega_m: Floats, sigma_8: Floats) -> Floats:
    """S8 = σ8·√(Ω_m / 0.3), the combination that lensing measures best."""
    return sigma_8 * np.sqrt(omega_m / 0.3)


def symbol(name: str) -> str:
    """In LaTeX, for a plot. A name holds only letters, digits and underscores."""
    whole, number = of_which_bin(standard_name(name))
    plain = r"\mathrm{" + name.replace("_", r"\_") + "}"
    return _SYMBOLS.get(whole, plain) + ("" if number is None else f"^{{({number + 1})}}")
