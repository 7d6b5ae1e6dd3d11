"""A user's FITS image, resampled to lie beneath a figure's contours."""

import math
import os
import warnings
from typing import TypeAlias

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS, FITSFixedWarning
from astropy.wcs.utils import proj_plane_pixel_scales
from scipy.ndimage import map_coordinates

from massdist.inputs.files import open_file, problem
from massdist.sky import healpix
from massdist.views.figures.view import MapView
from massdist.views.pixels import block_means

ImageSource: TypeAlias = (
    str | os.PathLike[str] | fits.PrimaryHDU | fits.ImageHDU | fits.CompImageHDU | fits.HDUList
)
PIXELS = 1400  # across the view


def image_over(view: MapView, image: ImageSource) -> np.ndarray:
    """NaN where the image does not reach."""
    if isinstance(image, fits.HDUList):
        return _resampled(view, "the image", image)
    if not isinstance(image, str | os.PathLike):
        return _resampled(view, "the image", fits.HDUList([image]))
    with (
        open_file(url := os.fspath(image), random_access=True) as file,
        fits.open(file) as hdus,
    ):
        return _resampled(view, url, hdus)


def _resampled(view: MapView, url: str, hdus: fits.HDUList) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=FITSFixedWarning):
        flat = (each for each in hdus if each.is_image and sum(n > 1 for n in each.shape) == 2)
        placed = ((hdu, WCS(hdu.header, hdus, naxis=2)) for hdu in flat)
        hdu, wcs = next((pair for pair in placed if pair[1].has_celestial), (None, None))
    if hdu is None or wcs is None:
        raise problem(
            url, "holds no two-dimensional image with a WCS. Give a FITS image that has one."
        )
    data = hdu.data.squeeze()
    sky = SkyCoord(*healpix.coordinates(view.vectors(PIXELS)), unit="deg")
    places = np.nan_to_num(wcs.world_to_pixel(sky)[::-1], nan=-9)
    inside = ((places > -0.5) & (places < np.reshape(data.shape, (2, 1, 1)) - 0.5)).all(axis=0)
    if not inside.any():
        raise problem(url, "covers none of the sky that is shown. Give an image of this field.")
    # Only the part in view is read, and it is averaged down to the view's own pixels.
    (top, left), (bottom, right) = places[:, inside].min(axis=1), places[:, inside].max(axis=1)
    corner = np.maximum([math.floor(top), math.floor(left)], 0)
    part = data[corner[0] : math.ceil(bottom) + 1, corner[1] : math.ceil(right) + 1]
    arcmin = (view.grid.pixel_arcmin or 0) * max(view.window.size) / PIXELS
    block = max(int(arcmin / 60 / proj_plane_pixel_scales(wcs).max()), 1)
    coarse = (places - corner[:, None, None] - (block - 1) / 2) / block
    values = map_coordinates(block_means(part.astype("f4"), block), coarse, order=1, mode="nearest")
    return np.where(inside, values, np.nan)
