"""Spherical harmonic transforms of shear, on only those HEALPix rings that hold data."""

import math

import numpy as np
from ducc0 import sht
from ducc0.healpix import Healpix_Base

from massdist.sky.healpix import Floats, Ints


class SpinTransform:
    """Between coefficients of κ, in healpy's order, and values at the given NESTED `pixels`.

    Shear is (2, pixels), with north up and west to the right. All is in single precision.
    """

    def __init__(self, nside: int, pixels: Ints) -> None:
        self.lmax, scheme = 3 * nside - 1, Healpix_Base(nside, "RING")
        rings, ringed = scheme.sht_info(), scheme.nest2ring(pixels)
        ring = np.searchsorted(rings["ringstart"].astype(np.int64), ringed, side="right") - 1
        used = np.bincount(ring, minlength=4 * nside - 1) > 0
        lengths = rings["nphi"].astype(np.int64) * used
        starts = np.cumsum(lengths) - lengths
        self._places = ringed + (starts - rings["ringstart"].astype(np.int64))[ring]
        self._size = int(lengths.sum())
        self._geometry = {name: rings[name][used] for name in ("theta", "nphi", "phi0")}
        self._geometry |= {"ringstart": starts[used].astype(np.uint64), "lmax": self.lmax}
        self.ell = np.concatenate(
            [np.arange(m, self.lmax + 1, dtype="i2") for m in range(self.lmax + 1)]
        )
        ell = np.maximum(np.arange(self.lmax + 1.0), 1)
        self.response: Floats = np.sqrt((ell + 2) * (ell - 1) / (ell * (ell + 1)))  # E over κ
        self.nside = nside
        self.pixel_area = 4 * math.pi / (12 * nside**2)

    def _filled(self, values: np.ndarray) -> np.ndarray:
        maps = np.zeros((len(values), self._size), "f4")
        maps[:, self._places] = values
        return maps

    def scalar(self, alm: np.ndarray) -> np.ndarray:
        return sht.synthesis(alm=alm[None].astype("c8"), spin=0, **self._geometry)[0, self._places]

    def from_scalar(self, values: np.ndarray) -> np.ndarray:
        sums = sht.adjoint_synthesis(map=self._filled(values[None]), spin=0, **self._geometry)
        return sums[0] * np.float32(self.pixel_area)

    def shear(self, e_mode: np.ndarray) -> np.ndarray:
        alm = e_mode[None].astype("c8", copy=False)
        maps = sht.synthesis(alm=alm, spin=2, mode="GRAD_ONLY", **self._geometry)[:, self._places]
        maps[0] *= -1  # HEALPix's Q runs north to south
        return maps

    def adjoint(self, shear: np.ndarray, *, with_b: bool = False) -> np.ndarray:
        """Sums over the pixels: the E mode's coefficients, and perhaps the B mode's."""
        maps, mode = self._filled(shear), "STANDARD" if with_b else "GRAD_ONLY"
        maps[0] *= -1
        return sht.adjoint_synthesis(map=maps, spin=2, mode=mode, **self._geometry)

    def power(self, alm: np.ndarray) -> Floats:
        """Σ |a|² over m, negative ones included, for each ℓ."""
        squares = alm.real**2 + alm.imag**2
        return 2 * np.bincount(self.ell, squares) - squares[: self.lmax + 1]
