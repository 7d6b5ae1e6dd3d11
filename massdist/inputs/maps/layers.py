"""Which array of a flat or HEALPix map's files plays which role."""

from collections.abc import Callable, Sequence

from massdist.errors import InputError
from massdist.inputs.files import file_name, problem, remark
from massdist.inputs.maps.cleaning import Cleaning
from massdist.inputs.names import USUAL, among, find, listing, simplify, words
from massdist.inputs.settings import InputSettings

STOKES_Q = {"q", "qpolarisation", "qpolarization", "qstokes"}
_STOKES_U = {"u", "upolarisation", "upolarization", "ustokes"}
_SIGMAS = {"sigma", "std", "stdnoise", "noisestd", "sigmanoise", "noisesigma"}
_NAMES = {
    "e1": USUAL["e1"] | STOKES_Q,
    "e2": USUAL["e2"] | _STOKES_U,
    "kappa": USUAL["kappa"],
    "truth": {"truth", "kappatrue", "truekappa"},  # a plain "kappa" may be a reconstruction
    "weight": USUAL["weight"],
    "noise": _SIGMAS | USUAL["weight"] | {"noise", "variance", "var", "covmat"},
    "mask": {"mask", "fracgood", "fracdet", "frac", "fraction", "coverage", "footprint"},
}
_WHOLE_SHEAR = {"shear", "gamma", "g", "e"}
_ANCILLARY = _NAMES["noise"] | _NAMES["mask"] | USUAL["ra"] | USUAL["dec"] | {"nobs", "serror"}

ArraySource = tuple[str, str]  # a file, and the name of an array or column in it


def choose_layers(
    url: str, settings: InputSettings, names_in: Callable[[str], Sequence[str]]
) -> dict[str, ArraySource]:
    """The source of each role. "data" is a lone array that may be shear or convergence."""
    names = names_in(url)
    kappa_only = settings.kind == "convergence" or (
        settings.kind is None and settings.columns.get("kappa") and not settings.columns.get("e1")
    )
    e1 = None if kappa_only else _named(url, names, "e1", settings)
    if settings.e2_path:
        second = settings.e2_path
        layers = {"e1": (url, e1 or only_layer(url, names, "e1", settings))}
        layers["e2"] = (second, only_layer(second, names_in(second), "e2", settings))
    elif e1 and (e2 := _named(url, names, "e2", settings)):
        layers = {"e1": (url, e1), "e2": (url, e2)}
    elif e1:
        layers = {"shear": (url, e1)}
    elif not kappa_only and len(whole := among(names, _WHOLE_SHEAR)) == 1:
        layers = {"shear": (url, whole[0])}
    elif settings.kind == "shear":
        layers = {"shear": (url, only_layer(url, names, "e1", settings))}
    else:
        name = only_layer(url, names, "kappa", settings)
        if not kappa_only and simplify(name) in _NAMES["e2"]:
            raise missing_component(url)
        return {"kappa" if kappa_only or simplify(name) in USUAL["kappa"] else "data": (url, name)}
    if "e1" in layers and layers["e1"] == layers["e2"]:
        raise problem(url, "e1 and e2 are the same map. Check input.columns and input.e2_path.")
    return layers


def shear_extras(
    url: str, settings: InputSettings, names_in: Callable[[str], Sequence[str]]
) -> dict[str, ArraySource]:
    """The sources of a shear map's noise and truth: files of their own, or beside the shear."""
    layers = {}
    for role, given in (("noise", settings.noise), ("truth", settings.truth)):
        if isinstance(given, str):
            layers[role] = (given, only_layer(given, names_in(given), role, settings))
        elif given is None and (name := _named(url, names_in(url), role, settings)):
            layers[role] = (url, name)
    return layers


def convergence_extras(
    url: str, names: Sequence[str], settings: InputSettings
) -> dict[str, ArraySource]:
    """A weight map beside a convergence map, which tells where the sky was observed."""
    name = _named(url, names, "weight", settings)
    return {"weight": (url, name)} if name else {}


def only_layer(url: str, names: Sequence[str], role: str, settings: InputSettings) -> str:
    """The array named for `role`, or else the only one that it could be."""
    if name := _named(url, names, role, settings):
        return name
    if role == "truth" and len(kappas := among(names, USUAL["kappa"])) == 1:
        return kappas[0]
    candidates = [name for name in names if simplify(name) not in _ANCILLARY] or names
    if len(candidates) != 1:
        shear = ", or for shear input.columns.e1 and e2" if role == "kappa" else ""
        raise problem(
            url,
            f"holds {listing(names)}, and it is not clear which is {role}.\n"
            f"Choose one with --set input.columns.{role}=...{shear}",
        )
    return candidates[0]


def _named(url: str, names: Sequence[str], role: str, settings: InputSettings) -> str | None:
    given = {str(key): name for key, name in settings.columns.items()}
    wanted = given.get(role, given.get("weight") if role == "noise" else None)
    if wanted is not None:
        return find(url, names, wanted, f"input.columns.{role}") if wanted else None
    candidates = among(names, _NAMES[role])
    if role == "e2" and "1" in given.get("e1", ""):
        candidates = among(names, [simplify("2".join(given["e1"].rsplit("1", 1)))]) or candidates
    if len(candidates) > 1:
        raise problem(
            url,
            f"any of {listing(candidates)} could be {role}.\n"
            f"Choose one with --set input.columns.{role}={candidates[0]}",
        )
    return candidates[0] if candidates else None


def missing_component(url: str) -> InputError:
    return problem(
        url,
        "holds only one component of the shear.\nGive the first in input.path and the second with "
        "--set input.e2_path=... or --set input.columns.e2=...",
    )


def shear_cleaning(
    settings: InputSettings, noise: ArraySource | None, signs: tuple[int, int]
) -> Cleaning:
    kind = settings.noise_kind
    if isinstance(settings.noise, float):
        if kind == "weight":
            raise InputError("One number is no weight map. Check input.noise and input.noise_kind.")
        return Cleaning(signs, settings.noise, kind or "sigma")
    if noise is None:
        return Cleaning(signs)
    url, name = noise
    if kind is None and (simplify(name) in USUAL["weight"] or settings.columns.get("weight")):
        kind = "weight"
    if kind is None and simplify(name) not in _SIGMAS:
        raise problem(
            url,
            f'it is not clear what kind of noise "{name}" holds.\nSay so with '
            "--set input.noise_kind=sigma, variance, complex-variance or weight",
        )
    return Cleaning(signs, None, kind or "sigma")


def mask_cleaning(settings: InputSettings) -> Cleaning:
    return Cleaning(threshold=settings.mask_threshold, marks_bad=settings.mask_marks == "bad")


def convergence_warnings(url: str, settings: InputSettings) -> list[str]:
    """Check that a map which is about to be read as convergence is meant as one."""
    for setting in ("noise", "truth", "e2_path"):
        if getattr(settings, setting) is not None:
            raise problem(
                url,
                f"is read as a convergence map, but input.{setting} is for shear maps.\n"
                "Remove it, or give both shear components with input.path and input.e2_path.",
            )
    if settings.kind is None and set(words(file_name(url))) & (USUAL["e1"] | USUAL["e2"]):
        text = (
            "is read as convergence, but its name suggests one component of a shear. "
            "If so, give the other with --set input.e2_path=..."
        )
        return [remark(url, text)]
    return []


def unused_mask_warnings(url: str, names: Sequence[str], settings: InputSettings) -> list[str]:
    masks = among(names, _NAMES["mask"])
    if not masks or settings.mask:
        return []
    text = f"{listing(masks)} is not applied. If it is 1 where observed, --set input.mask={url}"
    return [remark(url, text)]
