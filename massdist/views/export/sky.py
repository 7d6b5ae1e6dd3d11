"""Whole-survey maps as partial-sky HEALPix FITS: the patches' stitched, and the sphere's own."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from astropy.io import fits
from scipy.ndimage import uniform_filter

from massdist.sky import healpix
from massdist.sky.grids import enclosing_disc
from massdist.store.map_schema import SKY_MAPS
from massdist.store.run import Run, patch_maps, sky_cases, sky_pixels
from massdist.views import choices
from massdist.views.choices import LAYERS, finished_patches
from massdist.views.export.headers import description, origin, printable
from massdist.views.export.ledger import File, file_name
from massdist.views.export.resampling import children, matching_nside, resample
from massdist.views.pixels import grid_of

FINEST_NSIDE = 4096  # healpy expands any map to the whole sky, which then takes 0.8 GB
FITS_BLOCK = 2880
BLENDED_SHARE = 0.08  # of a patch's side, across each seam
Rows = Iterable[tuple[healpix.Ints, np.ndarray]]


def healpix_files(run: Run) -> Iterator[File]:
    for case in choices.mapped_cases(run):
        done = finished_patches(run, case)
        if done.ra.notna().any() and done.pixel_arcmin.notna().any():
            held = patch_maps(run, done.patch.iloc[0], case, None)
            names = [name for name in LAYERS if name in held and name != "sigma"]
            names += [str(name) for name in held if str(name).startswith("snr_")]
            nside = min(matching_nside(done.pixel_arcmin.median()), FINEST_NSIDE)
            nside = max(nside, run.record["nside"] or 1)
            stitched = cache(partial(_stitched, run, case, done, names, nside))
            for name in names:
                write = partial(_write_stitched, run, case, name, nside, stitched)
                yield f"healpix/{name}_{file_name(case)}.fits", write
    for case in sky_cases(run):
        for name in SKY_MAPS:
            yield f"sphere/{name}_{file_name(case)}.fits", partial(_write_sphere, run, case, name)


def _stitched(
    run: Run, case: str, done: pd.DataFrame, names: list[str], nside: int
) -> Callable[[str], Rows]:
    """Each patch fades into its neighbours across the seam. The sums are kept on disk."""
    patch_nside, patches = run.record["nside"], done.patch.to_numpy()
    tiles: Callable[[int], healpix.Ints]
    if patch_nside is None:
        whole = healpix.disc_pixels(
            nside, *enclosing_disc(grid_of(patch_maps(run, 0, case, ["owned"])))
        )
        each, tiles = whole.size, lambda _: whole
    else:
        each = (nside // patch_nside) ** 2
        tiles = partial(children, patch_nside=patch_nside, nside=nside)
    with tempfile.TemporaryFile() as file:
        sums = np.memmap(file, "f4", "w+", shape=(len(names) + 2, len(patches) * each))
    for patch in patches:
        maps = patch_maps(run, patch, case, [*names, "observed", "owned"])
        grid, observed = grid_of(maps), maps["observed"]
        pixels, slots = tiles(patch), np.arange(each)
        if patch_nside is not None:
            pixels = healpix.disc_pixels(nside, *enclosing_disc(grid))
            home = np.searchsorted(patches, pixels // each).clip(max=len(patches) - 1)
            pixels, slots = (
                v[patches[home] == pixels // each] for v in (pixels, home * each + pixels % each)
            )
        width = 2 * round(BLENDED_SHARE * min(grid.shape) / 2) + 1
        fade = uniform_filter(maps["owned"].astype("f4"), width, mode="nearest")
        layers = [np.where(observed, maps[name], 0) for name in names]
        *values, share = resample([*layers, 1.0 * observed, fade], grid, nside, pixels)
        sums[:, slots] += share * np.array([*values, np.ones_like(share)])

    def rows(name: str) -> Rows:
        for number, patch in enumerate(patches):
            total, seen, reached = sums[
                [names.index(name), -2, -1], number * each : (number + 1) * each
            ]
            inside = (reached > 1e-3) & (seen >= reached / 2)
            yield tiles(patch)[inside], total[inside] / seen[inside]

    return rows


def _write_stitched(
    run: Run,
    case: str,
    name: str,
    nside: int,
    stitched: Callable[[], Callable[[str], Rows]],
    path: Path,
) -> None:
    shown = LAYERS.get(name, "S/N of a filter")
    meaning = f"{shown}. Stitched from patches, so larger modes are missing."
    _write(
        run=run,
        case=case,
        name=name,
        meaning=meaning,
        nside=nside,
        rows=stitched()(name),
        path=path,
    )


def _write_sphere(run: Run, case: str, name: str, path: Path) -> None:
    nside, pixels, values = sky_pixels(run, name, case)
    _write(
        run=run,
        case=case,
        name=name,
        meaning=SKY_MAPS[name],
        nside=nside,
        rows=[(pixels, values)],
        path=path,
    )


def _write(
    run: Run, case: str, name: str, meaning: str, nside: int, rows: Rows, path: Path
) -> None:
    """A piece at a time, so that memory does not grow with the survey."""
    layout = np.dtype([("PIXEL", ">i8"), (name.upper(), ">f4")])
    header = fits.BinTableHDU(np.empty(0, layout), name=name.upper()).header
    header.update(
        PIXTYPE="HEALPIX",
        ORDERING="NESTED",
        COORDSYS="C",
        NSIDE=nside,
        INDXSCHM="EXPLICIT",
        OBJECT="PARTIAL",
        CASE=printable(case),
    )
    header.extend(origin(run))
    header["COMMENT"] = description(meaning)
    with path.open("wb") as file:
        start = file.write(fits.PrimaryHDU().header.tostring().encode())
        file.write(header.tostring().encode())
        for pixels, values in rows:
            file.write(np.rec.fromarrays([pixels, values], dtype=layout).tobytes())
            header["NAXIS2"] += len(pixels)
        file.write(bytes(-file.tell() % FITS_BLOCK))
        file.seek(start)
        file.write(header.tostring().encode())
