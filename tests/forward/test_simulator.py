import healpy
import numpy as np
import pytest

from massdist.errors import InputError
from massdist.forward.simulator import fields


@pytest.mark.parametrize("make", [fields.lognormal_field, fields.simulate_field])
def test_fields_follow_their_seed_and_have_zero_mean(make):
    first, again, other = (make((48, 63), 1.0, seed=seed) for seed in (1, 1, 2))
    assert first.shape == (48, 63)
    np.testing.assert_array_equal(first, again)
    assert abs(np.corrcoef(first.ravel(), other.ravel())[0, 1]) < 0.3
    assert first.mean() == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize("pixel_arcmin", [0.1, 0.3, 3.0])
def test_lognormal_field_has_the_stated_spectrum(pixel_arcmin):
    maps = [fields.lognormal_field((128, 128), pixel_arcmin, seed=seed) for seed in range(30)]
    pixel = np.radians(pixel_arcmin / 60)
    measured = np.mean(np.abs(np.fft.fft2(maps)) ** 2, axis=0) * pixel**2 / 128**2
    frequency = np.hypot(np.fft.fftfreq(128)[:, None], np.fft.fftfreq(128))
    ratio = (
        measured / fields.power_spectrum(2 * np.pi * frequency / pixel) / np.sinc(frequency) ** 2
    )
    for low, high in [(0, 0.05), (0.05, 0.2), (0.2, 0.7)]:
        assert ratio[(low < frequency) & (frequency <= high)].mean() == pytest.approx(1, abs=0.06)


def test_lognormal_field_is_skewed_and_never_emptier_than_empty():
    kappa = fields.lognormal_field((128, 128), 0.3)
    assert kappa.min() > -fields.EMPTY_BEAM
    assert np.mean(kappa**3) > kappa.std() ** 3


def test_halos_weigh_the_same_in_coarse_and_fine_pixels():
    def mean_halo_kappa(pixel_arcmin, side):
        shape = (side, side)
        halos = fields.simulate_field(shape, pixel_arcmin) - fields.lognormal_field(
            shape, pixel_arcmin
        )
        return -halos.min()  # the mean that was taken off, seen where there is no halo

    assert mean_halo_kappa(4.0, 96) == pytest.approx(mean_halo_kappa(0.75, 512), rel=0.2)


@pytest.mark.parametrize(
    ("shape", "pixel"), [((8, 8), 0), ((8, 8), np.nan), ((8,), 1), ((1, 8), 1)]
)
def test_impossible_fields_are_refused(shape, pixel):
    with pytest.raises(InputError):
        fields.simulate_field(shape, pixel)


def test_sky_has_the_stated_spectrum():
    sky = fields.simulate_sky(32, [], seed=3)
    np.testing.assert_array_equal(sky, fields.simulate_sky(32, [], seed=3))
    ell = np.arange(5, 61)
    measured = healpy.anafast(healpy.reorder(sky, n2r=True), lmax=64)[ell]
    stated = fields.power_spectrum(ell) * np.exp(-((ell / 32) ** 2))
    assert np.average(measured / stated, weights=ell) == pytest.approx(1, abs=0.08)


def test_a_halo_lies_where_it_is_put_with_its_profile():
    halo = fields.Halo(ra=300.0, dec=-40.0, peak=0.2, core_arcmin=150.0)
    added = fields.simulate_sky(32, [halo]) - fields.simulate_sky(32, [])
    centres = healpy.pix2ang(32, np.arange(added.size), nest=True, lonlat=True)
    arcmin = 60 * np.degrees(healpy.rotator.angdist(centres, (300, -40), lonlat=True))
    expected = 0.2 / (1 + (arcmin / 150) ** 2) ** 1.5
    np.testing.assert_allclose(added, expected - expected.mean(), rtol=0, atol=1e-5)


def test_random_halos_are_uniform_on_the_sphere():
    halos = fields.random_halos(4000, 64, seed=1)
    assert halos == fields.random_halos(4000, 64, seed=1)
    assert np.mean([abs(halo.dec) < 30 for halo in halos]) == pytest.approx(0.5, abs=0.03)
