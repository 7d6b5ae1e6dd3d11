"""Flat maps and masks."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from massdist.errors import InputError
from tests.inputs.helpers import galaxies, load, save

E1, E2, KAPPA = np.random.default_rng(0).normal(0, 0.1, (3, 9, 13))
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150.0, "CRVAL2": 2.0}
SKY |= {"CRPIX1": 7.0, "CRPIX2": 5.0, "CDELT1": -0.01, "CDELT2": 0.01}


@pytest.fixture
def store(tmp_path):
    """Save arrays as FITS HDUs (given a header), npz keys (given a dict) or one npy."""

    def store(data, header=None, name="map"):
        if header is not None:
            named = data if isinstance(data, dict) else {"": data}
            hdus = [fits.ImageHDU(v, fits.Header(header), name=k) for k, v in named.items()]
            fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path := tmp_path / f"{name}.fits.gz")
        elif isinstance(data, dict):
            np.savez(path := tmp_path / f"{name}.npz", **data)
        else:
            np.save(path := tmp_path / f"{name}.npy", data)
        return str(path)

    return store


@pytest.mark.parametrize(
    ("data", "header"),
    [
        (E1 + 1j * E2, None),
        (np.stack([E1, E2]), None),
        (np.stack([E1, E2], axis=-1), None),
        (np.asfortranarray(np.stack([E1, E2]).astype(">f8")), None),
        ({"g2": E2, "g1": E1, "kappa": KAPPA}, None),
        ({"shear": E1 + 1j * E2, "ra": np.arange(13), "dec": np.arange(9)}, None),
        (np.stack([E1, E2]), SKY),
        ({"GAMMA1": E1, "GAMMA2": E2}, SKY),
    ],
)
def test_forms_of_a_shear_map(store, data, header):
    flat = load(store(data, header), signs=(1, -1), noise=1)
    assert flat.kind == "shear"
    expected = {"e1": E1, "e2": -E2, "sigma": np.ones_like(E1), "observed": np.isfinite(E1)}
    np.testing.assert_equal(flat.arrays, expected)
    assert flat.arrays["e1"].dtype.isnative
    assert flat.arrays["e1"].flags.c_contiguous


@pytest.mark.parametrize(
    "data", [KAPPA + 1e-18j, KAPPA[None, None], {"kappa": KAPPA + 1j * E1}, {"x": KAPPA}]
)
def test_forms_of_a_convergence_map(store, data):
    np.testing.assert_array_equal(load(store(data)).arrays["kappa"], KAPPA)


@pytest.mark.parametrize("header", [None, {}])
def test_one_map_of_a_stack(store, header):
    path = store(np.stack([E1, KAPPA, E2]), header)
    for index in (None, 3):
        with pytest.raises(InputError, match=r"input\.index"):
            load(path, index=index)
    np.testing.assert_array_equal(load(path, index=1).arrays["kappa"], KAPPA)


def test_scaled_and_compressed_fits_images(tmp_path):
    scaled = fits.PrimaryHDU(KAPPA.copy())
    scaled.scale("int16", bscale=1e-4, bzero=0.5)
    scaled.writeto(tmp_path / "a.fits")
    fits.CompImageHDU(KAPPA, quantize_level=-1e-4).writeto(tmp_path / "b.fits")
    for name in ("a.fits", "b.fits"):
        np.testing.assert_allclose(load(tmp_path / name).arrays["kappa"], KAPPA, atol=1e-4)


def test_invalid_pixels_become_unobserved_zeros(store):
    e1, e2, sigma = E1.copy(), E2.copy(), np.ones_like(E1)
    e1[0, :3], sigma[0, 3:6] = (np.nan, -1.6375e30, -99), (0, np.inf, 1e9)
    e1[0, 6:] = e2[0, 6:] = 0
    arrays = load(store({"e1": e1, "e2": e2, "sigma": sigma})).arrays
    observed = np.ones(E1.shape, bool)
    observed[0] = False
    expected = {"e1": np.where(observed, E1, 0), "e2": np.where(observed, E2, 0), "sigma": observed}
    np.testing.assert_equal(arrays, expected | {"observed": observed})


@pytest.mark.parametrize(
    ("kind", "role", "value"),
    [
        ("sigma", "sigma", 0.08),
        ("variance", "sigma", 0.08**0.5),
        ("complex-variance", "sigma", 0.2),
        ("weight", "weight", 0.08),
    ],
)
def test_kinds_of_noise(store, kind, role, value):
    noise = store(np.full(E1.shape, 0.08), name="noise")
    flat = load(store(E1), e2_path=store(E2, name="second"), noise=noise, noise_kind=kind)
    np.testing.assert_allclose(flat.arrays[role], value)


def test_the_wcs_is_kept(store):
    flat = load(store(KAPPA, SKY))
    assert flat.pixel_arcmin == pytest.approx(0.6)
    kept, original = WCS(fits.Header.fromstring(flat.wcs)), WCS(SKY)
    np.testing.assert_allclose(kept.wcs_pix2world(1, 8, 0), original.wcs_pix2world(1, 8, 0))
    bare = load(store(KAPPA), pixel_arcmin=2)
    assert (bare.wcs, bare.pixel_arcmin) == (None, 2)


@pytest.mark.parametrize(
    ("data", "header", "settings", "message"),
    [
        (KAPPA, SKY | {"CTYPE1": "HLON-TAN", "CTYPE2": "HLAT-TAN"}, {}, "not RA and DEC"),
        (KAPPA, SKY | {"CDELT2": 0.02}, {}, "square pixels"),
        (KAPPA, SKY | {"CRVAL1": "10h"}, {}, "CRVAL1"),
        (KAPPA, SKY, {"pixel_arcmin": 1}, "input.pixel_arcmin"),
        (KAPPA, None, {"kind": "shear"}, "input.e2_path"),
        (KAPPA, None, {"noise": 0.1}, "for shear maps"),
        (KAPPA, None, {"survey": "des-y3"}, "does not apply"),
        (KAPPA, None, {"index": 1}, "not a stack"),
        (KAPPA * np.nan, None, {}, "no pixel is observed"),
        (np.ones((500, 5)), None, {}, "named columns"),
        ({"a": E1, "b": E2}, None, {}, "input.columns.kappa"),
        ({"e1": E1, "e2": E2.T}, None, {}, "not on one grid"),
        ({"e1": E1, "e2": E2, "variance": E1**2}, None, {}, "input.noise_kind"),
    ],
)
def test_refusals_name_the_way_out(store, data, header, settings, message):
    with pytest.raises(InputError, match=message):
        load(store(data, header), **settings)


def test_components_must_share_a_wcs(store):
    with pytest.raises(InputError, match="WCS differs"):
        load(store(E1, SKY), e2_path=store(E2, SKY | {"CRPIX1": 8.0}, "second"))


def test_a_huge_map_is_refused_from_its_header(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (8193, 8000)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="at most 8192"):
        load(tmp_path / "a.npy")


def test_a_mask_must_fit_the_data(store, tmp_path):
    mask = store(np.ones((13, 9)), name="mask")
    with pytest.raises(InputError, match=r"mask is 13 × 9.*is 9 × 13"):
        load(store(KAPPA), mask=mask)
    with pytest.raises(InputError, match="no WCS"):
        load(save(tmp_path, "csv", galaxies()), mask=mask)
