import numpy as np
import pytest
from astropy.io import fits

import massdist as md
from benchmarks import default_prior, location_coverage, mocks
from massdist.inference.filters.bootstrap import bootstrap_peak, summit
from massdist.inference.filters.smoothed_maps import detect


def blob(shape, centre, widths=(3.0, 3.0)):
    rows, cols = np.indices(shape)
    return np.exp(
        -(((rows - centre[0]) / widths[0]) ** 2 + ((cols - centre[1]) / widths[1]) ** 2) / 2
    )


def exact_shear(kappa, sigma, mask=None):
    """Shear with a stated noise but none added, so that the peak's shape is known."""
    return md.Shear(md.shear_from_convergence(kappa), sigma, mask)


@pytest.mark.parametrize("centre", [(20.0, 30.0), (20.3, 29.55), (19.5, 30.5)])
def test_summit_of_an_analytic_peak(centre):
    rows, cols = np.indices((40, 50)) - np.reshape(centre, (2, 1, 1))
    tilted = np.exp(-(rows**2 + rows * cols + 2 * cols**2) / 50)
    assert summit(tilted, (14, 35)) == pytest.approx(centre, abs=0.02)


@pytest.mark.parametrize("smoothing", [2.0, 3.0, 6.0, 8.0])
def test_scatter_of_a_clear_peak_is_the_noise_slope_over_the_curvature(smoothing):
    shape, centre, widths = (150, 170), (70.3, 90.6), smoothing * np.array([1.0, 2.0])
    shear = exact_shear(blob(shape, centre, widths), 0.05 * smoothing)
    found = [md.bootstrap_location(shear, (68, 93), smoothing, seed=seed) for seed in range(4)]
    seen = widths**2 + smoothing**2
    height = widths.prod() / np.sqrt(seen.prod())
    slope_noise = shear.sigma / np.sqrt(8 * np.pi * smoothing**4)

    scatter = np.sqrt(np.mean([np.diag(one.covariance) for one in found], axis=0))

    np.testing.assert_allclose(scatter, slope_noise * seen / height, rtol=0.08)
    assert found[0].position == pytest.approx(centre, abs=0.02)
    assert found[0].significance == pytest.approx(height * np.sqrt(4 * np.pi) / 0.05, rel=0.08)
    assert found[0].calibrated
    assert not found[0].blended


@pytest.fixture(scope="module")
def shear():
    return md.mock_shear(blob((64, 64), (30, 34), (2, 4)), sigma=0.5)


def test_the_contour_is_the_edge_of_the_region_and_grows_with_confidence(shear):
    wide = md.bootstrap_location(shear, (30, 34))
    narrow, spokes = wide.at_confidence(0.68), wide.contour - wide.position
    assert all(map(wide.contains, wide.position + 0.999 * spokes))
    assert not any(map(wide.contains, wide.position + 1.001 * spokes))
    assert all(map(wide.contains, narrow.contour))
    assert not any(map(narrow.contains, wide.position + 0.6 * spokes))


def test_a_very_clear_peak_needs_no_correction():
    region = md.BootstrapLocation((0.0, 0.0), 0.99, 1e9, False, np.eye(2))
    np.testing.assert_allclose(np.hypot(*region.contour.T), np.sqrt(-2 * np.log(0.01)))


def test_the_seed_fixes_the_region(shear):
    first, again, other = (md.bootstrap_location(shear, (30, 34), seed=s) for s in (1, 1, 2))
    np.testing.assert_array_equal(first.contour, again.contour)
    assert not np.array_equal(first.contour, other.contour)


@pytest.mark.parametrize(("apart", "blended"), [(11, True), (30, False)])
def test_a_close_neighbour_makes_a_blend(apart, blended):
    kappa = blob((80, 80), (40, 25)) + blob((80, 80), (40, 25 + apart))
    assert md.bootstrap_location(exact_shear(kappa, 0.1), (40, 25)).blended is blended


def test_a_ridge_is_a_blend_and_its_region_lies_along_it():
    region = md.bootstrap_location(exact_shear(blob((96, 96), (48, 48), (3, 16)), 0.7), (48, 48))
    rows, cols = np.ptp(region.contour, axis=0)
    assert region.blended
    assert cols > 3 * rows


def test_the_region_allows_for_the_pull_of_a_hole():
    mask = blob((96, 96), (48, 56), (4, 4)) < 0.5
    region = md.bootstrap_location(exact_shear(blob((96, 96), (48, 48)), 1e-3, mask), (48, 48))
    assert abs(region.position[1] - 48) > 0.1  # a hundred times what the noise would do
    assert region.contains((48, 48))


def test_a_peak_on_the_rim_is_still_in_its_region():
    kappa = np.roll(blob((48, 48), (24, 24)), -25, axis=0)
    assert md.bootstrap_location(exact_shear(kappa, 0.01), (1, 24)).contains((-1, 24))


@pytest.mark.parametrize("shape", [(5, 7), (48, 48)])
def test_an_empty_map_gives_a_wide_uncalibrated_region(shape):
    region = md.bootstrap_location(exact_shear(np.zeros(shape), 1.0), (2, 3), smoothing=2.0)
    assert not region.calibrated
    assert np.ptp(region.contour, axis=0).min() > 10


@pytest.mark.parametrize(
    "bad", [{"position": (64, 0)}, {"position": (np.nan, 3)}, {"confidence": 68}, {"smoothing": 0}]
)
def test_bad_arguments_are_refused(shear, bad):
    with pytest.raises(md.InputError):
        md.bootstrap_location(shear, **{"position": (30, 34)} | bad)


def test_regions_cover_the_truth_in_fresh_simulations():
    found = []
    for seed in range(5000, 5054):  # the correction was fitted on other seeds
        kind = ("even", "catalogue", "holes")[seed % 3]
        found += location_coverage.simulated(seed, 1.0, 1.5, 60, kind)
    assert len(found) > 300
    assert 0.60 < np.mean([one.covered(0.68) for one in found]) < 0.76  # three standard errors
    assert np.mean([one.covered(0.99) for one in found]) > 0.97


def highest_peak(shear, smoothing):
    maps = md.SmoothedMaps(shear, smoothing)
    return bootstrap_peak(maps, detect(maps.snr, np.ones(shear.shape, bool), 4)[0][0], 0.99, 0)


def test_the_main_peaks_of_a520_and_cosmos_have_finite_regions(public_data):
    table = fits.getdata(public_data / "a520_catalogue.fits")
    shapes = table["e1"] - 1j * table["e2"]
    a520 = mocks.gridded_shear(table["ra"], table["dec"], shapes, table["w"], 0.1, 128)
    for data, smoothing in [(a520, 0.5 / 0.1), (default_prior.cosmos(), 1.2 / 0.29)]:
        region = highest_peak(data, smoothing)
        assert 6 < region.significance < 9
        assert 0.5 * smoothing < np.ptp(region.contour, axis=0).max() < 6 * smoothing
