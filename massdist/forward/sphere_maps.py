"""Laying a user's HEALPix map over a patch, where it lies on the sky."""

import math
from dataclasses import replace

import numpy as np

from massdist.errors import InputError
from massdist.forward.lensing import SURROUND, Lensing
from massdist.inference import fourier
from massdist.inference.arrays import Flags, Floats
from massdist.inference.shear import invert
from massdist.sky import frames, healpix
from massdist.sky.grids import Grid, SkyGrid, all_vectors
from massdist.store.products import Products
from massdist.survey.layers import Layer, interpolate

GOLDEN_ANGLE = 137.50776
# In units of nside: the ℓ up to which interpolation's smoothing is undone, and that from which it
# is left. A map holds nothing beyond the second, so a gain there would only raise aliases.
FULLY_SHARPENED, UNSHARPENED = 2.2, 3.0
SAMPLED_SIDE = 128
PROBES = 1024  # points at which the interpolation's width is measured


def _on_sky(grid: Grid) -> SkyGrid:
    if not isinstance(grid, SkyGrid) or grid.wcs is None:
        raise InputError("HEALPix maps need a run of a catalogue or a HEALPix map. Give flat ones")
    return grid


def sample_of(products: Products, layer: Layer, grid: Grid) -> tuple[Floats, Flags]:
    """As `interpolated`, at the map's own resolution, about the middle of a patch."""
    assert layer.nside is not None
    pixel, side = healpix.pixel_arcmin(layer.nside), min(SAMPLED_SIDE, layer.nside + 8)
    about = replace(_on_sky(grid), angle=0.0, pixel_arcmin=pixel, shape=(side, side))
    return interpolated(products, layer, about)


def from_sphere_map(
    products: Products, layer: Layer, grid: Grid, *, use: int, sharpened: bool, with_kappa: bool
) -> tuple[Lensing, Flags]:
    """With where the map is known. Each further `use` of a map turns it about the pole."""
    grid = _on_sky(grid)
    top, left = (int(SURROUND * side / 2) for side in grid.shape)
    rows, cols = grid.shape
    wide = replace(grid, ra=grid.ra + use * GOLDEN_ANGLE, shape=(rows + 2 * top, cols + 2 * left))
    fields, known = interpolated(products, layer, wide)
    if sharpened:
        fields = fourier.filtered(fields, sharpening(layer, wide))
    if layer.kind == "shear":
        plane = Lensing(fields[0] + 1j * fields[1], invert(fields)[0] if with_kappa else None)
    else:
        plane = Lensing.of_periodic(fields[0])
    return plane.cut(top, left, grid.shape), known[top : top + rows, left : left + cols]


def interpolated(products: Products, layer: Layer, grid: SkyGrid) -> tuple[Floats, Flags]:
    """κ from its mean, or γ₁ and γ₂ along the grid's axes; and where they are known."""
    if layer.kind != "shear":
        kappa, known = interpolate(products, layer, grid)
        return np.array([known * (kappa - (kappa[known].mean() if known.any() else 0))]), known
    (first, known), (second, _) = (interpolate(products, layer, grid, n) for n in ("e1", "e2"))
    vectors = all_vectors(grid)
    gamma = (first + 1j * second) * grid.spin_rotation(vectors)
    if layer.frame:
        gamma *= frames.shear_turn(layer.frame, vectors)
    return np.array([gamma.real, gamma.imag]), known


def sharpening(layer: Layer, grid: SkyGrid) -> Floats:
    """The factor on each Fourier mode that undoes the smoothing of bilinear interpolation."""
    assert layer.nside is not None
    ky, kx = fourier.frequencies(grid.shape)
    ell = 2 * math.pi * np.hypot(ky, kx) / grid.pixel_radians / layer.nside
    share = np.clip((UNSHARPENED - ell) / (UNSHARPENED - FULLY_SHARPENED), 0, 1)
    kept = interpolation_response(layer.nside, layer.frame, grid, grid.shape)
    return 1 + share * (1 / np.maximum(kept, 0.1) - 1)


def interpolation_response(
    nside: int, frame: str | None, grid: SkyGrid, shape: tuple[int, ...]
) -> Floats:
    """What interpolation keeps of each Fourier mode of a map of that `shape` on the grid's pixels.

    HEALPix's pixels lie further apart along a ring than across rings, by a factor that changes
    with latitude. So the kernel, a triangle along each of two axes, is measured on the patch.
    """
    points = np.random.default_rng(0).random((2, PROBES)) * np.array(grid.shape)[:, None]
    pixels, weights = healpix.interpolation(nside, frames.from_icrs(frame, grid.vectors(*points)))
    neighbours = grid.pixels(frames.to_icrs(frame, healpix.centres(nside, pixels)))
    offsets = np.array(neighbours) - points[:, None]
    variances, axes = np.linalg.eigh(
        np.einsum("np,anp,bnp->ab", weights, offsets, offsets) / PROBES
    )
    ky, kx = fourier.frequencies(shape)
    response = np.ones(np.broadcast_shapes(ky.shape, kx.shape))
    for spacing, (down, along) in zip(np.sqrt(6 * variances), axes.T, strict=True):
        response *= np.sinc(spacing * (down * ky + along * kx)) ** 2
    return response
