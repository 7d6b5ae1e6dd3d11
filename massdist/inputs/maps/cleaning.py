"""From the stored values of a flat or HEALPix map to clean ones."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from massdist.inputs.chunk import Sieve
from massdist.inputs.files import remark
from massdist.inputs.settings import NoiseKind

_NO_INFORMATION = 1e4  # a sigma this large is how some maps mark unobserved pixels
_CHANCE_ZEROS = 4  # a model halo has no shear at its centre

MANY_ZEROS = "many pixels are exactly 0, and count as observed unless input.mask says not."

_Cleaned = tuple[dict[str, np.ndarray], str | None]  # values, and a warning


@dataclass(frozen=True)
class Cleaning:
    """How stored values become clean ones."""

    signs: tuple[int, int] = (1, 1)
    noise: float | None = None  # where it is one number
    noise_kind: NoiseKind | None = None
    threshold: float | None = None  # for a mask, whose valid pixels are those that it marks
    marks_bad: bool = False
    zeros_outside: bool = False  # a convergence of exactly 0 is unobserved, as a shear is


def clean_layers(
    url: str, stored: Mapping[str, np.ndarray], cleaning: Cleaning
) -> tuple[dict[str, np.ndarray], Sieve, tuple[str, ...]]:
    """Values in the reference convention, a sieve for the valid pixels, and any warnings."""
    sieve = Sieve(next(iter(stored.values())).shape)
    for values in stored.values():
        sieve.drop_missing(values)
    if cleaning.threshold is not None and cleaning.marks_bad:
        sieve.drop(np.abs(stored["mask"]) < cleaning.threshold * (1 - 1e-7), "not flagged")
        return {}, sieve, ()
    if cleaning.threshold is not None:
        clean, warning = _clean_mask(stored["mask"], cleaning.threshold, sieve)
    elif "kappa" in stored:
        clean, warning = _clean_convergence(stored, cleaning, sieve)
    else:
        clean, warning = _clean_shear(stored, cleaning, sieve)
    return clean, sieve, (remark(url, warning),) if warning else ()


def _clean_mask(values: np.ndarray, threshold: float, sieve: Sieve) -> _Cleaned:
    # A fraction of 0.7 stored as float32 lies just below 0.7.
    sieve.drop(values < threshold * (1 - 1e-7), "below the mask's threshold")
    if threshold <= 1 and np.any(sieve.kept & (values > 1.001)):
        return (
            {},
            "has values above 1, which count as observed. If they flag bad pixels, set "
            "input.mask_marks=bad",
        )
    return {}, None


def _clean_convergence(
    stored: Mapping[str, np.ndarray], cleaning: Cleaning, sieve: Sieve
) -> _Cleaned:
    clean = {"kappa": stored["kappa"]}
    if "weight" in stored:
        sieve.drop(stored["weight"] <= 0, "zero or negative weight")
    if cleaning.zeros_outside:
        sieve.drop(clean["kappa"] == 0, "convergence of exactly 0")
    if np.count_nonzero((clean["kappa"] == 0) & sieve.kept) > 0.05 * sieve.kept.size:
        return clean, MANY_ZEROS
    return clean, None


def _clean_shear(stored: Mapping[str, np.ndarray], cleaning: Cleaning, sieve: Sieve) -> _Cleaned:
    clean = {"e1": stored["e1"] * cleaning.signs[0], "e2": stored["e2"] * cleaning.signs[1]}
    if cleaning.noise_kind == "weight":
        clean["weight"] = stored["noise"]
        sieve.drop(clean["weight"] <= 0, "zero or negative weight")
    elif cleaning.noise_kind:
        noise = (
            stored["noise"] if cleaning.noise is None else np.full(sieve.kept.shape, cleaning.noise)
        )
        variance = noise / 2 if cleaning.noise_kind == "complex-variance" else noise
        sigma = noise if cleaning.noise_kind == "sigma" else np.sqrt(np.maximum(variance, 0))
        clean["sigma"] = sigma
        sieve.drop((sigma <= 0) | (sigma >= _NO_INFORMATION), "zero or enormous noise")
    if "truth" in stored:
        clean["truth"] = stored["truth"]
    empty = (clean["e1"] == 0) & (clean["e2"] == 0) & sieve.kept
    if np.count_nonzero(empty) <= _CHANCE_ZEROS:
        return clean, None
    sieve.drop(empty, "shear of exactly 0")
    return clean, "pixels with a shear of exactly 0 count as unobserved."
