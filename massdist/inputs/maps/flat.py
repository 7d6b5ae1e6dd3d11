"""Flat maps and masks, which are read whole."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from massdist.errors import redact
from massdist.inputs.contents import Contents, contents
from massdist.inputs.files import problem, reading, remark
from massdist.inputs.formats.base import Image
from massdist.inputs.maps.cleaning import Cleaning, clean_layers
from massdist.inputs.maps.layers import (
    ArraySource,
    choose_layers,
    convergence_extras,
    convergence_warnings,
    mask_cleaning,
    missing_component,
    only_layer,
    shear_cleaning,
    shear_extras,
    unused_mask_warnings,
)
from massdist.inputs.settings import InputSettings

MOST_PIXELS_A_SIDE = 8192

Kind = Literal["convergence", "shear", "mask"]


@dataclass(frozen=True)
class FlatMap:
    """Arrays on one grid: `observed`, and others that are finite, and 0 where it is False."""

    url: str
    kind: Kind
    arrays: dict[str, np.ndarray]
    wcs: str | None
    pixel_arcmin: float | None
    warnings: tuple[str, ...] = ()


def read_flat_map(found: Contents, settings: InputSettings) -> FlatMap:
    url = found.url

    @cache
    def images_in(file: str) -> dict[str, Image]:
        images = (found if file == url else contents(file, settings)).images
        if not images:
            raise problem(file, f"holds no flat map to go with {redact(url)}.")
        return {image.name: image for image in images}

    def names_in(file: str) -> list[str]:
        return list(images_in(file))

    used: list[Image] = []

    def load(source: ArraySource, *, may_be_pair: bool = False) -> np.ndarray:
        used.append(images_in(source[0])[source[1]])
        return _load(used[-1], settings.index, may_be_pair=may_be_pair)

    stored, warnings = {}, unused_mask_warnings(url, names_in(url), settings)
    for role, source in choose_layers(url, settings, names_in).items():
        values = load(source, may_be_pair=role in ("data", "shear"))
        if role in ("data", "shear") and _is_shear(values, certain=role == "shear"):
            stored["e1"], stored["e2"] = values.real, values.imag
            if role == "data":
                text = "is read as shear, having two components. If not, set input.kind=convergence"
                warnings.append(remark(url, text))
        elif role == "shear":
            raise missing_component(url)
        elif role in ("data", "kappa"):
            stored["kappa"] = values.real
            if _is_shear(values, certain=False):
                warnings.append(remark(url, "its imaginary part, the B mode, is left out."))
        else:
            stored[role] = _real(values, source[0])
    if "kappa" in stored:
        extras, cleaning = convergence_extras(url, names_in(url), settings), Cleaning()
        warnings += convergence_warnings(url, settings)
    else:
        extras = shear_extras(url, settings, names_in)
        cleaning = shear_cleaning(settings, extras.get("noise"), settings.signs or (1, 1))
    stored |= {role: _real(load(source), source[0]) for role, source in extras.items()}
    if settings.index and all(len(image.shape) == 2 for image in used):
        raise problem(url, "holds one map, not a stack. Remove input.index.")
    kind: Kind = "convergence" if "kappa" in stored else "shear"
    return _assemble(
        kind=kind,
        stored=stored,
        images=used,
        cleaning=cleaning,
        settings=settings,
        warnings=warnings,
    )


def read_flat_mask(found: Contents, settings: InputSettings) -> FlatMap:
    images = {image.name: image for image in found.images}
    image = images[only_layer(found.url, list(images), "mask", settings)]
    stored = {"mask": _real(_load(image, settings.index, may_be_pair=False), found.url)}
    return _assemble(
        kind="mask",
        stored=stored,
        images=[image],
        cleaning=mask_cleaning(settings),
        settings=settings,
        warnings=[],
    )


def _assemble(
    kind: Kind,
    stored: dict[str, np.ndarray],
    images: list[Image],
    cleaning: Cleaning,
    settings: InputSettings,
    warnings: list[str],
) -> FlatMap:
    url = images[0].url
    shapes = {role: values.shape for role, values in stored.items()}
    if len(set(shapes.values())) > 1:
        sizes = ", ".join(f"{role} is {rows} × {cols}" for role, (rows, cols) in shapes.items())
        raise problem(
            url,
            f"its maps are not on one grid: {sizes}.\n"
            "Check input.e2_path, input.noise, input.truth and input.columns.",
        )
    clean, sieve, more = clean_layers(url, stored, cleaning)
    if not sieve.kept.any() and not cleaning.marks_bad:
        check = "input.mask_threshold" if kind == "mask" else "input.columns and input.noise"
        raise problem(url, f"no pixel is observed ({'; '.join(sieve.dropped)}). Check {check}.")
    arrays = {r: np.ascontiguousarray(np.where(sieve.kept, v, 0.0)) for r, v in clean.items()}
    arrays["observed"] = sieve.kept
    from massdist.inputs.maps.wcs import pixel_from_angle, sky_grid

    wcs, pixel_arcmin = sky_grid(images, sieve.kept.shape)
    given = settings.pixel_arcmin
    if kind != "mask" and given and pixel_arcmin and abs(given / pixel_arcmin - 1) > 0.01:
        raise problem(
            url,
            f"its WCS has {pixel_arcmin:.4g}′ pixels, not {given:g}′. Remove input.pixel_arcmin.",
        )
    if not wcs and kind != "mask" and (side := pixel_from_angle(images[0], sieve.kept.shape)):
        # The card may mean something else in a file that LensTools did not write, so the user wins.
        pixel_arcmin = given or side
        if abs(pixel_arcmin / side - 1) > 0.01:
            text = f"its ANGLE card would make its pixels {side:.4g}′, but {given:g}′ is used."
            warnings.append(remark(url, text))
    return FlatMap(
        url=url,
        kind=kind,
        arrays=arrays,
        wcs=wcs,
        pixel_arcmin=pixel_arcmin or given,
        warnings=(*warnings, *more),
    )


def check_size(image: Image, side: int) -> None:
    """Refuse, before it is loaded, an array whose maps have a `side` that is too long."""
    if side > MOST_PIXELS_A_SIDE:
        raise problem(
            image.url,
            f"is {' × '.join(map(str, image.shape))}, but a flat map may have at most "
            f"{MOST_PIXELS_A_SIDE} pixels a side. Bin it, cut it up, or give it as a HEALPix map.",
        )


def _load(image: Image, index: int | None, *, may_be_pair: bool) -> np.ndarray:
    """One map of an array, as float64, or as complex128 if it has two components."""
    shape = image.shape
    while len(shape) > 2 and shape[0] == 1 and not index:
        shape = shape[1:]
    size = " × ".join(map(str, image.shape))
    # Two maps are the components of a shear, unless one of them is asked for.
    could_pair = may_be_pair and len(shape) > 2 and (index is None or len(shape) == 4)
    pair_axis = next((axis for axis in (-3, -1) if could_pair and shape[axis] == 2), None)
    axes = [n for axis, n in enumerate(shape, -len(shape)) if axis != pair_axis]
    *stack, rows, cols = axes
    check_size(image, max(rows, cols))
    if len(stack) > 1 or min(rows, cols) < 3 or (min(rows, cols) < 8 and max(rows, cols) > 32):
        raise problem(
            image.url,
            f"is {size}, which is not the shape of a map. A catalogue needs named columns.",
        )
    if stack and (index is None or index >= stack[0]):
        raise problem(
            image.url,
            f"holds a stack of {stack[0]} maps.\n"
            f"Choose one with --set input.index=N, where N is from 0 to {stack[0] - 1}",
        )
    with reading(image.url), np.errstate(invalid="ignore", over="ignore"):
        if stack and shape == image.shape:
            values = image.load(index)
        else:
            values = image.load(None).reshape(shape)
            values = values[index] if stack else values
        if pair_axis is None:
            return values.astype(np.complex128 if np.iscomplexobj(values) else np.float64)
        pair = np.empty((rows, cols), np.complex128)
        pair.real, pair.imag = np.moveaxis(_real(values, image.url), pair_axis, 0)
        return pair


def _is_shear(values: np.ndarray, *, certain: bool) -> bool:
    """Whether a map has two components: an imaginary part beyond an FFT's rounding."""
    if not np.iscomplexobj(values):
        return False
    valid = values[np.abs(values) < 99]
    largest = np.abs(valid.real).max(initial=0.0)
    return certain or bool(np.abs(valid.imag).max(initial=0.0) > 1e-6 * largest)


def _real(values: np.ndarray, url: str) -> np.ndarray:
    if _is_shear(values, certain=False):
        raise problem(url, "is complex, where a real map is needed. Check input.columns.")
    return values.real
