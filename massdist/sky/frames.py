"""Galactic and ecliptic coordinates."""

from functools import cache

import numpy as np

from massdist.sky.healpix import Floats


@cache
def _axes(frame: str) -> Floats:
    """The frame's x, y and z axes as rows, in ICRS."""
    from astropy.coordinates import SkyCoord

    name = {"Galactic": "galactic", "ecliptic": "barycentricmeanecliptic"}[frame]
    return SkyCoord([0, 90, 0], [0, 0, 90], unit="deg", frame=name).icrs.cartesian.xyz.value.T


def from_icrs(frame: str | None, vectors: Floats) -> Floats:
    return vectors @ _axes(frame).T if frame else vectors


def to_icrs(frame: str | None, vectors: Floats) -> Floats:
    return vectors @ _axes(frame) if frame else vectors


def shear_turn(frame: str, vectors: Floats) -> np.ndarray:
    """What multiplies a shear in that frame to give ICRS's, at these ICRS directions."""
    west, own_west = np.cross(vectors, [0, 0, 1]), np.cross(vectors, _axes(frame)[2])
    north = np.cross(west, vectors)
    return np.exp(2j * np.arctan2((own_west * north).sum(-1), (own_west * west).sum(-1)))
