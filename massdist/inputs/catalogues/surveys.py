"""Survey presets, and the calibration that turns ellipticities into shear."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from massdist.errors import InputError
from massdist.inputs.catalogues.response import RESPONSE_ROLES, measured_response
from massdist.inputs.settings import InputSettings

# Calibration needs only the weighted means of these columns, not each galaxy's value.
AVERAGED_ROLES = ("m", "response", "r11", "r22", "rms_e")
GALAXY_ROLES = ("c1", "c2", "psf_e1", "psf_e2")


@dataclass(frozen=True)
class _Preset:
    columns: dict[str, str] = field(default_factory=dict)
    signs: tuple[int, int] = (1, 1)
    subtract_mean: bool = False
    yours: tuple[str, ...] = ()  # settings whose values depend on the sample
    cut: str | None = None  # a column that must be true


_HSC = "i_hsmshaperegauss_"
_PRESETS = {
    None: _Preset(),
    "des-y3": _Preset(
        {"ra": "ra", "dec": "dec", "e1": "e_1", "e2": "e_2", "weight": "weight"}
        | {"r11": "R11", "r22": "R22"},
        subtract_mean=True,
        yours=("row_list", "selection_response", "m"),
    ),
    "kids-1000": _Preset(
        {"ra": "ALPHA_J2000", "dec": "DELTA_J2000", "e1": "e1", "e2": "e2", "weight": "weight"},
        subtract_mean=True,
        yours=("m",),
    ),
    "hsc-y3": _Preset(
        {"ra": "i_ra", "dec": "i_dec", "e1": f"{_HSC}e1", "e2": f"{_HSC}e2"}
        | {role: f"{_HSC}derived_{role}" for role in ("weight", "rms_e")}
        | {role: f"{_HSC}derived_shear_bias_{role}" for role in ("m", "c1", "c2")},
        signs=(1, -1),
        yours=("selection_m", "selection_a"),
        cut="b_mode_mask",
    ),
}


@dataclass(frozen=True)
class ShearCalibration:
    """γᵢ = signᵢ · (eᵢ / distortion − cᵢ − leak·psfᵢ − meanᵢ) / response."""

    signs: tuple[int, int] = (1, 1)
    distortion: float = 1.0
    subtract_c: bool = False
    mean: tuple[float, float] = (0.0, 0.0)
    response: float = 1.0
    leak: float = 0.0

    def shear(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        """e1 + i·e2 of a chunk's galaxies, calibrated and then put in the reference frame."""
        shear = np.empty(len(columns["e1"]), np.complex128)
        for axis, out in enumerate((shear.real, shear.imag)):
            values = columns[f"e{axis + 1}"]
            if self.distortion != 1:
                values = values / self.distortion
            if self.subtract_c:
                values = values - columns[f"c{axis + 1}"]
            if self.leak:
                values = values - self.leak * columns[f"psf_e{axis + 1}"]
            if self.mean[axis]:
                values = values - self.mean[axis]
            np.multiply(values, self.signs[axis] / self.response, out=out)
        return shear

    def describe(self) -> str:
        steps = {
            f"divided by 2R = {self.distortion:.4f}": self.distortion != 1,
            "c1 and c2 subtracted": self.subtract_c,
            f"{self.leak:.3g} of the PSF's shape subtracted": self.leak != 0,
            f"mean ({self.mean[0]:.2e}, {self.mean[1]:.2e}) subtracted": any(self.mean),
            f"divided by a response of {self.response:.4f}": self.response != 1,
        }
        done = ", ".join(step for step, applies in steps.items() if applies) or "no calibration"
        return f"{done}; signs {list(self.signs)}"


def named_columns(settings: InputSettings) -> dict[str, str]:
    """The column that the user or the preset names for each role. "" turns a role off."""
    return _PRESETS[settings.survey].columns | {str(r): n for r, n in settings.columns.items()}


def likely_preset(names: Sequence[str]) -> str | None:
    """The survey whose columns these are. KiDS's names are anyone's, but for its magnitudes'."""
    held = {name.lower() for name in names}
    for survey, preset in _PRESETS.items():
        telling = survey != "kids-1000" or any(
            "gaap" in name or "fitclass" in name for name in held
        )
        if survey and telling and held >= {name.lower() for name in preset.columns.values()}:
            return survey
    return None


def preset_cut(settings: InputSettings) -> str | None:
    return _PRESETS[settings.survey].cut


def preset_warnings(settings: InputSettings, names: Sequence[str]) -> tuple[str, ...]:
    preset, warnings = _PRESETS[settings.survey], []
    if lacking := [
        n for n in preset.yours if getattr(settings, n) is None and n not in settings.columns
    ]:
        ways = " ".join(f"--set input.{name}=..." for name in lacking)
        warnings.append(
            f"The {settings.survey} preset goes without input.{' and input.'.join(lacking)}, as "
            f"that depends on your sample. Give the published values with {ways}"
        )
    if preset.cut and preset.cut not in (name.lower() for name in names):
        warnings.append(
            f"There is no {preset.cut} column, so the {settings.survey} preset cannot cut the sky "
            "that has a known B mode. Add the column, or cut that sky with input.mask."
        )
    return tuple(warnings)


def weighted_totals(
    columns: Mapping[str, np.ndarray], *, squares: bool = False
) -> dict[str, float]:
    """The sums that `calibration` needs, which add over chunks."""
    weight = columns["weight"]
    totals = {"rows": float(len(weight)), "weight": float(weight.sum())}
    for role in ("e1", "e2", *GALAXY_ROLES, *AVERAGED_ROLES):
        if role in columns:
            values = columns[role] ** 2 if role == "rms_e" else columns[role]
            totals[role] = float(np.einsum("i,i", weight, values))  # np.dot would start threads
    if squares:
        totals["e_squared"] = float(weight @ (columns["e1"] ** 2 + columns["e2"] ** 2) / 2)
    return totals


def calibration(settings: InputSettings, totals: Mapping[str, float]) -> ShearCalibration:
    """The calibration of a catalogue, from the totals of all its chunks."""
    preset = _PRESETS[settings.survey]
    roles = {role for role, name in named_columns(settings).items() if name}

    def mean(role: str) -> float:
        if role not in roles and role not in ("e1", "e2", "e_squared"):
            return 0.0
        if role not in totals or not totals.get("weight"):
            raise InputError("No galaxies with shapes are left to calibrate. Check input.select.")
        return totals[role] / totals["weight"]

    distortion = 1.0
    if "rms_e" in roles or settings.shape == "distortion":
        distortion = 2 * (1 - mean("rms_e" if "rms_e" in roles else "e_squared"))
    responses = [mean(role) for role in RESPONSE_ROLES if role in roles]
    response = sum(responses) / len(responses) if responses else 1.0
    if (measured := measured_response(totals, distortion)) and measured.is_likely:
        response = measured.value
    response += settings.selection_response or 0.0
    bias = 1 + mean("m") + (settings.m or 0.0)
    for name, value in (("response", response), ("1 + m", bias), ("2(1 − rms_e²)", distortion)):
        if not 0.05 < value < 20:
            raise InputError(
                f"The catalogue's mean {name} is {value:.3g}, which cannot be right. "
                "Check input.columns, input.m and input.selection_response."
            )
    leak, offset = (settings.selection_a or 0.0) * bias, (0.0, 0.0)
    if leak and "psf_e1" not in roles:
        raise InputError(
            "input.selection_a multiplies the PSF's shape. Name its columns with "
            "--set input.columns.psf_e1=... --set input.columns.psf_e2=..."
        )
    if preset.subtract_mean if settings.subtract_mean is None else settings.subtract_mean:
        first, second = (
            mean(f"e{n}") / distortion - mean(f"c{n}") - leak * mean(f"psf_e{n}") for n in "12"
        )
        offset = first, second
    signs = settings.signs or preset.signs
    return ShearCalibration(
        signs=signs,
        distortion=distortion,
        subtract_c="c1" in roles,
        mean=offset,
        response=response * bias * (1 + (settings.selection_m or 0.0)),
        leak=leak,
    )
