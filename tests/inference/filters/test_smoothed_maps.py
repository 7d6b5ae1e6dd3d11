import numpy as np
import pytest
from scipy import ndimage

import massdist as md
from massdist.inference.filters.smoothed_maps import detect, drawn_noise, smoothed_noise, snr_of
from massdist.inference.peaks import countable_pixels
from massdist.inference.preparation.footprint import footprint_of
from tests.inference import cases
from tests.literal import model


def rough_survey(shape):
    """Noise that grows fourfold, with empty pixels, a hole and a blank edge."""
    mask = np.random.default_rng(0).random(shape) > 0.3
    mask[3:9, 4:9] = mask[:, -4:] = False
    return {"sigma": np.linspace(0.5, 2, shape[1]) * np.ones(shape), "mask": mask}


def test_white_maps_are_smoothed_kaiser_squires():
    shear = cases.observe(cases.field((30, 37)), snr_db=0)
    maps = md.SmoothedMaps(shear, 2.0)
    expected = ndimage.gaussian_filter(
        model.kaiser_squires(shear.gamma), 2, mode="wrap", truncate=7
    )
    np.testing.assert_allclose(maps.e + 1j * maps.b, expected, rtol=0, atol=1e-8)
    np.testing.assert_allclose(maps.noise**2, shear.sigma**2 * (1 / (16 * np.pi) - 1 / (30 * 37)))


@pytest.mark.parametrize("shape", [(12, 14), (11, 15)])
@pytest.mark.parametrize("smoothing", [0.4, 1.5])
def test_noise_is_the_sum_of_every_pixels_response(shape, smoothing):
    survey = rough_survey(shape)
    units = np.eye(shape[0] * shape[1]).reshape(-1, *shape) * survey["sigma"]
    responses = [
        md.SmoothedMaps(md.Shear(g, **survey), smoothing) for g in [*units + 0j, *1j * units]
    ]
    for mode in ("e", "b"):
        variance = sum(getattr(maps, mode) ** 2 for maps in responses)
        np.testing.assert_allclose(responses[0].noise ** 2, variance, rtol=1e-9)


def test_noise_only_snr_has_unit_variance_in_and_out_of_holes():
    shape, rng = (32, 40), np.random.default_rng(1)
    survey = rough_survey(shape)
    mocks = [md.mock_shear(np.zeros(shape), seed=rng, **survey) for _ in range(400)]
    maps = [md.SmoothedMaps(shear, 1.5) for shear in mocks]
    for snr in (
        [one.snr for one in maps],
        [snr_of(maps[0], drawn_noise(mocks[0], rng))[1] for _ in maps],
    ):
        variance = np.mean(np.square(snr), axis=0)
        assert variance.mean() == pytest.approx(1, abs=0.03)
        assert np.abs(variance - 1).max() < 0.35  # five standard errors


@pytest.mark.parametrize("count", [1, 2, 301])
def test_noise_draws_are_as_many_as_asked_for_and_uncorrelated(count):
    draws = smoothed_noise(np.ones((64, 64)), 1.0, count, np.random.default_rng(0))
    covariance = 4 * np.pi * draws.reshape(count, -1) @ draws.reshape(count, -1).T / 64**2
    assert np.abs(covariance - np.eye(count)).max() < 0.3


@pytest.mark.parametrize("per_pixel", [0.2, 1.0, 5.0])
def test_empty_pixels_neither_fake_peaks_nor_hide_them(per_pixel):
    shape, rng = (160, 160), np.random.default_rng(2)
    galaxies = rng.poisson(per_pixel, shape) * np.pad(np.ones((100, 100), int), 30)
    galaxies[80, 81] = 0
    seen, sigma = galaxies > 0, 0.1 * np.sqrt(per_pixel / np.maximum(galaxies, 1))
    footprint = footprint_of(seen, 3.0)
    truth = 0.3 * cases.with_halo(shape, (80, 80))

    def observe(kappa):
        gamma = md.mock_shear(kappa, seed=rng, sigma=sigma, mask=seen).gamma
        return md.SmoothedMaps(md.Shear(gamma, sigma, seen, footprint=footprint), 3.0)

    assert np.abs(observe(0 * truth).snr).max() < 6  # chance reaches 5 in one map of a few hundred
    maps = observe(truth)
    positions, _ = detect(maps.snr, countable_pixels(footprint), 6.0)
    np.testing.assert_allclose(positions, [[80, 80]], atol=1.5)
    assert maps.e[80, 80] == pytest.approx(0.15, rel=0.2)  # half, as the kernel is as wide as it


@pytest.mark.parametrize("occupied", [0.15, 0.6, 0.99, 1.0])
def test_footprint_fills_chance_gaps_but_not_holes(occupied):
    area = np.pad(np.ones((140, 140), bool), 20)
    area[60:100, 60:100] = False
    footprint = footprint_of(area & (np.random.default_rng(3).random(area.shape) < occupied), 2.0)
    assert footprint[ndimage.binary_erosion(area, iterations=5)].mean() > 0.995
    assert not footprint[~ndimage.binary_dilation(area, iterations=5)].any()
    assert footprint.sum() == pytest.approx(area.sum(), rel=0.03)


def test_nothing_observed_has_no_footprint():
    assert not footprint_of(np.zeros((8, 8), bool), 1.0).any()


def test_nan_under_the_mask_changes_nothing():
    shear = md.mock_shear(cases.field((20, 24)), **rough_survey((20, 24)))
    gamma, sigma = (np.where(shear.mask, values, np.nan) for values in (shear.gamma, shear.sigma))
    found = md.SmoothedMaps(md.Shear(gamma, sigma, shear.mask), 2.0).snr
    np.testing.assert_allclose(found, md.SmoothedMaps(shear, 2.0).snr, equal_nan=False)


def test_detections_are_sub_pixel_sorted_and_cut():
    rows, cols = np.indices((60, 60))
    peaks = [(10.3, 40.8, 6), (45.6, 12.2, 9), (30, 30, 3), (50, 50, 20)]
    snr = sum(height * np.exp(-((rows - r) ** 2 + (cols - c) ** 2) / 18) for r, c, height in peaks)
    countable = rows + cols < 90
    positions, heights = detect(snr, countable, 4.0)
    np.testing.assert_allclose(positions, [[45.6, 12.2], [10.3, 40.8]], atol=0.02)
    np.testing.assert_array_equal(heights, [snr[46, 12], snr[10, 41]])
    assert detect(snr, countable, 10.0)[0].shape == (0, 2)


@pytest.mark.parametrize("smoothing", [0, -1, np.nan, 20])
def test_impossible_smoothing_is_refused(smoothing):
    with pytest.raises(md.InputError, match="smoothing"):
        md.SmoothedMaps(md.Shear(np.zeros((20, 20), complex), 1.0), smoothing)


@pytest.mark.parametrize("occupied", [0.3, 0.9, 1.0])
def test_a_small_field_keeps_its_area(occupied):
    area = np.pad(np.ones((45, 45), bool), 12)
    seen = area & (np.random.default_rng(4).random(area.shape) < occupied)
    assert footprint_of(seen, 2.5).sum() == pytest.approx(area.sum(), rel=0.04)


@pytest.mark.parametrize("width", [1, 2, 6])
def test_a_sliver_at_the_edge_invents_no_sky(width):
    area = np.indices((96, 96))[1] < width
    footprint = footprint_of(area & (np.random.default_rng(5).random(area.shape) < 0.7), 2.5)
    assert not footprint[:, width + 2 :].any() and (width < 6 or footprint[:, :4].all())


def test_a_shallow_region_keeps_its_footprint():
    depth = np.where(np.indices((200, 200))[1] < 130, 1.0, 0.3)
    assert footprint_of(np.random.default_rng(6).poisson(depth) > 0, 2.5)[:, 130:].mean() > 0.9
