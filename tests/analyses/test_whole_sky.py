"""Maps on the sphere against healpy's, and the stitched exports."""

import healpy as hp
import numpy as np
import pytest

import massdist as md
from massdist.forward.simulator.fields import simulate_sky
from massdist.store.folder import Folder
from massdist.store.maps import load_maps, save_maps
from massdist.store.products import Products
from massdist.views.export import export
from tests.runs import SMALL_SKY, galaxies, run, write

QUICK = {
    "peaks.bounds": False,
    "locations.features": 0,
    "prior.kind": "gaussian",
    "sphere.nside": None,
}


def lensing(lmax):
    ell = np.maximum(np.arange(lmax + 1.0), 1)
    return np.sqrt((ell + 2) * (ell - 1) / (ell * (ell + 1)))


def sheared(kappa, path, sigma=0.0, mask=True):
    """Write the (Q, U) of a RING map, and return them with healpy's Kaiser-Squires coefficients."""
    nside = hp.get_nside(kappa)
    lmax = 3 * nside - 1
    e_mode = hp.almxfl(hp.map2alm(kappa), lensing(lmax))
    shear = np.array(hp.alm2map_spin([e_mode, 0 * e_mode], nside, 2, lmax))
    shear += sigma * np.random.default_rng(0).standard_normal(shear.shape)
    stored = np.where(mask, shear, hp.UNSEEN)
    hp.write_map(path, stored, column_names=["Q", "U"], extra_header=[("POLCCONV", "COSMO")])
    inverse = np.divide(1, lensing(lmax), out=np.zeros(lmax + 1), where=lensing(lmax) > 0)
    return [hp.almxfl(alm, inverse) for alm in hp.map2alm_spin(shear * mask, 2, lmax)]


def ringed(found, name):
    return hp.reorder(found.sky_map(name), n2r=True)


def check_noise_free(kappa, folder, settings):
    nside = hp.get_nside(kappa)
    expected = hp.alm2map(sheared(kappa, folder / "shear.fits")[0], nside)
    ours = ringed(run(folder / "shear.fits", folder / "out", QUICK | settings), "kappa_ks")
    np.testing.assert_allclose(ours, expected, atol=1e-3 * expected.std())
    both, first, second = (
        hp.anafast(a, b)[2 : nside + 1] for a, b in ((ours, kappa), (ours, ours), (kappa, kappa))
    )
    print("least correlation", (both / np.sqrt(first * second)).min())
    assert (both / np.sqrt(first * second)).min() > 0.99


def check_masked(kappa, mask, sigma, folder, settings):
    e_mode, b_mode = sheared(kappa, folder / "shear.fits", sigma, mask)
    found = run(folder / "shear.fits", folder / "out", QUICK | settings | {"input.noise": sigma})
    nside, wiener = hp.get_nside(kappa), ringed(found, "kappa_wiener")
    assert ((wiener == hp.UNSEEN) == ~mask).all() and not any("Wiener" in w for w in found.warnings)
    np.testing.assert_allclose(  # HEALPix's B mode has the other sign
        ringed(found, "kappa_b")[mask], -hp.alm2map(b_mode, nside)[mask], atol=1e-3 * sigma
    )
    widths = hp.nside2resol(nside) * np.geomspace(0.2, 5, 15)
    best = min(
        (hp.alm2map(hp.smoothalm(e_mode, sigma=w, inplace=False), nside) - kappa)[mask].var()
        for w in widths
    )
    print("gain in dB", 10 * np.log10(best / (wiener - kappa)[mask].var()))
    assert (wiener - kappa)[mask].var() < best


@pytest.fixture(scope="module")
def kappa():
    return hp.reorder(simulate_sky(32, [], seed=1), n2r=True)


def test_noise_free_shear_gives_healpys_map(kappa, tmp_path):
    check_noise_free(kappa, tmp_path, {"patches.nside": 1})


def test_under_a_mask_the_wiener_map_beats_any_smoothing(kappa, tmp_path):
    x, _, z = hp.pix2vec(32, np.arange(kappa.size))
    # With its own spectrum, as theory has it. This sky's ends like a Gaussian, so an estimate ties.
    np.save(tmp_path / "spectrum.npy", np.array([np.arange(96), hp.anafast(kappa)])[:, 2:])
    settings = {"patches.nside": 1, "prior.power_spectrum": tmp_path / "spectrum.npy"}
    check_masked(kappa, (z < -0.2) & (x > -0.4), 2 * kappa.std(), tmp_path, settings)


@pytest.mark.system
def test_the_same_of_takahashis_sky(public_data, tmp_path):
    kappa = hp.read_map(public_data / "takahashi_full_sky.fits", dtype=float)
    check_noise_free(kappa, tmp_path, {"patches.nside": 2})
    mask = hp.read_map(public_data / "mask_wide_survey.fits") > 0.5
    patch = hp.ring2nest(256, np.arange(mask.size)) // 128**2
    mask &= np.bincount(patch, mask)[patch] >= 30  # a patch with less is `empty`
    sigma = 0.26 / np.sqrt(6) / hp.nside2resol(256, arcmin=True)
    (tmp_path / "shear.fits").unlink()
    check_masked(kappa, mask, sigma, tmp_path, {"patches.nside": 2})


def test_a_catalogue_and_a_mock_follow_their_convergence(kappa, sky, tmp_path):
    table = galaxies(ra=0, dec=-50, side=6, density=1.5, shape_noise=0.02)
    settings = QUICK | {"patches.nside": 8, "sphere.nside": 256}
    found = run(write(tmp_path / "g.parquet", table), tmp_path / "out", settings)
    truth = table.groupby(hp.ang2pix(256, table.ra, table.dec, nest=True, lonlat=True)).kappa.mean()
    assert np.flatnonzero(found.sky_map("kappa_ks") != hp.UNSEEN).tolist() == truth.index.tolist()
    means = table.groupby(hp.ang2pix(256, table.ra, table.dec, lonlat=True)).mean()
    stokes = np.zeros((2, 12 * 256**2))
    stokes[:, means.index] = -means.e1, means.e2
    modes = hp.almxfl(hp.map2alm_spin(stokes, 2, 767)[0], 1 / np.maximum(lensing(767), 0.5))
    ours, expected = ringed(found, "kappa_ks")[means.index], hp.alm2map(modes, 256)[means.index]
    np.testing.assert_allclose(ours, expected, atol=1e-3 * expected.std())
    plain, filtered = (
        np.corrcoef(found.sky_map(n)[truth.index], truth)[0, 1]
        for n in ("kappa_ks", "kappa_wiener")
    )
    assert filtered > plain > 0.5  # a wrong sign gives 0 or less
    mock = run(sky, tmp_path / "mock", SMALL_SKY | {"sphere.nside": 32})
    assert np.corrcoef(mock.sky_map("kappa_ks", "30dB"), hp.read_map(sky, nest=True))[0, 1] > 0.97
    with pytest.raises(md.InputError, match="Choose one of"):
        mock.sky_map("kappa_ks")
    export(found, tmp_path / "export", ["healpix"])
    exported = hp.read_map(tmp_path / "export/sphere/kappa_b_observed.fits", nest=True)
    np.testing.assert_allclose(exported, found.sky_map("kappa_b"), rtol=1e-6)


def test_the_b_mode_has_one_sign_on_patches_and_the_sphere_and_in_older_folders(tmp_path):
    """It is the E mode of (e2, −e1), so these shapes put the true κ there."""
    table = galaxies(ra=0, dec=-50, side=6, density=1.5, shape_noise=0.02)
    settings = QUICK | {"patches.nside": 8, "sphere.nside": 256}
    found = run(table.assign(e1=-table.e2, e2=table.e1), tmp_path, settings)
    truth = table.groupby(hp.ang2pix(256, table.ra, table.dec, nest=True, lonlat=True)).kappa.mean()
    sphere = found.sky_map("kappa_b")
    assert np.corrcoef(sphere[truth.index], truth)[0, 1] > 0.5
    maps = found.maps(found.table("patches").nlargest(1, "area_deg2").patch.item())
    flat = (
        maps[["ra", "dec", "kappa_b", "kappa_b_smooth", "observed"]]
        .to_dataframe()
        .query("observed")
    )
    at = sphere[hp.ang2pix(256, flat.ra, flat.dec, nest=True, lonlat=True)]
    for name in ("kappa_b", "kappa_b_smooth"):
        assert np.corrcoef(flat[name][at != hp.UNSEEN], at[at != hp.UNSEEN])[0, 1] > 0.2

    products, key = (
        Products(Folder.at(tmp_path)),
        found._manifest.survey_products["observed"]["sphere"],
    )
    stored = load_maps(products, key)
    as_released = stored | {"sky_kappa_b": -stored["sky_kappa_b"]}
    save_maps(products, key, {"nside": 256, "converged": True}, as_released)
    np.testing.assert_array_equal(md.open_run(tmp_path).sky_map("kappa_b"), sphere)


def test_too_fine_a_sphere_is_refused_beforehand(tmp_path, monkeypatch):
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 4e9)
    with pytest.raises(md.InputError, match=r"needs about .* GB.*Set sphere.nside=2048"):
        run(write(tmp_path / "g.parquet", galaxies()), tmp_path / "out", {"sphere.nside": 4096})
    assert not (tmp_path / "out/products/grid").exists()


def test_stitched_maps_have_no_step_at_a_seam(tmp_path):
    """Patches are measured from their own means, which a steep gradient sets far apart."""
    height = hp.pix2vec(64, np.arange(12 * 64**2), nest=True)[2]
    hp.write_map(tmp_path / "sky.fits", 0.1 * height, nest=True, dtype="f8")
    settings = {"patches.nside": 1, "patches.pixels": 96, "mock.snr_db": 30}
    found = run(tmp_path / "sky.fits", tmp_path / "out", QUICK | settings)
    names = {path.stem for path in export(found, tmp_path / "export", ["healpix"])}
    assert names >= {"kappa_30dB", "snr_30dB", "kappa_b_30dB", "kappa_b_smooth_30dB"}
    truth = hp.read_map(tmp_path / "export/healpix/truth_30dB.fits", nest=True)
    beside = hp.get_all_neighbours(hp.get_nside(truth), np.arange(truth.size), nest=True)[::2]
    assert (truth != hp.UNSEEN).all() and np.abs(truth[beside] - truth).max() < 0.012  # of 0.06
