"""Shear made by healpy's own spin-2 transform, which shares no code with the pipeline."""

import healpy as hp
import numpy as np
import pandas as pd
import pytest

from tests.runs import run, write

NSIDE, LMAX = 256, 300
LEAN = {
    "patches.nside": 4,
    "prior.kind": "gaussian",
    "peaks.thresholds": 50,
    "peaks.noise_maps": 1,
    "locations.features": 0,
}
AWKWARD = [15, 31, 64, 69, 70, 79, 128, 176, 5, 37]  # both poles, RA 0, and where faces meet


@pytest.fixture(scope="module")
def lensed_sky():
    """RING maps of κ, and of (Q, U) in HEALPix's own convention."""
    ell = hp.Alm.getlm(LMAX)[0].astype(float)
    rng = np.random.default_rng(0)
    alm = (rng.standard_normal(ell.size) + 1j * rng.standard_normal(ell.size)) * 1e-4
    alm *= (ell >= 40) * np.exp(-((ell / 200) ** 2))
    lensing = np.sqrt((ell + 2) * np.maximum(ell - 1, 0) / np.maximum(ell * (ell + 1), 1))
    # A positive E mode is radial in polarisation's convention; a mass shears tangentially.
    q, u = hp.alm2map_spin([lensing * alm, 0 * alm], NSIDE, 2, LMAX)
    return hp.alm2map(alm, NSIDE), q, u


def correlations(found, kappa, patches):
    values = []
    for patch in patches:
        maps = found.maps(patch)
        ra, dec, ours = (
            maps[name].values[maps["owned"].values] for name in ("ra", "dec", "kappa_ks")
        )
        values.append(np.corrcoef(ours, hp.get_interp_val(kappa, ra, dec, lonlat=True))[0, 1])
    return np.array(values)


def test_every_patch_of_a_healpix_shear_map_follows_the_truth(lensed_sky, tmp_path):
    kappa, q, u = lensed_sky
    hp.write_map(
        tmp_path / "shear.fits",
        [q, u],
        column_names=["Q", "U"],
        dtype=np.float64,
        extra_header=[("POLCCONV", "COSMO")],
    )
    found = run(tmp_path / "shear.fits", tmp_path / "out", LEAN | {"input.noise": 0.02})
    assert correlations(found, kappa, range(192)).min() > 0.99
    (warning,) = found.warnings  # the map has none of the noise that it claims
    assert warning.startswith("The B mode scatters 0.")


def test_awkward_patches_of_a_catalogue_follow_the_truth(lensed_sky, tmp_path):
    kappa, q, u = lensed_sky
    ra, dec = hp.pix2ang(NSIDE, np.arange(q.size), lonlat=True)
    mask = np.isin(
        np.arange(192), [*AWKWARD, *hp.get_all_neighbours(4, AWKWARD, nest=True).ravel()]
    )
    inside = mask[hp.ang2pix(4, ra, dec, nest=True, lonlat=True)]
    table = pd.DataFrame({"ra": ra, "dec": dec, "e1": -q, "e2": u})[inside]
    found = run(
        write(tmp_path / "all.parquet", table), tmp_path / "out", LEAN | {"patches.pixels": 64}
    )
    assert correlations(found, kappa, AWKWARD).min() > 0.99
