"""A file's flat maps, when it may hold many: what its axes are, and each map in turn."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from numbers import Real
from typing import Literal

import numpy as np

from massdist.inputs.contents import Contents
from massdist.inputs.files import problem, reading
from massdist.inputs.formats.base import Image
from massdist.inputs.maps.flat import FlatMap, check_size, read_flat_map
from massdist.inputs.maps.layers import choose_layers
from massdist.inputs.names import among
from massdist.inputs.settings import InputSettings

AxisLabel = Literal["realisations", "redshifts", "bins", "components"]

NARROWEST = 16  # pixels; a last axis that is shorter is not taken for a map's own

# The names of a FITS axis, or of a list as long as the axis, by what they say that it is.
_LABELS: dict[AxisLabel, set[str]] = {
    "redshifts": {"z", "zs", "zsource", "redshift", "redshifts", "sourceredshift", "zopt"},
    "bins": {"bin", "bins", "zbin", "zbins", "tomobin", "tomobins"},
    "realisations": {"seed", "seeds", "runid", "runids", "los", "mock", "mocks"}
    | {f"reali{letter}ation{end}" for letter in "sz" for end in ("", "s")},
    "components": {"stokes", "complex", "component", "components"},
}


@dataclass(frozen=True)
class Axis:
    """One along which a file has several maps.

    `label` is what the file says that they are, and `values` are any numbers that it gives them.
    """

    length: int
    label: AxisLabel | None
    values: tuple[float, ...] = ()


@dataclass(frozen=True)
class Stack:
    """`axes` leave out those of one entry, and that of a shear's two components."""

    axes: tuple[Axis, ...]
    unsure: bool  # it has pairs of maps that only their values showed not to be a shear
    _found: Contents
    _settings: InputSettings
    _leading: tuple[int, ...]  # the lengths of all the axes before one map's own

    def read(self, *place: int) -> FlatMap:
        """The map at that place along the `axes`."""
        entries = iter(place)
        index = tuple(next(entries) if length > 1 else 0 for length in self._leading)
        return read_flat_map(_sliced(self._found, self._leading, index), self._settings)


def open_stack(
    found: Contents, settings: InputSettings, is_shear: Callable[[np.ndarray], bool]
) -> Stack:
    """`is_shear` judges a (2, rows, cols) pair, where neither the file nor the settings say."""
    names = [image.name for image in found.images]
    role, (_, name) = next(iter(choose_layers(found.url, settings, lambda _: names).items()))
    found = replace(found, images=list(map(_remembering, found.images)))
    if settings.index is not None:
        found = _chosen(found, found.images[names.index(name)], settings.index)
    image = found.images[names.index(name)]
    shape, may_pair = image.shape, role in ("data", "shear") and len(image.shape) > 2
    check_size(image, max(shape[-3:-1] if may_pair and shape[-1] == 2 else shape[-2:]))

    paired, kind, unsure = may_pair and shape[-1] == 2, settings.kind, False
    if may_pair and not paired and shape[-3] == 2:
        with reading(found.url):
            pair = _part(image, (0,) * (len(shape) - 3)).load(None)
        label = _axis(image, len(shape) - 3).label
        if not np.iscomplexobj(pair):
            unsaid = role == "data" and label is None
            paired = (
                is_shear(pair.astype(float)) if unsaid else role == "shear" or label == "components"
            )
            unsure = unsaid and not paired
    if paired:
        kind = "shear"
    elif len(shape) > 2 and shape[-1] < NARROWEST <= min(shape[-3:-1]):
        raise problem(
            found.url,
            f"has the shape {shape}, so its maps seem to be stacked along the last axis. Save "
            "them with that axis first.",
        )
    leading = shape[: -3 if paired else -2]
    return Stack(
        axes=tuple(_axis(image, axis) for axis, n in enumerate(leading) if n > 1),
        unsure=unsure,
        _found=found,
        _settings=settings.model_copy(update={"kind": kind, "index": None}),
        _leading=leading,
    )


def _axis(image: Image, axis: int) -> Axis:
    length, number = image.shape[axis], len(image.shape) - axis  # FITS counts from the last
    lists = {each.name: each for each in image.lists if each.shape == (length,)}
    names = [*lists, str(image.header.get(f"CTYPE{number}", ""))]
    said = {label: found[0] for label, usual in _LABELS.items() if (found := among(names, usual))}
    if said.keys() == {"redshifts", "bins"}:
        del said["bins"]
    if len(said) != 1:
        return Axis(length, None)
    ((label, name),) = said.items()
    if name not in lists:
        return Axis(length, label, _fits_values(image, number, length))
    with reading(image.url):
        values = lists[name].load(None)
    return Axis(length, label, tuple(values.tolist()) if values.dtype.kind in "iuf" else ())


def _fits_values(image: Image, number: int, length: int) -> tuple[float, ...]:
    start, step, origin = (
        image.header.get(f"{card}{number}") for card in ("CRVAL", "CDELT", "CRPIX")
    )
    if not (isinstance(start, Real) and isinstance(step, Real) and isinstance(origin, Real)):
        return ()
    return tuple((float(start) + float(step) * (np.arange(1, length + 1) - float(origin))).tolist())


def _remembering(image: Image) -> Image:
    """So that the maps under one entry of the first axis are loaded once between them."""
    return replace(image, load=lru_cache(maxsize=1)(image.load))


def _part(image: Image, index: tuple[int, ...]) -> Image:
    def load(entry: int | None) -> np.ndarray:
        values = image.load(index[0])[index[1:]]
        return values if entry is None else values[entry]

    return replace(image, shape=image.shape[len(index) :], load=load) if index else image


def _sliced(found: Contents, leading: tuple[int, ...], index: tuple[int, ...]) -> Contents:
    """Arrays without those `leading` axes, such as one mask for all the maps, stay whole."""

    def is_stacked(image: Image) -> bool:
        return image.shape[:-2][: len(leading)] == leading

    images = [_part(image, index) if is_stacked(image) else image for image in found.images]
    return replace(found, images=images)


def _chosen(found: Contents, image: Image, index: int) -> Contents:
    """Only the entry of the first axis that `input.index` names."""
    if len(image.shape) == 2:
        raise problem(found.url, "holds one map, not a stack. Remove input.index.")
    if index >= (length := image.shape[0]):
        raise problem(found.url, f"holds {length} maps, so input.index is from 0 to {length - 1}.")
    return _sliced(found, (length,), (index,))
