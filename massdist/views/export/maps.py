"""Maps as FITS: one file of images for each patch."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from astropy.io import fits

from massdist.store.map_schema import MAPS
from massdist.store.run import Run
from massdist.views.export.headers import description, origin, printable
from massdist.views.export.ledger import File, file_name


def patch_files(run: Run) -> Iterator[File]:
    for job in run.table("patches", status="done").itertuples():
        name = f"maps/patch_{job.patch}_{file_name(job.case)}.fits"
        yield name, partial(_write_patch, run, job.patch, job.case)


def _write_patch(run: Run, patch: int, case: str, path: Path) -> None:
    """The MAP comes first, where any viewer opens it. The WCS stands in for `ra` and `dec`."""
    maps = run.maps(patch, case).drop_vars(["ra", "dec"], errors="ignore")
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
    for name in dict.fromkeys([*(name for name in MAPS if name in maps), *map(str, maps)]):
        values = maps[name].values
        kind = fits.ImageHDU if hdus else fits.PrimaryHDU
        hdu = kind(values.astype("u1") if values.dtype == bool else values, common)
        hdu.name = name.upper()
        hdu.header["COMMENT"] = description(maps[name].attrs["long_name"])
        hdus.append(hdu)
    hdus.writeto(path, checksum=True)
