"""Catalogues in four redshift bins, each lensed by a map of its own, for the joint posterior."""

import numpy as np
import pandas as pd

import massdist as md
from massdist.inference import fourier
from massdist.inference.peaks import countable_pixels, counts_above
from tests import skies

Z = np.linspace(0, 3, 301)
MEANS = (0.35, 0.65, 0.95, 1.35)
BINS = tuple(f"z{number + 1}" for number in range(len(MEANS)))
PIXEL = 0.4  # of the true maps, in arcminutes


def distributions(shifts=0.0):
    """Each bin's n(z) on `Z`, as wide as photometric redshifts make them."""
    moved = np.add(MEANS, shifts)
    return [
        np.exp(-0.5 * ((Z - z) / (0.07 * (1 + true))) ** 2)
        for z, true in zip(moved, MEANS, strict=True)
    ]


def simulated_maps(side, seed):
    """They reach well beyond a field of that many arcminutes."""
    pixels = 16 * round(1.5 * side / PIXEL / 16)
    sources = [(Z, density) for density in distributions()]
    return md.simulate_lensing((pixels, pixels), PIXEL, sources, seed=seed).kappa


def cluster_maps(z, side=40.0, mass=2e15):
    """One cluster at that redshift, in the middle of maps like `simulated_maps`."""
    pixels = 16 * round(1.5 * side / PIXEL / 16)
    radii = PIXEL * np.hypot(*(np.indices((pixels, pixels)) - (pixels - 1) / 2))
    halo, sources = md.NFW(mass, 3.5, z), Z[1::5]
    radii *= halo.cosmology.mpc_per_arcmin(z)
    by_source = np.array([halo.lensing(radii, each)[0] for each in sources])
    shares = np.array([density[1::5] / density[1::5].sum() for density in distributions()])
    kappas = np.tensordot(shares, by_source, 1)
    return kappas - kappas.mean(axis=(1, 2), keepdims=True)


def catalogue(kappas, side, density, seed, *, pixel=PIXEL, **places):
    """`density` is that of all the bins together, which have equally many galaxies."""
    rng = np.random.default_rng([11, seed])
    where = skies.scattered(rng, side, density, **places)
    bins, parts = rng.integers(len(kappas), size=where.size), []
    for number, kappa in enumerate(kappas):
        own = where[bins == number]
        table = skies.observed(rng, own, skies.from_map(own, kappa, pixel))
        parts.append(table.assign(bin=number + 1))
    return pd.concat(parts, ignore_index=True)


def settings(folder, densities=None):
    """Those of a run that samples such bins together. The n(z) are written to that folder."""
    densities = distributions() if densities is None else densities
    files = [f"{folder}/nz{number}.txt" for number in range(len(densities))]
    for file, density in zip(files, densities, strict=True):
        np.savetxt(file, np.c_[Z, density], header="z_mid density")
    return {
        "redshift.column": "bin",
        "redshift.distribution": files,
        "field.enabled": True,
        "peaks.smoothing_arcmin": 1,
        "peaks.bounds": False,
    }


def true_map(kappa, maps, smoothing_arcmin, pixel=PIXEL):
    """Smoothed, on a run's pixels, and measured from its mean over the footprint."""
    smoothed = fourier.smooth(kappa, smoothing_arcmin / pixel)
    values = skies.from_map(skies.places_of(maps).ravel(), smoothed, pixel)[0].real
    values = values.reshape(maps.observed.shape)
    return values - values.mean(where=maps.observed.values)


def with_true_counts(found, kappas, pixel=PIXEL):
    """A single field's `field_counts`. `observed` and unions see the mean of their bins."""
    parts = []
    for case, rows in found.table("field_counts").groupby("case"):
        numbers = [int(name[1:]) - 1 for name in case.split("+") if name != "observed"]
        kappa, maps = np.mean(kappas[numbers or slice(None)], axis=0), found.maps(case=case)
        truth = true_map(kappa, maps, rows.smoothing_arcmin.iloc[0], pixel)
        countable = countable_pixels(maps.observed.values)
        parts.append(rows.assign(true_count=counts_above(truth, countable, rows.threshold.values)))
    counts = pd.concat(parts)
    return counts.assign(held=counts.true_count.between(counts.lower, counts.upper))
