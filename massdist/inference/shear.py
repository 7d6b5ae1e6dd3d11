"""Shear data, the operator Φ that makes shear from convergence, and Kaiser-Squires."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from massdist.errors import InputError
from massdist.inference import fourier
from massdist.inference.arrays import (
    Complexes,
    Flags,
    Floats,
    Shape,
    check_shape,
    flag_map,
    real_map,
    real_numbers,
)
from massdist.kernels import misfit as kernels


@lru_cache(maxsize=2)
def shear_kernel(shape: Shape) -> Complexes:
    """The responses of γ₁ and γ₂ to each mode of a real map.

    They are Re D and Im D, with D = (kx + i·ky)² / (kx² + ky²), except on the Nyquist lines of
    even sides. There D(−k) is the conjugate of D(k), so all of D goes to γ₁.
    """
    ky, kx = fourier.frequencies(shape)
    kx = np.where(kx == 0.5, -0.5, kx)
    squared = kx**2 + ky**2
    squared[0, 0] = 1
    kernel = np.empty((2, *squared.shape), complex)
    kernel[0], kernel[1] = (kx**2 - ky**2) / squared, 2 * kx * ky / squared
    nyquist = (kx == -0.5) ^ (ky == -0.5)
    kernel[0, nyquist] += 1j * kernel[1, nyquist]
    kernel[1, nyquist] = 0
    return kernel


class ShearOperator:
    """Φ and its adjoint on one grid. Each result is overwritten by the next of its kind."""

    def __init__(self, shape: Shape, real: type = np.float64) -> None:
        self._shape = shape
        self._kernel = shear_kernel(shape).astype(np.result_type(real, np.complex64), copy=False)
        self._gamma_spectrum = np.empty_like(self._kernel)
        self._kappa_spectrum = np.empty_like(self._kernel[0])
        self._gamma: Floats = np.empty((2, *shape), real)
        self._kappa: Floats = np.empty(shape, real)

    def forward(self, kappa: Floats) -> Floats:
        fourier.to_spectrum(kappa.astype(self._kappa.dtype, copy=False), out=self._kappa_spectrum)
        kernels.spread_spectrum(self._kappa_spectrum, self._kernel, self._gamma_spectrum)
        for spectrum, component in zip(self._gamma_spectrum, self._gamma, strict=True):
            fourier.to_map(spectrum, self._shape, out=component)
        return self._gamma

    def adjoint(self, gamma: Floats) -> Floats:
        for spectrum, component in zip(self._gamma_spectrum, gamma, strict=True):
            fourier.to_spectrum(component, out=spectrum)
        kernels.gather_spectrum(self._gamma_spectrum, self._kernel, self._kappa_spectrum)
        return fourier.to_map(self._kappa_spectrum, self._shape, out=self._kappa)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Shear:
    """A map of the shear, with its noise and its mask.

    Parameters
    ----------
    gamma : array_like of complex
        The shear γ₁ + iγ₂, by row and column. A positive γ₁ stretches a galaxy along x, in which
        the column rises, and a positive γ₂ along the diagonal on which both indices rise.
    sigma : float or array_like
        The noise of one component in one pixel: a number, or a map.
    mask : array_like of bool, optional
        True where the shear was observed. Other values are ignored, even if they are NaN.
    footprint : array_like of bool, optional
        Where peaks may be counted. By default it is the mask. Give a larger area if the mask has
        gaps of a pixel or two.

    Examples
    --------
    >>> gamma = md.shear_from_convergence(md.simulate_field((64, 64), 0.5))
    >>> md.Shear(gamma, sigma=0.05)
    Shear(64 × 64, 100% observed)
    """

    _components: Floats
    sigma: float | Floats
    mask: Flags
    footprint: Flags

    def __init__(
        self,
        gamma: ArrayLike,
        sigma: ArrayLike,
        mask: ArrayLike | None = None,
        *,
        footprint: ArrayLike | None = None,
    ) -> None:
        field = np.asarray(gamma)
        check_shape(field.shape, "gamma")
        if not np.iscomplexobj(field):
            raise InputError("gamma must be complex. Pass gamma1 + 1j * gamma2")
        seen = np.ones(field.shape, bool) if mask is None else flag_map(mask, "mask", field.shape)
        # Also makes a copy, so that the caller's later changes to the mask cannot reach a fit.
        seen = np.logical_and(seen, ~np.ma.getmaskarray(np.ma.asarray(gamma)), order="C")
        if not seen.any():
            raise InputError("the mask leaves no pixel. It must be True where shear was observed")
        components = np.array([field.real, field.imag], dtype=np.float64, order="C")
        components[:, ~seen] = 0
        if not np.isfinite(components).all():
            raise InputError("gamma holds NaN or infinity. Pass mask=np.isfinite(gamma)")
        area = seen if footprint is None else flag_map(footprint, "footprint", field.shape).copy()
        vars(self).update(
            _components=components, sigma=_checked_noise(sigma, seen), mask=seen, footprint=area
        )

    def __repr__(self) -> str:
        return f"Shear({self.shape[0]} × {self.shape[1]}, {self.mask.mean():.0%} observed)"

    @property
    def shape(self) -> Shape:
        """The number of rows and of columns."""
        return self.mask.shape

    @property
    def gamma(self) -> Complexes:
        """The shear, zero where unobserved."""
        return self._components[0] + 1j * self._components[1]


def _checked_noise(sigma: ArrayLike, mask: Flags) -> float | Floats:
    noise = real_numbers(sigma, "sigma")
    if noise.ndim:
        check_shape(noise.shape, "sigma", mask.shape)
    observed = noise[mask] if noise.ndim else noise
    if not (np.isfinite(observed) & (observed > 0)).all():
        raise InputError("sigma must be positive and finite wherever the mask is True")
    if observed.min() == observed.max():
        return float(observed.min())
    return np.ascontiguousarray(np.where(mask, noise, np.inf))


def components(shear: Shear) -> Floats:
    """γ₁ and γ₂ as one (2, rows, cols) array, not copied."""
    return shear._components


def precision(shear: Shear) -> Floats:
    """1 / sigma² in each observed pixel, and zero elsewhere."""
    return shear.mask / np.square(shear.sigma)


def is_white(shear: Shear) -> bool:
    """Whether the noise is uniform and nothing is masked."""
    return np.ndim(shear.sigma) == 0 and bool(shear.mask.all())


def shear_from_convergence(kappa: ArrayLike) -> Complexes:
    """The shear that a map of the convergence makes, without noise.

    Parameters
    ----------
    kappa : array_like
        The convergence, by row and column. It is taken to be periodic.

    Returns
    -------
    ndarray of complex
        γ₁ + iγ₂, along the map's own axes.
    """
    field = real_map(kappa, "kappa")
    first, second = ShearOperator(field.shape).forward(field)
    return first + 1j * second


def invert(gamma: Floats) -> tuple[Floats, Floats]:
    """The E and B modes of a (2, rows, cols) shear field."""
    operator = ShearOperator(gamma.shape[1:])
    return operator.adjoint(gamma).copy(), operator.adjoint(np.array([gamma[1], -gamma[0]]))


def kaiser_squires(shear: Shear) -> tuple[Floats, Floats]:
    """The Kaiser-Squires maps, unsmoothed, with unobserved shear taken as zero.

    Parameters
    ----------
    shear : Shear
        The data. Their grid is taken to be periodic.

    Returns
    -------
    e, b : ndarray
        The E mode, which estimates κ, and the B mode.

    Examples
    --------
    >>> kappa = md.simulate_field((63, 63), 0.5)
    >>> e, b = md.kaiser_squires(md.Shear(md.shear_from_convergence(kappa), sigma=1))
    >>> np.allclose(e, kappa), np.allclose(b, 0)
    (True, True)
    """
    return invert(components(shear))


class Likelihood:
    """The data term Σ |Φκ − γ|² / (2·sigma²). Holds buffers, so one thread uses it at a time."""

    def __init__(self, shear: Shear) -> None:
        self.data = components(shear)
        self.precision = precision(shear)
        # Set only for white noise, where the term is a distance from the Kaiser-Squires map.
        self.white_precision = float(self.precision[0, 0]) if is_white(shear) else None

    @cached_property
    def operator(self) -> ShearOperator:
        return ShearOperator(self.precision.shape)

    @cached_property
    def kaiser_squires(self) -> Floats:
        return ShearOperator(self.precision.shape).adjoint(self.data)

    @cached_property
    def _unexplained(self) -> float:
        """The squared shear that no convergence can make: its B mode and its mean."""
        return float(
            np.vdot(self.data, self.data) - np.vdot(self.kaiser_squires, self.kaiser_squires)
        )

    def value(self, kappa: Floats) -> float:
        if self.white_precision is None:
            return self.weighted_residual(kappa)[0]
        distance = kernels.centred_distance(kappa, self.kaiser_squires)
        return self.white_precision * (distance + self._unexplained) / 2

    def weighted_residual(self, kappa: Floats) -> tuple[float, Floats]:
        """The term's value, and precision·(Φκ − γ)."""
        residual = self.operator.forward(kappa)
        return kernels.weigh_residual(residual, self.data, self.precision), residual

    def value_and_gradient(self, kappa: Floats) -> tuple[float, Floats]:
        if self.white_precision is not None:
            difference = kappa - kappa.mean() - self.kaiser_squires
            return self.value(kappa), self.white_precision * difference
        value, residual = self.weighted_residual(kappa)
        return value, self.operator.adjoint(residual)
