"""A north-up piece of sky, and a run's maps or a user's image resampled onto it."""

import math
import os
import warnings
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS, FITSFixedWarning
from astropy.wcs.utils import proj_plane_pixel_scales
from scipy.ndimage import map_coordinates

from massdist.inputs.files import open_file, problem
from massdist.sky import healpix
from massdist.sky.grids import SkyGrid, all_vectors, parse_wcs
from massdist.store.run import Run, patch_maps
from massdist.views import choices
from massdist.views.mosaic import block_means, grid_of

ImageSource: TypeAlias = (
    str | os.PathLike[str] | fits.PrimaryHDU | fits.ImageHDU | fits.CompImageHDU | fits.HDUList
)


@dataclass(frozen=True)
class SkyView:
    """A grid with north up and east to the left."""

    grid: SkyGrid

    @classmethod
    def about(cls, ra: float, dec: float, size: tuple[float, float], pixels: int) -> "SkyView":
        """`size` is its height and width in arcminutes, and the larger has that many `pixels`."""
        pixel = max(size) / pixels
        rows, cols = (max(round(side / pixel), 2) for side in size)
        return cls(SkyGrid(ra, dec, 0.0, pixel, (rows, cols)))

    @property
    def wcs(self) -> WCS:
        """For WCSAxes."""
        return parse_wcs(self.grid.wcs)

    def cropped_to(self, wanted: np.ndarray, pixels: int) -> "SkyView":
        """The least view that holds those of its pixels."""
        places = np.argwhere(wanted)
        first, last = places.min(axis=0), places.max(axis=0)
        ra, dec = map(float, healpix.coordinates(self.grid.vectors(*(first + last) / 2)))
        height, width = (last - first + 1) * self.grid.pixel_arcmin
        return SkyView.about(ra, dec, (height, width), pixels)

    def of_run(self, run: Run, case: str, name: str) -> np.ndarray:
        """One of its maps, from whichever patch owns each pixel; NaN outside the footprint."""
        vectors, values = all_vectors(self.grid), np.full(self.grid.shape, np.nan)
        nside = run.record["nside"]
        owner = healpix.pixel_of(nside, vectors) if nside else np.zeros(values.shape, int)
        for patch in np.intersect1d(owner, choices.finished_patches(run, case).patch).tolist():
            maps = patch_maps(run, patch, case, [name, "observed"])
            places = np.nan_to_num(grid_of(maps).pixels(vectors[owner == patch]), nan=-9)
            observed = map_coordinates(
                maps["observed"].astype(float), places, order=1, mode="grid-constant"
            )
            known = np.isfinite(maps[name])
            total, share = (
                map_coordinates(layer.astype(float), places, order=3, mode="nearest")
                for layer in (np.where(known, maps[name], 0), known)
            )
            values[owner == patch] = np.where(
                observed >= 0.5, total / np.maximum(share, 0.1), np.nan
            )
        return values

    def of_image(self, image: ImageSource) -> np.ndarray:
        """NaN where the image does not reach."""
        if isinstance(image, fits.HDUList):
            return self._resampled("the image", image)
        if not isinstance(image, str | os.PathLike):
            return self._resampled("the image", fits.HDUList([image]))
        with (
            open_file(url := os.fspath(image), random_access=True) as file,
            fits.open(file) as hdus,
        ):
            return self._resampled(url, hdus)

    def _resampled(self, url: str, hdus: fits.HDUList) -> np.ndarray:
        with warnings.catch_warnings(action="ignore", category=FITSFixedWarning):
            flat = (each for each in hdus if each.is_image and sum(n > 1 for n in each.shape) == 2)
            placed = ((hdu, WCS(hdu.header, hdus, naxis=2)) for hdu in flat)
            hdu, wcs = next((pair for pair in placed if pair[1].has_celestial), (None, None))
        if hdu is None or wcs is None:
            raise problem(
                url, "holds no two-dimensional image with a WCS. Give a FITS image that has one."
            )
        data = hdu.data.squeeze()
        sky = SkyCoord(*healpix.coordinates(all_vectors(self.grid)), unit="deg")
        places = np.nan_to_num(wcs.world_to_pixel(sky)[::-1], nan=-9)
        inside = ((places > -0.5) & (places < np.reshape(data.shape, (2, 1, 1)) - 0.5)).all(axis=0)
        if not inside.any():
            raise problem(url, "covers none of the sky that is shown. Give an image of this field.")
        # Only the part in view is read, and it is averaged down to the view's own pixels.
        (top, left), (bottom, right) = places[:, inside].min(axis=1), places[:, inside].max(axis=1)
        corner = np.maximum([math.floor(top), math.floor(left)], 0)
        part = data[corner[0] : math.ceil(bottom) + 1, corner[1] : math.ceil(right) + 1]
        block = max(int(self.grid.pixel_arcmin / 60 / proj_plane_pixel_scales(wcs).max()), 1)
        coarse = (places - corner[:, None, None] - (block - 1) / 2) / block
        values = map_coordinates(
            block_means(part.astype("f4"), block), coarse, order=1, mode="nearest"
        )
        return np.where(inside, values, np.nan)
