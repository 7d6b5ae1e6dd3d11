"""The orthonormal wavelet transform Ψ, on a map of any shape.

Coefficients are packed into an array of the map's shape, coarsest first, as by PyWavelets'
`coeffs_to_array`. On sides divisible by 2^levels they equal its `periodization` mode.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pywt

from massdist.errors import InputError
from massdist.inference.arrays import Floats, Ints, Shape, check_count
from massdist.kernels import wavelets as kernels

FAMILIES = ("haar", "db", "sym", "coif")


def check_wavelet(name: str) -> str:
    if not any(name in pywt.wavelist(family) for family in FAMILIES):
        raise InputError(
            f'"{name}" is not an orthonormal wavelet. '
            "Choose haar, db1 to db38, sym2 to sym20 or coif1 to coif17"
        )
    return name


@dataclass(frozen=True)
class Wavelets:
    """Ψ on one grid. Scale 0 is the finest details; scale `levels` is the smooth remainder."""

    shape: Shape
    name: str
    levels: int

    @cached_property
    def filters(self) -> tuple[Floats, int]:
        """The two filters, and how far they start before sample 2i."""
        wavelet = pywt.Wavelet(check_wavelet(self.name))
        taps = np.array([wavelet.dec_lo[::-1], wavelet.dec_hi[::-1]])
        return taps, wavelet.dec_len // 2 - 1

    def extent(self, level: int) -> tuple[int, int]:
        """The shape of the smooth image that `level` splits."""
        return self.shape[0] >> level, self.shape[1] >> level

    def analyse(self, image: Floats, out: Floats | None = None) -> Floats:
        """Ψ†κ, in the precision of `out`, which `image` must share."""
        packed = np.empty(self.shape) if out is None else out
        current, taps = image.reshape(-1), self.filters[0].astype(packed.dtype, copy=False)
        for level in range(self.levels):
            rows, cols = self.extent(level + 1)
            smooth = np.empty(rows * cols, packed.dtype)
            height, width = self.extent(level)
            kernels.analyse_level(
                image=current,
                height=height,
                width=width,
                taps=taps,
                shift=self.filters[1],
                smooth=smooth,
                packed=packed.ravel(),
                stride=self.shape[1],
            )
            current = smooth
        packed[:rows, :cols] = current.reshape(rows, cols)
        return packed

    def synthesise(self, packed: Floats, out: Floats | None = None) -> Floats:
        """Ψc."""
        rows, cols = self.extent(self.levels)
        smooth = packed[:rows, :cols].flatten()
        for level in reversed(range(self.levels)):
            image = np.empty(self.extent(level)) if level or out is None else out
            kernels.synthesise_level(
                image=image.ravel(),
                height=image.shape[0],
                width=image.shape[1],
                taps=self.filters[0],
                shift=self.filters[1],
                smooth=smooth,
                packed=packed.ravel(),
                stride=self.shape[1],
            )
            smooth = image.ravel()
        return image

    @cached_property
    def axis_scales(self) -> tuple[Ints, Ints]:
        """The scale of each row and each column. A coefficient's scale is the lesser of its two."""
        halvings = np.arange(1, self.levels + 1)
        rows, cols = ((np.arange(n)[:, None] < n >> halvings).sum(axis=1) for n in self.shape)
        return rows, cols

    def scales(self) -> Ints:
        """The scale of every coefficient."""
        return np.minimum.outer(*self.axis_scales)

    def spread(self, per_scale: Floats) -> tuple[Ints, Floats]:
        """One value per scale, in the row-indexed form that the kernels take."""
        rows, cols = self.axis_scales
        return rows, per_scale[np.minimum.outer(np.arange(self.levels + 1), cols)]

    @cached_property
    def constant(self) -> tuple[Ints, Floats]:
        """The flat indices and values of the nonzero coefficients of a map of ones."""
        packed = self.analyse(np.ones(self.shape)).ravel()
        indices = np.flatnonzero(np.abs(packed) > 1e-6)
        return indices, packed[indices]


@lru_cache(maxsize=16, typed=True)
def wavelets_for(shape: Shape, name: str, levels: int | None = None) -> Wavelets:
    """The transform with `levels` levels, or with as many as the grid holds if that is fewer."""
    if levels is not None:
        check_count(levels, "levels", 1)
    full_depth = min(shape).bit_length() - 1
    return Wavelets(shape, check_wavelet(name), int(min(levels or full_depth, full_depth)))
