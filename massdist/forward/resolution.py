"""How much of the lensing signal at a run's filters a map's pixels can hold."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from massdist.forward.sphere_maps import interpolation_response
from massdist.inference import fourier
from massdist.inference.arrays import Floats
from massdist.inference.filters.bands import Band
from massdist.physics.cosmology import ARCMIN
from massdist.physics.power import power_spectrum
from massdist.sky.grids import Grid, SkyGrid

NOTED, WARNED = 0.98, 0.9  # shares of the signal's variance


def _share(band: Band, grid: Grid, kept: Floats) -> float:
    """Of the variance that a usual spectrum gives a band, if each mode's power is `kept` so."""
    frequency = np.hypot(*fourier.frequencies(band.shape))
    ell = 2 * math.pi * frequency / ((grid.pixel_arcmin or 1.0) * ARCMIN)
    response = (np.abs(band.response.astype(complex)) ** 2).sum(axis=0)
    weights = response * power_spectrum(ell) * fourier.multiplicity(band.shape)
    return float(np.average(kept, weights=weights * _pixel_window(band, 1.0)))


def _pixel_window(band: Band, width: float) -> Floats:
    """The power that a map holds whose pixels are `width` of the grid's wide."""
    ky, kx = fourier.frequencies(band.shape)
    resolved = (width * np.abs(ky) <= 0.5) & (width * kx <= 0.5)
    return resolved * (np.sinc(width * ky) * np.sinc(width * kx)) ** 2


def share_resolved(band: Band, grid: Grid, pixel_arcmin: float) -> float:
    """What a map with pixels that wide holds, beside one as fine as the grid."""
    width = max(pixel_arcmin / (grid.pixel_arcmin or pixel_arcmin), 1.0)
    return _share(band, grid, _pixel_window(band, width) / _pixel_window(band, 1.0))


def share_interpolated(band: Band, grid: Grid, nside: int) -> float:
    """What plain interpolation keeps of a HEALPix map."""
    assert isinstance(grid, SkyGrid)
    return _share(band, grid, interpolation_response(nside, None, grid, band.shape) ** 2)


def listed_shares(shares: dict[str, float]) -> str:
    """As in "45% at crittenden:1.5 and 80% at crittenden:4"."""
    *first, last = (f"{share:.0%} at {name}" for name, share in shares.items())
    return f"{', '.join(first)} and {last}" if first else last


def interpolation_notes(bands: Sequence[Band], grid: Grid, nside: int) -> Iterator[str]:
    """For a run whose own convergence is interpolated from a HEALPix map."""
    shares = {band.name: share_interpolated(band, grid, nside) for band in bands}
    if lossy := {name: share for name, share in shares.items() if share < NOTED}:
        yield (
            "Interpolation smooths the HEALPix map. Of its signal's variance, the statistics keep "
            f"about {listed_shares(lossy)}. Mocks from HEALPix maps are smoothed alike."
        )
