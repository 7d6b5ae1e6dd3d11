"""Catalogues with NFW halos of known mass, made apart from massdist's own simulator."""

import tempfile
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import map_coordinates

import massdist as md
from benchmarks.mocks import SHAPE_NOISE
from massdist.physics.power import power_spectrum
from tests.runs import run, without_drawing

RA = 150.0  # of every field, which lies on the equator so that it is flat
FINE_PIXEL, FINE_PIXELS = 0.06, 2048  # of the map from which an elliptical halo's shear is taken


def sky_of(x, y):
    """x runs to the west, in arcminutes."""
    return {"ra": RA - np.divide(x, 60), "dec": np.divide(y, 60)}


def offsets_of(table):
    return 60 * (RA - table.ra.to_numpy()), 60 * table.dec.to_numpy()


def _sampled(field, pixel, x, y):
    places = np.array([y, x]) / pixel + (np.array(field.shape)[:, None] - 1) / 2
    return map_coordinates(field, places, order=1, mode="nearest")


def lensing_of_map(kappa, pixel):
    """As a function of x and y. The map is mirrored at its edges, as it does not repeat."""
    rows, cols = kappa.shape
    gamma = md.shear_from_convergence(np.pad(kappa, ((0, rows), (0, cols)), "symmetric"))
    gamma = gamma[:rows, :cols]
    return lambda x, y: (_sampled(kappa, pixel, x, y), _sampled(gamma, pixel, x, y))


def gaussian_structure(rng, pixel=0.15, pixels=512):
    """With the very spectrum that the fit assumes, for sources at z = 0.9."""
    radians = np.radians(pixel / 60)
    ell = 2 * np.pi / radians * np.hypot(*np.meshgrid(*[np.fft.fftfreq(pixels)] * 2))
    white = np.fft.fft2(rng.standard_normal((pixels, pixels)))
    return lensing_of_map(np.fft.ifft2(white * np.sqrt(power_spectrum(ell)) / radians).real, pixel)


def round_halo(halo, across, up, source_z):
    def lensing(x, y):
        offset = x - across + 1j * (y - up)
        radius = np.abs(offset) * halo.cosmology.mpc_per_arcmin(halo.z)
        kappa, tangential = halo.lensing(radius, source_z)
        return kappa, -tangential * offset / offset.conj()

    return lensing


def elliptical_halo(halo, axis_ratio, source_z):
    """At the origin. Its contours are exact ellipses, and its shear comes from an FFT."""
    y, x = FINE_PIXEL * (np.indices((FINE_PIXELS,) * 2) - (FINE_PIXELS - 1) / 2)
    radius = np.sqrt(axis_ratio * x**2 + y**2 / axis_ratio) * halo.cosmology.mpc_per_arcmin(halo.z)
    kappa = halo.lensing(radius, source_z)[0]
    gamma = md.shear_from_convergence(kappa)
    return lambda x, y: (_sampled(kappa, FINE_PIXEL, x, y), _sampled(gamma, FINE_PIXEL, x, y))


def catalogue(lenses, side, density, rng, holes=0):
    """Galaxies with uneven weights, whose shapes show the reduced shear of all the `lenses`."""
    x, y = rng.uniform(-side / 2, side / 2, (2, round(density * side**2)))
    for across, up, radius in rng.uniform(
        (-side / 2, -side / 2, 0.3), (side / 2, side / 2, 2.5), (holes, 3)
    ):
        clear = np.hypot(x - across, y - up) > radius
        x, y = x[clear], y[clear]
    kappa, gamma = map(sum, zip(*(lensing(x, y) for lensing in lenses), strict=True))
    reduced = gamma / (1 - kappa)
    reduced = np.where(np.abs(reduced) > 1, 1 / reduced.conj(), reduced)
    sigma = np.hypot(SHAPE_NOISE - 0.02, rng.uniform(0, 0.2, x.size))
    e1, e2 = np.array([reduced.real, reduced.imag]) + sigma * rng.standard_normal((2, x.size))
    return pd.DataFrame(sky_of(x, y) | {"e1": e1, "e2": e2, "weight": sigma**-2})


def tables_of(galaxies, variants, names=("halos",)):
    """For each variant of the settings, some tables of `md.run`. The runs share their maps."""
    without_drawing()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        galaxies.to_parquet(path := Path(folder, "galaxies.parquet"))
        brief = {"peaks.bounds": False, "locations.features": 0, "prior.kind": "gaussian"}
        runs = (run(path, Path(folder, "out"), brief | each) for each in variants)
        return [{name: each.table(name) for name in names} for each in runs]


def on_all_cores(trial: Callable, arguments: Iterable) -> list:
    with ProcessPoolExecutor() as pool:
        return list(pool.map(trial, arguments))
