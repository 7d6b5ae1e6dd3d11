"""Survey presets, and the calibration that turns ellipticities into shear."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from massdist.errors import InputError
from massdist.inputs.settings import InputSettings

# Calibration needs only the weighted means of these columns, not each galaxy's value.
AVERAGED_ROLES = ("m", "response", "r11", "r22", "rms_e")


@dataclass(frozen=True)
class _Preset:
    columns: dict[str, str] = field(default_factory=dict)
    signs: tuple[int, int] = (1, 1)
    subtract_mean: bool = False
    published_constant: str | None = None  # a setting whose value is not in the catalogue


_HSC = "i_hsmshaperegauss_"
_PRESETS = {
    None: _Preset(),
    "des-y3": _Preset(
        {"ra": "ra", "dec": "dec", "e1": "e_1", "e2": "e_2", "weight": "weight"}
        | {"r11": "R11", "r22": "R22"},
        subtract_mean=True,
        published_constant="selection_response",
    ),
    "kids-1000": _Preset(
        {"ra": "ALPHA_J2000", "dec": "DELTA_J2000", "e1": "e1", "e2": "e2", "weight": "weight"},
        subtract_mean=True,
        published_constant="m",
    ),
    "hsc-y3": _Preset(
        {"ra": "i_ra", "dec": "i_dec", "e1": f"{_HSC}e1", "e2": f"{_HSC}e2"}
        | {role: f"{_HSC}derived_{role}" for role in ("weight", "rms_e")}
        | {role: f"{_HSC}derived_shear_bias_{role}" for role in ("m", "c1", "c2")},
        signs=(1, -1),
    ),
}


@dataclass(frozen=True)
class Calibration:
    """γᵢ = signᵢ · (eᵢ / distortion − cᵢ − meanᵢ) / response, with cᵢ given for each galaxy."""

    signs: tuple[int, int] = (1, 1)
    distortion: float = 1.0
    subtract_c: bool = False
    mean: tuple[float, float] = (0.0, 0.0)
    response: float = 1.0

    def shear(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        """e1 + i·e2 of a chunk's galaxies, calibrated and then put in the reference frame."""
        shear = np.empty(len(columns["e1"]), np.complex128)
        for axis, out in enumerate((shear.real, shear.imag)):
            values = columns[f"e{axis + 1}"]
            if self.distortion != 1:
                values = values / self.distortion
            if self.subtract_c:
                values = values - columns[f"c{axis + 1}"]
            if self.mean[axis]:
                values = values - self.mean[axis]
            np.multiply(values, self.signs[axis] / self.response, out=out)
        return shear

    def describe(self) -> str:
        steps = {
            f"divided by 2R = {self.distortion:.4f}": self.distortion != 1,
            "c1 and c2 subtracted": self.subtract_c,
            f"mean ({self.mean[0]:.2e}, {self.mean[1]:.2e}) subtracted": any(self.mean),
            f"divided by a response of {self.response:.4f}": self.response != 1,
        }
        done = ", ".join(step for step, applies in steps.items() if applies) or "no calibration"
        return f"{done}; signs {list(self.signs)}"


def named_columns(settings: InputSettings) -> dict[str, str]:
    """The column that the user or the preset names for each role. "" turns a role off."""
    return _PRESETS[settings.survey].columns | {str(r): n for r, n in settings.columns.items()}


def preset_warnings(settings: InputSettings) -> tuple[str, ...]:
    constant = _PRESETS[settings.survey].published_constant
    if constant is None or getattr(settings, constant) is not None or constant in settings.columns:
        return ()
    return (
        f"The {settings.survey} preset takes input.{constant} as 0, as it depends on your sample. "
        f"Give the published value with --set input.{constant}=...",
    )


def weighted_totals(columns: Mapping[str, np.ndarray]) -> dict[str, float]:
    """The sums that `calibration` needs, which add over chunks."""
    weight = columns["weight"]
    totals = {"rows": float(len(weight)), "weight": float(weight.sum())}
    for role in ("e1", "e2", "c1", "c2", *AVERAGED_ROLES):
        if role in columns:
            values = columns[role] ** 2 if role == "rms_e" else columns[role]
            totals[role] = float(np.einsum("i,i", weight, values))  # np.dot would start threads
    return totals


def calibration(settings: InputSettings, totals: Mapping[str, float]) -> Calibration:
    """The calibration of a catalogue, from the totals of all its chunks."""
    preset = _PRESETS[settings.survey]
    roles = {role for role, name in named_columns(settings).items() if name}

    def mean(role: str) -> float:
        if role not in roles and role not in ("e1", "e2"):
            return 0.0
        if role not in totals or not totals.get("weight"):
            raise InputError("No galaxies with shapes are left to calibrate. Check input.select.")
        return totals[role] / totals["weight"]

    distortion = 2 * (1 - mean("rms_e")) if "rms_e" in roles else 1.0
    responses = [mean(role) for role in ("response", "r11", "r22") if role in roles]
    response = sum(responses) / len(responses) if responses else 1.0
    response += settings.selection_response or 0.0
    bias = 1 + mean("m") + (settings.m or 0.0)
    for name, value in (("response", response), ("1 + m", bias), ("2(1 − rms_e²)", distortion)):
        if not 0.05 < value < 20:
            raise InputError(
                f"The catalogue's mean {name} is {value:.3g}, which cannot be right. "
                "Check input.columns, input.m and input.selection_response."
            )
    offset = (0.0, 0.0)
    if preset.subtract_mean if settings.subtract_mean is None else settings.subtract_mean:
        offset = (mean("e1") / distortion - mean("c1"), mean("e2") / distortion - mean("c2"))
    signs = settings.signs or preset.signs
    return Calibration(signs, distortion, "c1" in roles, offset, response * bias)
