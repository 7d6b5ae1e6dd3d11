"""Simulations, written as the files that users bring."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table

from massdist.errors import InputError
from massdist.forward.simulator.catalogues import simulate_catalogue
from massdist.forward.simulator.clusters import planted_clusters
from massdist.forward.simulator.fields import random_halos, simulate_field, simulate_sky
from massdist.sky.grids import SkyGrid

MAX_NSIDE, MAX_PIXELS, MAX_GALAXIES, MAX_SIDE_DEG = 2048, 4096, 50_000_000, 30


def _claim(path: Path, suffixes: tuple[str, ...]) -> None:
    if path.suffix not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}")
    if path.exists():
        raise InputError(f"{path} exists already. Remove it, or choose another name")
    path.parent.mkdir(parents=True, exist_ok=True)


def write_sky(path: Path, *, nside: int = 256, halos: int = 100, seed: int = 0) -> None:
    """A full-sky HEALPix convergence map."""
    if not 8 <= nside <= MAX_NSIDE or nside & (nside - 1):
        raise InputError(f"nside must be a power of two from 8 to {MAX_NSIDE}, not {nside}")
    _claim(path, (".fits",))
    kappa = simulate_sky(nside, random_halos(halos, nside, seed=[seed, 1]), seed=seed)
    table = fits.BinTableHDU.from_columns([fits.Column("KAPPA", "E", array=kappa)])
    table.header.update(
        PIXTYPE="HEALPIX", ORDERING="NESTED", NSIDE=nside, COORDSYS="C", INDXSCHM="IMPLICIT"
    )
    table.writeto(path)


def write_field(
    path: Path, *, ra: float, dec: float, side_deg: float, pixels: int, seed: int = 0
) -> None:
    """A flat convergence map, with a WCS if it is a FITS file."""
    _check_field(dec, side_deg)
    if not 16 <= pixels <= MAX_PIXELS:
        raise InputError(f"pixels must be from 16 to {MAX_PIXELS}, not {pixels}")
    _claim(path, (".fits", ".npy"))
    grid = SkyGrid(ra, dec, 0.0, 60 * side_deg / pixels, (pixels, pixels))
    kappa = simulate_field(grid.shape, grid.pixel_arcmin, seed=seed)
    if path.suffix == ".npy":
        np.save(path, kappa)
    else:
        fits.writeto(path, kappa, fits.Header.fromstring(grid.wcs, sep="\n"))


def write_catalogue(
    path: Path,
    *,
    ra: float,
    dec: float,
    side_deg: float,
    density: float,
    seed: int = 0,
    redshifts: bool = False,
    clusters: Sequence[Mapping[str, float]] = (),
    cosmology: Mapping[str, float] | None = None,
) -> None:
    """A galaxy catalogue with shape noise of 0.26 per component."""
    _check_field(dec, side_deg)
    if not 1 <= density * (60 * side_deg) ** 2 <= MAX_GALAXIES:
        raise InputError(f"choose a density and a side that give 1 to {MAX_GALAXIES:,} galaxies")
    _claim(path, (".fits", ".parquet", ".csv"))
    if planted := planted_clusters(clusters, ra, dec):
        _claim(clusters_file(path), (".csv",))
    table = Table(
        simulate_catalogue(
            ra,
            dec,
            side_deg,
            density,
            seed=seed,
            redshifts=redshifts,
            clusters=clusters,
            cosmology=cosmology,
        )
    )
    if path.suffix == ".parquet":
        table.to_pandas().to_parquet(path, index=False)
    else:
        table.write(path)
    if planted:
        rows = [
            (
                f"cluster {n}",
                each.ra,
                each.dec,
                each.halo.z,
                each.halo.mass,
                each.halo.concentration,
            )
            for n, each in enumerate(planted, 1)
        ]
        names = ("name", "ra", "dec", "z", "mass", "concentration")
        Table(rows=rows, names=names).write(clusters_file(path))


def clusters_file(catalogue: Path) -> Path:
    """Where the clusters that were planted in a catalogue are listed, for `clusters.known`."""
    return catalogue.with_name(f"{catalogue.stem}_clusters.csv")


def _check_field(dec: float, side_deg: float) -> None:
    if not (0 < side_deg <= MAX_SIDE_DEG and abs(dec) <= 90):
        raise InputError(f"a field needs a side of up to {MAX_SIDE_DEG}°, and a Dec within ±90°")
