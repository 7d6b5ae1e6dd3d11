"""Pixel grids and where they lie on the sky. Pixel centres are at whole (row, col)."""

import math
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from massdist.sky import healpix
from massdist.sky.healpix import Floats


@lru_cache(maxsize=2**14)  # a view of the whole sky asks for every patch's in turn
def tangent_frame(ra: float, dec: float, angle: float = 0.0) -> Floats:
    """Unit vectors of x, y and the centre. x is `angle` from west, turning towards north."""
    centre, west = healpix.unit_vectors(ra, dec), healpix.unit_vectors(ra - 90, 0)
    north = np.cross(west, centre)
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    frame = np.array([cos * west + sin * north, cos * north - sin * west, centre])
    frame.flags.writeable = False
    return frame


def project(frame: Floats, vectors: Floats) -> tuple[Floats, Floats]:
    """Stereographic (y, x), in radians at the centre."""
    local = vectors @ frame.T
    scale = 2 / np.maximum(1 + local[..., 2], 1e-15)
    return local[..., 1] * scale, local[..., 0] * scale


def deproject(frame: Floats, y: Floats, x: Floats) -> Floats:
    y, x = np.broadcast_arrays(y, x)
    quarter = (x**2 + y**2) / 4
    return (np.stack([x, y, 1 - quarter], axis=-1) / (1 + quarter)[..., None]) @ frame


@dataclass(frozen=True)
class SkyGrid:
    """A stereographic grid about (`ra`, `dec`). At `angle` 0, north is up and west is right."""

    ra: float
    dec: float
    angle: float
    pixel_arcmin: float
    shape: tuple[int, int]

    @property
    def frame(self) -> Floats:
        return tangent_frame(self.ra, self.dec, self.angle)

    @property
    def pixel_radians(self) -> float:
        return math.radians(self.pixel_arcmin / 60)

    def _plane(self, rows: ArrayLike, cols: ArrayLike) -> tuple[Floats, Floats]:
        return (
            (np.asarray(rows) - (self.shape[0] - 1) / 2) * self.pixel_radians,
            (np.asarray(cols) - (self.shape[1] - 1) / 2) * self.pixel_radians,
        )

    def vectors(self, rows: ArrayLike, cols: ArrayLike) -> Floats:
        return deproject(self.frame, *self._plane(rows, cols))

    def pixels(self, vectors: Floats) -> tuple[Floats, Floats]:
        y, x = project(self.frame, vectors)
        rows, cols = self.shape
        return y / self.pixel_radians + (rows - 1) / 2, x / self.pixel_radians + (cols - 1) / 2

    def stretch(self, rows: ArrayLike, cols: ArrayLike) -> Floats:
        """How many times more pixels a length on the sky covers there than at the centre."""
        y, x = self._plane(rows, cols)
        return 1 + (x**2 + y**2) / 4

    def areas(self) -> Floats:
        """Each pixel's solid angle in square degrees."""
        return (self.pixel_arcmin / 60) ** 2 / self.stretch(
            *np.indices(self.shape, sparse=True)
        ) ** 2

    def spin_rotation(self, vectors: Floats) -> NDArray[np.complex128]:
        """exp(−2iψ), which takes a shear from the sky's frame into the grid's."""
        x_axis, _, centre = self.frame
        carried = x_axis - (vectors @ x_axis / (1 + vectors @ centre))[..., None] * (
            vectors + centre
        )
        west = carried[..., 0] * vectors[..., 1] - carried[..., 1] * vectors[..., 0]
        return np.exp(-2j * np.arctan2(carried[..., 2], west))

    @property
    def wcs(self) -> str:
        """FITS header cards, one to a line."""
        cos, sin = math.cos(math.radians(self.angle)), math.sin(math.radians(self.angle))
        step = self.pixel_arcmin / 60
        cards = {
            "CTYPE1": "'RA---STG'", "CTYPE2": "'DEC--STG'", "CUNIT1": "'deg'", "CUNIT2": "'deg'",
            "CRVAL1": self.ra, "CRVAL2": self.dec, "LONPOLE": 180.0, "RADESYS": "'ICRS'",
            "CRPIX1": (self.shape[1] + 1) / 2, "CRPIX2": (self.shape[0] + 1) / 2,
            "CDELT1": -step, "CDELT2": step,
            "PC1_1": cos, "PC1_2": -sin, "PC2_1": sin, "PC2_2": cos,
        }  # fmt: skip
        return "\n".join(
            f"{key:8}= {str(value).replace('e-', 'E-')}" for key, value in cards.items()
        )


@dataclass(frozen=True)
class Plane:
    """Puts x and y, in degrees, on the equator with x to the west, so that one code grids both."""

    x: float  # at its middle
    y: float
    degrees: float  # in one of the catalogue's own units

    def to_sky(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        offsets = np.radians([y - self.y, x - self.x])
        return healpix.coordinates(deproject(tangent_frame(180, 0), *offsets))

    def from_sky(self, vectors: Floats) -> tuple[Floats, Floats]:
        """x and y, in the catalogue's own units."""
        y, x = np.degrees(project(tangent_frame(180, 0), vectors))
        return (x + self.x) / self.degrees, (y + self.y) / self.degrees


@dataclass(frozen=True)
class PlaneGrid(SkyGrid):
    """For a catalogue that has no sky."""

    plane: Plane

    @property
    def wcs(self) -> None:  # type: ignore[override]
        return None


@lru_cache(maxsize=8)
def parse_wcs(header: str) -> Any:
    """An astropy WCS from header text, whether or not it has line breaks."""
    from astropy.io import fits
    from astropy.wcs import WCS, FITSFixedWarning

    with warnings.catch_warnings(action="ignore", category=FITSFixedWarning):
        return WCS(fits.Header.fromstring(header, sep="\n" if "\n" in header else ""))


@dataclass(frozen=True)
class FlatGrid:
    """A map as the user gave it. It has a sky only if it has a `wcs`."""

    shape: tuple[int, int]
    pixel_arcmin: float | None
    wcs: str | None

    def vectors(self, rows: ArrayLike, cols: ArrayLike) -> Floats:
        """NaN without a sky."""
        y, x = np.broadcast_arrays(rows, cols)
        if self.wcs is None or not y.size:
            return np.full((*y.shape, 3), np.nan)
        position = parse_wcs(self.wcs).pixel_to_world(x, y).icrs
        return healpix.unit_vectors(position.ra.deg, position.dec.deg)

    def pixels(self, vectors: Floats) -> tuple[Floats, Floats]:
        from astropy.coordinates import SkyCoord

        position = SkyCoord(*healpix.coordinates(vectors), unit="deg")
        cols, rows = parse_wcs(self.wcs).world_to_pixel(position)
        return rows, cols

    def areas(self) -> Floats:
        return np.full(self.shape, ((self.pixel_arcmin or np.nan) / 60) ** 2)


Grid = SkyGrid | FlatGrid


def grid_from_header(shape: tuple[int, ...], pixel_arcmin: float | None, wcs: str | None) -> Grid:
    """The grid that a patch's stored maps lie on."""
    rows, cols = shape
    # A SkyGrid's own header is read here: astropy would take longer over it than the map takes.
    cards = dict(re.findall(r"(\w+) *= *(\S+)", wcs or ""))
    with suppress(KeyError, ValueError):
        ra, dec, step, cos, sin = (
            float(cards[key]) for key in ("CRVAL1", "CRVAL2", "CDELT2", "PC1_1", "PC2_1")
        )
        angle = math.degrees(math.atan2(sin, cos))
        grid = SkyGrid(ra, dec, angle, pixel_arcmin or 60 * step, (rows, cols))
        if _outline(grid.wcs) == _outline(wcs or "") and float(cards["CDELT1"]) == -step:
            return grid
    return FlatGrid((rows, cols), pixel_arcmin, wcs)


def _outline(header: str) -> str:
    """Without the numbers that rounding may have changed."""
    return re.sub(r"((?:CDELT|PC\d_)\d *= )\S+", r"\1", header)


def all_vectors(grid: Grid) -> Floats:
    """The direction of every pixel, with shape (rows, cols, 3)."""
    return grid.vectors(*np.indices(grid.shape, sparse=True))


def sky_positions(grid: Grid, points: ArrayLike) -> tuple[Floats, Floats]:
    """RA and Dec of (n, 2) rows and columns; NaN without a sky."""
    vectors = grid.vectors(*np.reshape(points, (-1, 2)).T)
    return healpix.coordinates(vectors * np.nan if isinstance(grid, PlaneGrid) else vectors)


def enclosing_disc(grid: Grid) -> tuple[Floats, float]:
    """The centre and radius in degrees of a disc that holds the grid."""
    rows, cols = grid.shape
    centre = grid.vectors((rows - 1) / 2, (cols - 1) / 2)
    corners = grid.vectors([[-0.5], [rows - 0.5]], [[-0.5, cols - 0.5]])
    return centre, float(healpix.separation(corners, centre).max())
