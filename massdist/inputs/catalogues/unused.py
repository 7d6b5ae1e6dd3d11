"""What a catalogue holds that the settings pass over. It is never guessed at, nor left unsaid."""

import re
from collections.abc import Iterator

from massdist.errors import Advice
from massdist.inputs.catalogues.catalogue import Catalogue
from massdist.inputs.catalogues.response import STEPS
from massdist.inputs.catalogues.steps import step_in
from massdist.inputs.catalogues.surveys import AVERAGED_ROLES, likely_preset, named_columns
from massdist.inputs.files import remark
from massdist.inputs.names import USUAL, among, belongs, listing, simplify, stem_of, words
from massdist.inputs.settings import InputSettings

_CALIBRATION_NAMES = {"m", "c1", "c2", "r11", "r22", "response", "mbias", "shearbiasm"}
_CALIBRATION_NAMES |= {"rg11", "rg22"}
_WEIGHT_WORDS = {"w", "wt", "wgt", "wght", "ivar", "invvar"}
_DISTORTIONS = re.compile("regauss|hsmshape|^chi[12]|distortion")


def _is_weight(name: str) -> bool:
    if "flag" in name.lower() or step_in(name) in STEPS or not (parts := words(name)):
        return False
    return "weight" in name.lower() or bool({parts[0], parts[-1]} & _WEIGHT_WORDS)


def _weight_warnings(catalogue: Catalogue, settings: InputSettings) -> Iterator[str]:
    if "weight" in named_columns(settings):
        return
    stem, used = stem_of(catalogue.columns.get("e1", "")), catalogue.columns.get("weight")
    weights = sorted(
        filter(_is_weight, catalogue.table.names),
        key=lambda name: (not belongs(name, stem), simplify(name) not in USUAL["weight"]),
    )
    if weights and not used:
        yield remark(
            catalogue.url,
            f"galaxies are weighted equally, although it has {listing(weights, 10)}. "
            f"To use weights, --set input.columns.weight={weights[0]}",
        )
    elif used and weights and belongs(weights[0], stem) and not belongs(used, stem):
        yield remark(
            catalogue.url,
            f'galaxies are weighted by "{used}", although "{weights[0]}" is named for the shapes. '
            f"Choose with --set input.columns.weight={weights[0]}, or ={used}",
        )


def unused_column_warnings(catalogue: Catalogue, settings: InputSettings) -> Iterator[str]:
    names, columns, url = catalogue.table.names, catalogue.columns, catalogue.url
    if catalogue.kind == "shear" and not settings.survey and (preset := likely_preset(names)):
        text = (
            f"has the columns of {preset}, whose calibration and signs are not being applied. "
            f"Unless the shapes are calibrated already, --set input.survey={preset}"
        )
        yield Advice(remark(url, text), {"input.survey": preset})
        return
    yield from _weight_warnings(catalogue, settings)
    calibrations = among(names, _CALIBRATION_NAMES)
    calibrated = settings.survey or set(settings.columns) & {"c1", *AVERAGED_ROLES}
    if calibrations and catalogue.kind == "shear" and not (calibrated or catalogue.copies.steps):
        yield remark(
            url,
            f"shapes are taken as calibrated, although it has {listing(calibrations)}. If they "
            "are not, set input.survey, or input.columns.m, c1, c2, response, r11 or r22.",
        )
    halved = settings.shape == "distortion" or "rms_e" in columns
    if not halved and _DISTORTIONS.search(simplify(columns.get("e1", ""))):
        text = (
            f'"{columns["e1"]}" is named like a distortion, which is about twice the shear. If it '
            "is one, --set input.shape=distortion; for HSC's catalogue, input.survey=hsc-y3"
        )
        yield Advice(remark(url, text), {"input.shape": "distortion"})
