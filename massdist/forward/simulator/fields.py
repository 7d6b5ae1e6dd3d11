"""Lognormal convergence with planted halos, on a flat grid or the whole sky."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from massdist.errors import InputError
from massdist.inference import fourier
from massdist.inference.arrays import Floats, Seed, Shape, check_shape
from massdist.kernels.halos import add_halo
from massdist.physics.cosmology import ARCMIN
from massdist.physics.power import power_spectrum
from massdist.sky import healpix

EMPTY_BEAM = 0.03  # how far below its mean the convergence can fall
HALO_REACH = 30  # in core radii; the profile is below 4e-5 of its peak there
HALOS_PER_DEG2 = 40


@dataclass(frozen=True)
class Halo:
    ra: float
    dec: float
    peak: float
    core_arcmin: float


def halo_profile(radius_in_cores: Floats) -> Floats:
    """κ / κ_peak = (1 + r²)^(−3/2): a cored halo of finite mass."""
    return (1 + radius_in_cores**2) ** -1.5


def _lognormal(gaussian: Floats) -> Floats:
    field = np.exp(gaussian / EMPTY_BEAM)
    return EMPTY_BEAM * (field / field.mean() - 1)


def lognormal_field(shape: Shape, pixel_arcmin: float, *, seed: Seed = 0) -> Floats:
    """A periodic lognormal map of zero mean, with `power_spectrum` seen through its pixels."""
    check_shape(tuple(shape), "the field")
    if not 0 < pixel_arcmin < np.inf:
        raise InputError(f"pixel_arcmin must be a positive number, not {pixel_arcmin}")
    pixel = pixel_arcmin * ARCMIN
    frequency = np.hypot(*fourier.frequencies(shape))
    wanted = power_spectrum(2 * np.pi * frequency / pixel) * (np.sinc(frequency) / pixel) ** 2
    wanted[0, 0] = 0
    # The exponential adds power, so the Gaussian field's correlation is λ²·ln(1 + ξ/λ²).
    correlation = np.log1p(fourier.to_map(wanted.astype(complex), shape) / EMPTY_BEAM**2)
    amplitude = EMPTY_BEAM * np.sqrt(np.maximum(fourier.to_spectrum(correlation).real, 0))
    white = np.random.default_rng(seed).standard_normal(shape)
    return _lognormal(fourier.filtered(white, amplitude))


def simulate_field(shape: Shape, pixel_arcmin: float, *, seed: Seed = 0) -> Floats:
    """A periodic lognormal map of the convergence, with many small halos and a few large ones.

    It has no cosmology. For a map that has, use `simulate_lensing`.

    Parameters
    ----------
    shape : (int, int)
        The number of rows and of columns.
    pixel_arcmin : float
        The side of a pixel, in arcminutes.
    seed : int or numpy.random.Generator
        The seed of the random draws.

    Returns
    -------
    ndarray
        The convergence, with a mean of zero.

    Examples
    --------
    >>> md.simulate_field((64, 96), pixel_arcmin=0.5, seed=1).shape
    (64, 96)
    """
    rng = np.random.default_rng(seed)
    kappa = lognormal_field(shape, pixel_arcmin, seed=rng)
    area_deg2 = shape[0] * shape[1] * (pixel_arcmin / 60) ** 2
    for _ in range(rng.poisson(HALOS_PER_DEG2 * area_deg2)):
        peak = min(0.05 * (1 + rng.pareto(2.0)), 0.6)
        core = 0.5 * (peak / 0.05) ** 0.3 * rng.lognormal(0, 0.25) / pixel_arcmin
        # A halo smaller than a pixel keeps its mass, spread over the pixel.
        width = np.hypot(core, 0.4)
        reach = min(int(HALO_REACH * width), (min(shape) - 1) // 2)
        row, col = rng.random(2) * shape
        add_halo(
            kappa=kappa,
            row=row,
            col=col,
            width=width,
            height=peak * (core / width) ** 2,
            reach=reach,
        )
    return kappa - kappa.mean()


def random_halos(count: int, nside: int, *, seed: Seed = 0) -> list[Halo]:
    """Halos spread over the sky, each a few pixels of an `nside` map wide."""
    rng = np.random.default_rng(seed)
    ra, dec = rng.uniform(0, 360, count), np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
    peak = 0.03 * (1 + np.minimum(rng.pareto(2.5, count), 5))
    core = healpix.pixel_arcmin(nside) * rng.uniform(2, 5, count)
    return [Halo(*map(float, values)) for values in zip(ra, dec, peak, core, strict=True)]


def simulate_sky(nside: int, halos: Sequence[Halo], *, seed: Seed = 0) -> Floats:
    """A full-sky lognormal map with the given halos, in NESTED order."""
    ell = np.arange(2 * nside + 1.0)
    spectrum = power_spectrum(ell) * np.exp(-((ell / nside) ** 2)) * (ell >= 2)
    kappa = _lognormal(healpix.gaussian_sky(nside, spectrum, np.random.default_rng(seed)))
    for halo in halos:
        core_deg = halo.core_arcmin / 60
        pixels, distance = healpix.disc(nside, halo.ra, halo.dec, HALO_REACH * core_deg)
        kappa[pixels] += halo.peak * halo_profile(distance / core_deg)
    return kappa - kappa.mean()
