"""Array types, and the checks that a user's maps and numbers go through."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from massdist.errors import InputError

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Flags = NDArray[np.bool_]
Ints = NDArray[np.int64]
Shape = tuple[int, ...]
Seed = int | list[int] | np.random.SeedSequence | np.random.Generator | None


def real_map(values: ArrayLike, name: str, shape: Shape | None = None) -> Floats:
    """`values` as a finite, contiguous float64 map."""
    array = np.asarray(values)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must be an array of numbers, not of {array.dtype}")
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked pixels. Pass {name}.filled(0), and the mask apart")
    if np.iscomplexobj(array):
        if np.any(array.imag):
            raise InputError(f"{name} must be real, but has an imaginary part. Pass {name}.real")
        array = array.real
    check_shape(array.shape, name, shape)
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity. Fill those pixels, and mask them")
    return np.ascontiguousarray(array, dtype=np.float64)


def flag_map(values: ArrayLike, name: str, shape: Shape) -> Flags:
    """`values` as a boolean map, refusing fractions rather than guessing a cut."""
    array = np.asarray(values)
    check_shape(array.shape, name, shape)
    if array.dtype != bool and not np.isin(array, (0, 1)).all():
        raise InputError(f"{name} must be True or False in each pixel. Pass {name} >= 0.5, say")
    return np.ascontiguousarray(array, dtype=bool)


def real_numbers(values: ArrayLike, name: str) -> Floats:
    """`values` as float64 of any shape, with NaN for masked entries."""
    try:
        return np.ma.filled(np.ma.asarray(values).astype(np.float64, casting="same_kind"), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a real number, or an array of real numbers") from None


def check_count(value: int, name: str, least: int) -> None:
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}")


def check_shape(shape: Shape, name: str, expected: Shape | None = None) -> None:
    if len(shape) != 2 or min(shape) < 2:
        raise InputError(f"{name} must be a 2-D map of at least 2 × 2 pixels, not of shape {shape}")
    if expected is not None and shape != expected:
        raise InputError(f"{name} has shape {shape}, but the shear has shape {expected}")


def viewed_like(workspace: Floats, values: np.ndarray) -> np.ndarray:
    """The same memory and shape, in the precision of `values`."""
    return np.ndarray(workspace.shape, values.dtype, workspace)
