"""Small inputs and runs, for the pipeline's tests."""

import warnings

import healpy as hp
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import angular_separation

import massdist as md
from massdist.forward.simulator.catalogues import simulate_catalogue
from massdist.forward.simulator.fields import random_halos, simulate_sky
from massdist.stages import survey
from massdist.store.known_tables import known_tables

QUICK = {"cluster.workers": 0, "field.enabled": False, "sphere.nside": 0}
SMALL_SKY = {
    "patches.nside": 1,
    "patches.pixels": 48,
    "mock.snr_db": [20, 30],
    "peaks.thresholds": [1, 2, 3],
    "locations.features": 2,
    "locations.pointings": 8,
}
_UNNAMED = {"ra": "col1", "dec": "col2", "e1": "col3", "e2": "col4", "weight": "col5"}
# The public catalogues, each with the settings that it needs.
PUBLIC_FIELDS = {
    "cosmos_catalogue.parquet": {},
    "a520_catalogue.fits": {"input.signs": [1, -1]},
    "a2744_catalogue.fits": {
        "input.columns": {"ra": "X_WORLD", "dec": "Y_WORLD"},
        "input.max_ellipticity": 1,
        "input.select.MAG_AUTO": [22, 28],
    },
    **{f"subaru_{n}.dat": {"input.columns": _UNNAMED} for n in ("a1703", "gho1320", "sdss1138")},
    "simulated_catalogue.fits": {"input.signs": [-1, 1]},
}


def without_drawing():
    """For the rest of this process: drawing takes longer than a small run does."""
    survey.publish_run = lambda run, observer: None


def run(source, out, settings=None):
    """A run in this process, unless `settings` say otherwise. Its warnings stay in the run."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return md.run(source, out, settings=QUICK | (settings or {}), prefect=False)


def mocks(found, *given, settings=None, **options):
    """A set made in this process. Its warnings stay in its record."""
    settings = {"cluster.workers": 0} | (settings or {})
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return md.mocks(found, *given, settings=settings, prefect=False, **options)


def failing_run(source, out, settings=None):
    with pytest.raises(md.RunError, match="maps failed"):
        run(source, out, settings)
    return md.open_run(out)


def write_sky(path, kappa=None, *, nest=True, **options):
    if kappa is None:
        kappa = simulate_sky(32, random_halos(24, 32, seed=1), seed=2)
    values = kappa if nest else hp.reorder(kappa, n2r=True)
    hp.write_map(path, values, nest=nest, dtype=np.float64, **options)
    return path


def galaxies(ra=150.0, dec=2.0, side=0.3, density=20, seed=0, **options):
    return pd.DataFrame(simulate_catalogue(ra, dec, side, density, seed=seed, **options))


def ragged_noise(seed, side=1.2, density=12):
    """Galaxies with no lensing: a wavy edge, holes, a shallow half and uneven weights."""
    rng = np.random.default_rng([7, seed])
    x, y = rng.uniform(-side / 2, side / 2, (2, round(3600 * density * side**2)))
    keep = (np.abs(x) < side * (0.45 + 0.05 * np.sin(15 * y))) & (
        rng.random(x.size) < 0.7 + 0.3 * np.sign(y)
    )
    for across, up, radius in rng.uniform(
        (-side / 2, -side / 2, 0.01), (side / 2, side / 2, 0.07), (12, 3)
    ):
        keep &= np.hypot(x - across, y - up) > radius
    sigma = np.hypot(0.24, rng.uniform(0.03, 0.3, x.size))
    e1, e2 = sigma * rng.standard_normal((2, x.size))
    return pd.DataFrame({"ra": x % 360, "dec": y, "e1": e1, "e2": e2, "weight": sigma**-2})[keep]


def write(path, table):
    table.to_parquet(path, index=False)
    return path


def assert_same_tables(first, second, rtol=0.0):
    """To the last bit by default, apart from the timings and dates."""
    assert len(first.table("peak_counts")) and len(first.table("peaks"))
    for name in known_tables():
        assert_same_table(first, second, name, rtol)


def assert_same_table(first, second, name, rtol=0.0):
    one, other = (
        r.table(name).drop(columns=["seconds", "made"], errors="ignore") for r in (first, second)
    )
    exactness = {"rtol": rtol, "atol": 1e-12} if rtol else {"check_exact": True}
    pd.testing.assert_frame_equal(one, other, obj=name, **exactness)


def arcmin_between(table, ra, dec):
    """From each row of a table to one position."""
    points = np.radians(table[["ra", "dec"]].to_numpy().T)
    return 60 * np.degrees(angular_separation(*points, *np.radians([ra, dec])))


def snr_variance(rows):
    """Of an S/N map, from its one-point distribution."""
    rows = rows[rows.measure == "pdf"]
    width = (rows.high - rows.low).iloc[0]
    return np.average((rows.low + width / 2) ** 2, weights=rows.value) - width**2 / 12
