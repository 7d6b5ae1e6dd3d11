"""Maps as FITS: one file of images for each patch, and one stitched HEALPix map for each case."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from astropy.io import fits

from massdist.sky import healpix
from massdist.sky.grids import enclosing_disc
from massdist.store.run import Run
from massdist.store.schema import MAPS
from massdist.views import mosaic
from massdist.views.choices import finished_patches
from massdist.views.export.headers import description, origin, printable
from massdist.views.export.ledger import File, file_name

FINEST_NSIDE = 4096  # healpy expands any map to the whole sky, which then takes 0.8 GB
FITS_BLOCK = 2880
PIXEL_ROW = np.dtype([("PIXEL", ">i8"), ("KAPPA", ">f4")])


def patch_files(run: Run) -> Iterator[File]:
    for job in run.table("patches", status="done").itertuples():
        name = f"maps/patch_{job.patch}_{file_name(job.case)}.fits"
        yield name, partial(_write_patch, run, job.patch, job.case)


def _write_patch(run: Run, patch: int, case: str, path: Path) -> None:
    """The MAP comes first, where any viewer opens it. The WCS stands in for `ra` and `dec`."""
    maps = run.maps(patch, case, [name for name in MAPS if name not in ("ra", "dec")])
    common = origin(run)
    common.update(PATCH=patch, CASE=printable(case))
    if pixel := maps.attrs["pixel_arcmin"]:
        common["PIXSCALE"] = pixel, "[arcmin] at the centre"
    unit = "arcmin" if pixel else "pixel"
    common["SMOOTH"] = maps.attrs["smoothing_arcmin"], f"[{unit}] Gaussian sigma of smoothed maps"
    if wcs := maps.attrs["wcs"]:
        cards = fits.Header.fromstring(wcs, sep="\n" if "\n" in wcs else "")
        common.extend(cards, unique=True)
    hdus = fits.HDUList()
    for name in (name for name in MAPS if name in maps):
        values = maps[name].values
        kind = fits.ImageHDU if hdus else fits.PrimaryHDU
        hdu = kind(values.astype("u1") if values.dtype == bool else values, common)
        hdu.name = name.upper()
        hdu.header["COMMENT"] = description(MAPS[name].meaning)
        hdus.append(hdu)
    hdus.writeto(path, checksum=True)


def healpix_files(run: Run) -> Iterator[File]:
    for case in run.cases:
        done = finished_patches(run, case)
        if done.ra.notna().any() and done.pixel_arcmin.notna().any():
            yield f"healpix/kappa_{file_name(case)}.fits", partial(_write_healpix, run, case, done)


def _stitched(run: Run, case: str, patches: pd.Series, nside: int) -> Iterator[np.ndarray]:
    """Rows for the observed pixels, each from the patch that owns it."""
    for patch in patches:
        maps = run.maps(patch, case, ["kappa", "observed"])
        grid = mosaic.grid_of(run, maps)
        if (patch_nside := run.record["nside"]) is None:
            pixels = healpix.disc_pixels(nside, *enclosing_disc(grid))
        else:
            pixels = mosaic.children(patch, patch_nside, nside)
        rows = np.empty(pixels.size, PIXEL_ROW)
        rows["PIXEL"], rows["KAPPA"] = pixels, mosaic.resample(maps, grid, nside, pixels)
        yield rows[np.isfinite(rows["KAPPA"])]


def _write_healpix(run: Run, case: str, done: pd.DataFrame, path: Path) -> None:
    """A partial-sky map, written a patch at a time so that memory does not grow with the survey."""
    nside = min(mosaic.matching_nside(done.pixel_arcmin.median()), FINEST_NSIDE)
    nside = max(nside, run.record["nside"] or 1)
    header = fits.BinTableHDU(np.empty(0, PIXEL_ROW), name="KAPPA").header
    header.update(
        PIXTYPE="HEALPIX", ORDERING="NESTED", COORDSYS="C", NSIDE=nside, INDXSCHM="EXPLICIT",
        OBJECT="PARTIAL", CASE=printable(case),
    )  # fmt: skip
    header.extend(origin(run))
    header["COMMENT"] = "The MAP convergence. Each patch is measured from its own mean."
    with path.open("wb") as file:
        start = file.write(fits.PrimaryHDU().header.tostring().encode())
        file.write(header.tostring().encode())
        for rows in _stitched(run, case, done.patch, nside):
            file.write(rows.tobytes())
            header["NAXIS2"] += len(rows)
        file.write(bytes(-file.tell() % FITS_BLOCK))
        file.seek(start)
        file.write(header.tostring().encode())
