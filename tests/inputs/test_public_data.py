"""Every public file loads, and gives what astropy, healpy, pandas or healsparse reads in it."""

from contextlib import chdir

import healpy
import healsparse
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits

from massdist.errors import InputError
from massdist.inputs.detect import describe, describe_mask
from massdist.settings.loading import load_config
from tests.inputs.helpers import gather


@pytest.fixture
def load(public_data):
    def load(path=None, **settings):
        with chdir(public_data):
            resolved = load_config({"input": {"path": path} | settings}).input
        return describe(resolved) if path else describe_mask(resolved)

    return load


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("a520_catalogue.fits", {"e1": "e1", "e2": "e2", "weight": "w"}),
        ("cosmos_catalogue.parquet", {"e1": "e1", "e2": "e2", "weight": "nhweight_int"}),
        ("simulated_catalogue.fits", {"e1": "gamma1", "e2": "gamma2"}),
    ],
)
def test_catalogues_need_no_settings(load, public_data, name, columns):
    (catalogue,) = load(name)
    expected = (pd.read_parquet if "parquet" in name else fits.getdata)(public_data / name)
    assert catalogue.kind == "shear"
    assert catalogue.columns == {"ra": "ra", "dec": "dec"} | columns
    rows = gather(catalogue).columns
    for role, column in catalogue.columns.items():
        np.testing.assert_array_equal(rows[role], expected[column])


def test_simulated_catalogue_as_convergence(load, public_data):
    rows = gather(load("simulated_catalogue.fits", kind="convergence")).columns
    expected = fits.getdata(public_data / "simulated_catalogue.fits")["kappa"]
    np.testing.assert_array_equal(rows["kappa"], expected)


def test_a2744_needs_its_positions_named_and_its_shapes_cut(load, public_data):
    with pytest.raises(InputError, match=r"input\.columns\.ra="):
        load("a2744_catalogue.fits")
    settings = {"columns": {"ra": "X_WORLD"}, "select": {"MAG_AUTO": (22, 28)}}
    assert "max_ellipticity=1" in gather(load("a2744_catalogue.fits", **settings)).warnings[0]
    rows = gather(load("a2744_catalogue.fits", max_ellipticity=1, **settings)).columns
    data = fits.getdata(public_data / "a2744_catalogue.fits")
    kept = (np.abs(data["MAG_AUTO"] - 25) <= 3) & (np.hypot(data["e1"], data["e2"]) < 1)
    np.testing.assert_array_equal(rows["dec"], data["Y_WORLD"][kept])


@pytest.mark.parametrize(
    "name",
    [
        "bolshoi_cluster.npy",
        "kappatng_360.fits",
        "a520_published_map.fits",
        "mice_dessv_kappa.fits",
    ],
)
def test_flat_convergence_needs_no_settings(load, public_data, name):
    flat = load(name)
    expected = (np.load if "npy" in name else fits.getdata)(public_data / name)
    assert flat.kind == "convergence"
    np.testing.assert_array_equal(flat.arrays["kappa"], expected.real)


def test_stack_with_its_mask(load, public_data):
    flat = load("kappatng_ten_maps.npz", index=3, mask="cosmos_noise_mask.npz")
    expected = np.load(public_data / "kappatng_ten_maps.npz")["kappa"][3]
    np.testing.assert_array_equal(flat.arrays["kappa"], expected)
    observed = load(mask="cosmos_noise_mask.npz").arrays["observed"]
    np.testing.assert_array_equal(observed, np.load(public_data / "cosmos_noise_mask.npz")["mask"])


def test_takahashi(load, public_data):
    rows = gather(load("takahashi_full_sky.fits")).columns
    expected = healpy.read_map(public_data / "takahashi_full_sky.fits", nest=True)
    assert len(rows["pixel"]) == len(expected)
    np.testing.assert_array_equal(rows["kappa"], expected[rows["pixel"]])


def test_mice_shear(load, public_data):
    arrays = load(
        "mice_dessv_g1.fits",
        e2_path="mice_dessv_g2.fits",
        noise="mice_dessv_covmat.fits",
        noise_kind="complex-variance",
        truth="mice_dessv_kappa.fits",
    ).arrays
    variance = fits.getdata(public_data / "mice_dessv_covmat.fits")
    observed = variance < 1e17
    np.testing.assert_array_equal(arrays["observed"], observed)
    np.testing.assert_allclose(2 * arrays["sigma"][observed] ** 2, variance[observed])
    for role, name in (("e2", "g2"), ("truth", "kappa")):
        expected = fits.getdata(public_data / f"mice_dessv_{name}.fits")
        np.testing.assert_array_equal(arrays[role], expected * observed)


def test_des_shear(load, public_data):
    sky = load(
        "des_e1.fits.gz", e2_path="des_e2.fits.gz", noise="des_weight.fits.gz", noise_kind="weight"
    )
    rows = gather(sky).columns
    assert len(rows["pixel"]) == 596
    for role in ("e1", "e2", "weight"):
        expected = healpy.read_map(public_data / f"des_{role}.fits.gz", nest=True)
        np.testing.assert_array_equal(rows[role], expected[rows["pixel"]])


def test_flat_and_full_sky_masks(load, public_data):
    holes = load(mask="mask_star_holes.fits").arrays["observed"]
    np.testing.assert_array_equal(holes, fits.getdata(public_data / "mask_star_holes.fits") == 1)
    pixels = gather(load(mask="mask_wide_survey.fits")).columns["pixel"]
    expected = healpy.read_map(public_data / "mask_wide_survey.fits", nest=True) >= 0.5
    np.testing.assert_array_equal(np.sort(pixels), np.flatnonzero(expected))


@pytest.mark.parametrize("name", ["mask_sdss_partial.fits", "mask_sdss_healsparse.fits"])
def test_both_forms_of_the_sdss_mask(load, public_data, name):
    sparse = healsparse.HealSparseMap.read(str(public_data / "mask_sdss_healsparse.fits"))
    expected = sparse.valid_pixels[sparse[sparse.valid_pixels] >= 0.5]
    mask = load(mask=name)
    assert mask.nside == 2048
    np.testing.assert_array_equal(np.sort(gather(mask).columns["pixel"]), np.sort(expected))


@pytest.mark.parametrize("name", ["kappatng_power_spectrum.npy", "cosmos_xray_groups.txt"])
def test_files_that_are_not_lensing_data_are_refused(load, name):
    with pytest.raises(InputError, match=name):
        load(name)
