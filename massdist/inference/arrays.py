"""Array types, and the check that every map passed in by a user goes through."""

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


def check_shape(shape: Shape, name: str, expected: Shape | None = None) -> None:
    if len(shape) != 2 or min(shape) < 2:
        raise InputError(f"{name} must be a 2-D map of at least 2 × 2 pixels, not of shape {shape}")
    if expected is not None and shape != expected:
        raise InputError(f"{name} has shape {shape}, but the shear has shape {expected}")
