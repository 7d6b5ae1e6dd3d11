"""Truths, masks and survey noise for the benchmarks that measure accuracy and coverage."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits

from massdist.forward.pixels import mock_shear
from massdist.inference.arrays import Complexes, Flags, Floats, Seed, Shape
from massdist.inference.preparation.footprint import footprint_of
from massdist.inference.shear import Shear

PUBLIC_DATA = Path(
    os.environ.get("MASSDIST_TEST_DATA", Path(__file__).parents[2] / "shared" / "data")
)
DENSITY = 30  # galaxies per arcmin²
SHAPE_NOISE = 0.26  # per component
MICE_CORNERS = ((24, 100), (88, 60))


@dataclass(frozen=True, eq=False)
class Truth:
    kappa: Floats
    pixel_arcmin: float


def public_file(name: str) -> Path:
    if not (PUBLIC_DATA / name).is_file():
        raise SystemExit(f"{name} is missing. Set MASSDIST_TEST_DATA to the folder of public data")
    return PUBLIC_DATA / name


def _centred(kappa: Floats, pixel_arcmin: float) -> Truth:
    values = np.asarray(kappa.real, dtype=float)
    return Truth(values - values.mean(), pixel_arcmin)


def kappatng() -> list[Truth]:
    """Ten independent 256² maps by Osato, Liu & Haiman."""
    return [_centred(k, 0.293) for k in np.load(public_file("kappatng_ten_maps.npz"))["kappa"]]


def kappatng_360() -> Truth:
    return _centred(fits.getdata(public_file("kappatng_360.fits")), 0.29)


def bolshoi() -> Truth:
    """A cluster from the simulation of Klypin et al., scaled to a maximum of 1."""
    return _centred(np.load(public_file("bolshoi_cluster.npy")), 30 / 256)


def lenstools() -> list[Truth]:
    """One ray-traced 512² field by A. Petri, at six source redshifts from 0.29 to 1.5."""
    return [_centred(k, 0.41) for k in np.load(public_file("lenstools_six_redshifts.npz"))["kappa"]]


def mice() -> list[Truth]:
    """Two 64² squares of MICE (Starck et al.) from inside the DES SV footprint."""
    kappa = fits.getdata(public_file("mice_dessv_kappa.fits"))
    return [_centred(kappa[row : row + 64, col : col + 64], 4.5) for row, col in MICE_CORNERS]


def cosmos_mask() -> Flags:
    """On the grid of the `kappatng` maps."""
    return np.load(public_file("cosmos_noise_mask.npz"))["mask"]


def random_holes(shape: Shape, rng: np.random.Generator, lost: float = 0.1) -> Flags:
    """A mask of many small discs and a few large ones, as stars leave."""
    mask = np.ones(shape, bool)
    missing = 0
    while missing < lost * mask.size:
        radius = min(1.5 * (1 + rng.pareto(1.5)), 20)
        offsets = np.arange(-int(radius), int(radius) + 1)
        index = np.ix_(*((offsets + rng.integers(side)) % side for side in shape))
        hole = mask[index] & (np.hypot(offsets[:, None], offsets) <= radius)
        mask[index] &= ~hole
        missing += hole.sum()
    return mask


def survey_shear(
    truth: Truth, seed: Seed, *, mask: Flags | None = None, density: float = DENSITY
) -> Shear:
    """Every observed pixel holds the mean number of galaxies."""
    sigma = SHAPE_NOISE / np.sqrt(density) / truth.pixel_arcmin
    return mock_shear(truth.kappa, seed=seed, sigma=sigma, mask=mask)


def catalogue_shear(
    truth: Truth,
    seed: Seed,
    smoothing: float,
    *,
    mask: Flags | None = None,
    density: float = DENSITY,
) -> Shear:
    """Galaxies fall at random, so the noise is uneven and some pixels are empty."""
    rng = np.random.default_rng(seed)
    galaxies = rng.poisson(density * truth.pixel_arcmin**2, truth.kappa.shape)
    seen = galaxies > 0 if mask is None else mask & (galaxies > 0)
    sigma = SHAPE_NOISE / np.sqrt(np.maximum(galaxies, 1))
    gamma = mock_shear(truth.kappa, seed=rng, sigma=sigma, mask=seen).gamma
    return Shear(gamma, sigma, seen, footprint=footprint_of(seen, smoothing))


def gridded_shear(
    ra: Floats, dec: Floats, ellipticity: Complexes, weight: Floats, pixel_arcmin: float, side: int
) -> Shear:
    """A small field's galaxies, averaged on a padded grid with north up and west to the right."""
    north = 60 * (dec - dec.mean())
    west = 60 * (ra.mean() - ra) * np.cos(np.radians(dec))
    edges = pixel_arcmin * (np.arange(side + 1) - side / 2)

    def total(values: Floats) -> Floats:
        return np.histogram2d(north, west, [edges, edges], weights=values)[0]

    seen = total(weight) > 0
    summed = np.where(seen, total(weight), 1)
    gamma = (total(weight * ellipticity.real) + 1j * total(weight * ellipticity.imag)) / summed
    variance = np.mean(weight**2 * np.abs(ellipticity) ** 2) / (2 * weight.mean())
    return Shear(gamma, np.sqrt(variance / summed), seen)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, a row at a time."""
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
