"""A catalogue with three redshift bins, lensed by maps without the forward model's own code."""

import numpy as np
import pandas as pd

import massdist as md

Z = np.linspace(0, 3, 301)
MEANS = (0.45, 0.8, 1.25)
DISTRIBUTIONS = [np.exp(-0.5 * ((Z - z) / (0.1 * (1 + z))) ** 2) for z in MEANS]
SHAPE_NOISE = 0.26


def bin_maps(side_deg, pixel_arcmin, seed, *, cosmology=None, dz=0.0, a_ia=0.0):
    """A convergence for each bin, which reaches well beyond a field of that side."""
    pixels = 16 * round(1.3 * 60 * side_deg / pixel_arcmin / 16)
    sources = [(Z + dz, density) for density in DISTRIBUTIONS]
    options = {"cosmology": cosmology, "a_ia": a_ia, "seed": seed}
    return md.simulate_lensing((pixels, pixels), pixel_arcmin, sources, **options).kappa


def galaxies(kappas, pixel_arcmin, side_deg, density, seed, *, m=0.0, places_seed=0):
    """On the equator, where a small field is flat. `density` is of all the bins together."""
    count, side = round(density * (60 * side_deg) ** 2), 60 * side_deg
    places, rng = np.random.default_rng([1, places_seed]), np.random.default_rng([2, seed])
    (y, x), bins = places.uniform(0, side, (2, count)), places.integers(len(kappas), size=count)
    shears = np.array([md.shear_from_convergence(kappa) for kappa in kappas])
    shapes = (1 + m) * shears[bins, (y / pixel_arcmin).astype(int), (x / pixel_arcmin).astype(int)]
    e1, e2 = SHAPE_NOISE * rng.standard_normal((2, count))
    return pd.DataFrame(
        {
            "ra": 150 - (x - side / 2) / 60,
            "dec": (y - side / 2) / 60,
            "e1": shapes.real + e1,
            "e2": shapes.imag + e2,
            "bin": bins + 1,
        }
    )


def settings(folder, filter_name="crittenden:2"):
    """Those of a run of such a catalogue. Its n(z) are written to that folder."""
    files = [f"{folder}/nz{number}.txt" for number in range(len(MEANS))]
    for file, density in zip(files, DISTRIBUTIONS, strict=True):
        np.savetxt(file, np.c_[Z, density], header="z_mid density")
    return {
        "redshift.column": "bin",
        "redshift.distribution": files,
        "statistics.filters": [filter_name],
    }
