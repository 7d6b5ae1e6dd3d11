"""Everything that massdist asks of HEALPix on the sphere. Indices are always NESTED."""

import math
from functools import lru_cache

import numpy as np
from ducc0.healpix import Healpix_Base
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

SKY_DEG2 = 4 * math.pi * math.degrees(1) ** 2


@lru_cache
def _scheme(nside: int) -> Healpix_Base:
    # ducc0 imports in milliseconds; healpy takes a second in every worker, so it waits until used.
    return Healpix_Base(nside, "NEST")


def order_of(nside: int) -> int:
    return nside.bit_length() - 1


def pixel_area(nside: int) -> float:
    """In square degrees."""
    return SKY_DEG2 / (12 * nside**2)


def pixel_arcmin(nside: int) -> float:
    return 60 * math.sqrt(pixel_area(nside))


def unit_vectors(ra: ArrayLike, dec: ArrayLike) -> Floats:
    """Shape (..., 3)."""
    lon, lat = np.radians(ra), np.radians(dec)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def coordinates(vectors: Floats) -> tuple[Floats, Floats]:
    """RA in [0, 360) and Dec."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    ra = np.degrees(np.arctan2(y, x))
    ra = ra + 360.0 * (ra < 0)  # which rounds a tiny negative angle to 360
    return ra * (ra != 360), np.degrees(np.arctan2(z, np.hypot(x, y)))


def separation(first: Floats, second: Floats) -> Floats:
    """The angle between unit vectors."""
    return np.degrees(2 * np.arcsin(np.minimum(np.linalg.norm(first - second, axis=-1) / 2, 1)))


def pixel_at(nside: int, ra: Floats, dec: Floats) -> Ints:
    return _scheme(nside).ang2pix(np.stack([np.radians(90 - dec), np.radians(ra)], axis=-1))


def pixel_of(nside: int, vectors: Floats) -> Ints:
    return _scheme(nside).vec2pix(vectors)


def centres(nside: int, pixels: ArrayLike) -> Floats:
    return _scheme(nside).pix2vec(np.asarray(pixels, dtype=np.int64))


def neighbours(nside: int, pixels: Ints) -> Ints:
    """Shape (..., 8), with −1 where a pixel has only seven."""
    return _scheme(nside).neighbors(pixels)


def largest_radius(nside: int) -> float:
    """The greatest distance from any pixel's centre to its corners."""
    return math.degrees(_scheme(nside).max_pixrad())


def outline(nside: int, pixel: int, points_per_side: int) -> Floats:
    import healpy

    return healpy.boundaries(nside, pixel, step=points_per_side, nest=True).T


def disc_pixels(nside: int, centre: Floats, radius: float) -> Ints:
    """In rising order, the pixels whose centres lie within `radius` of a unit vector."""
    ra, dec = coordinates(centre)
    pointing = np.radians([90 - dec, ra])
    starts, stops = _scheme(nside).query_disc(pointing, math.radians(min(radius, 180))).T
    lengths = (stops - starts).astype(np.int64)
    return np.repeat(stops.astype(np.int64) - np.cumsum(lengths), lengths) + np.arange(
        lengths.sum()
    )


def disc(nside: int, ra: float, dec: float, radius: float) -> tuple[Ints, Floats]:
    """The pixels within `radius` of a position, and their distances from it."""
    centre = unit_vectors(ra, dec)
    pixels = disc_pixels(nside, centre, radius)
    return pixels, separation(centres(nside, pixels), centre)


def interpolation(nside: int, vectors: Floats) -> tuple[Ints, Floats]:
    """The four pixels around each of n positions and their bilinear weights, both (4, n)."""
    import healpy

    return healpy.get_interp_weights(nside, *coordinates(vectors), nest=True, lonlat=True)


def gaussian_sky(nside: int, spectrum: Floats, rng: np.random.Generator) -> Floats:
    """A Gaussian field with the power spectrum C_ℓ = `spectrum[ℓ]`."""
    import healpy

    ell, m = healpy.Alm.getlm(spectrum.size - 1)
    real, imaginary = rng.standard_normal((2, ell.size))
    unit = np.where(m == 0, real, (real + 1j * imaginary) / np.sqrt(2))
    return healpy.reorder(healpy.alm2map(unit * np.sqrt(spectrum[ell]), nside), r2n=True)
