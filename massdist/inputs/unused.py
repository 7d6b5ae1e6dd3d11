"""What a catalogue holds that the settings pass over. It is never guessed at, nor left unsaid."""

import re
from collections.abc import Iterator

from massdist.errors import Advice
from massdist.inputs.catalogue import Catalogue
from massdist.inputs.files import remark
from massdist.inputs.names import among, listing, simplify
from massdist.inputs.settings import InputSettings
from massdist.inputs.surveys import AVERAGED_ROLES, likely_preset

_CALIBRATION_NAMES = {"m", "c1", "c2", "r11", "r22", "response", "mbias", "shearbiasm"}
_DISTORTIONS = re.compile("regauss|hsmshape|^chi[12]|distortion")


def unused_column_warnings(catalogue: Catalogue, settings: InputSettings) -> Iterator[str]:
    names, columns, url = catalogue.table.names, catalogue.columns, catalogue.url
    if catalogue.kind == "shear" and not settings.survey and (preset := likely_preset(names)):
        text = (
            f"has the columns of {preset}, whose calibration and signs are not being applied. "
            f"Unless the shapes are calibrated already, --set input.survey={preset}"
        )
        yield Advice(remark(url, text), {"input.survey": preset})
        return
    weights = [name for name in names if "weight" in name.lower()]
    if weights and "weight" not in columns and "weight" not in settings.columns:
        yield remark(
            url,
            f"galaxies are weighted equally, although it has {listing(weights)}. "
            f"To use weights, --set input.columns.weight={weights[0]}",
        )
    calibrations = among(names, _CALIBRATION_NAMES)
    calibrated = settings.survey or set(settings.columns) & {"c1", *AVERAGED_ROLES}
    if calibrations and catalogue.kind == "shear" and not calibrated:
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
