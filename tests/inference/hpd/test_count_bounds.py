import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import massdist as md
from massdist.inference.hpd.count_bounds import bounds_at_confidences
from tests.inference.cases import NOISES, PRIORS, field, literal_problem, observe
from tests.literal import peaks

shapes = st.tuples(st.integers(16, 48), st.integers(16, 48))


def assert_literal(bounds, fit, objective, owned=True):
    seen, level = fit.shear.mask, fit.level(bounds.confidence)
    for index, threshold in enumerate(bounds.thresholds):
        arguments = fit.kappa, objective, level, threshold, seen, owned
        lower, upper = (peaks.bound(*arguments, raising=flag) for flag in (False, True))
        assert (bounds.lower[index], bounds.lower_clipped[index]) == lower
        assert (bounds.upper[index], bounds.upper_clipped[index]) == upper
        assert bounds.count[index] == peaks.count(fit.heights, threshold, seen, owned)


@given(st.tuples(st.integers(2, 40), st.integers(2, 40)), st.integers(0, 999))
def test_counts_match_the_literal_ones_with_ties_and_masks(shape, seed):
    rng = np.random.default_rng(seed)
    kappa, mask = rng.integers(0, 12, shape), rng.random(shape) > 0.03
    thresholds = [-np.inf, 0, 2, 4, 9]
    expected = [peaks.count(kappa - kappa[mask].mean(), k, mask) for k in thresholds]
    assert_array_equal(md.count_peaks(kappa, thresholds, mask), expected)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize(("shape", "snr_db"), [((64, 64), 20), ((65, 65), 14), ((45, 70), 10)])
def test_bounds_match_the_literal_loop(shape, snr_db, noise):
    fit = md.reconstruct(observe(field(shape), noise, snr_db))
    thresholds = fit.heights.std() * np.array([0.5, 2, 4, 20])
    for bounds in bounds_at_confidences(fit, thresholds, [0.68, 0.99]):
        assert_literal(bounds, fit, literal_problem(fit, "db8").objective)
    assert set(bounds.lower_clipped) == {False, True}
    assert (bounds.lower < bounds.count).any()
    assert (bounds.count < bounds.upper).any()


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("prior", PRIORS)
def test_bounds_work_with_each_prior_and_count_only_owned_peaks(prior, noise):
    fit = md.reconstruct(observe(field((48, 56)), noise), prior)
    owned = np.tri(48, 56, 20, bool)
    bounds = md.peak_bounds(fit, fit.heights.std() * np.array([1, 2.5]), owned=owned)
    assert_literal(bounds, fit, fit.objective, owned)
    assert (bounds.lower < bounds.upper).all()


@given(
    shapes,
    st.sampled_from(PRIORS),
    st.sampled_from(NOISES),
    st.floats(12, 40),
    st.floats(0.01, 8),
    st.integers(0, 999),
)
@example((65, 65), "paper", "white", 20, 2, 0)
def test_bounds_enclose_the_count_and_their_maps_are_credible(
    shape, prior, noise, snr_db, height, seed
):
    fit = md.reconstruct(observe(field(shape, seed), noise, snr_db, seed), prior)
    threshold = height * fit.heights.std()
    narrow, wide = bounds_at_confidences(fit, threshold, [0.68, 0.99])
    assert 0 <= wide.lower <= narrow.lower <= wide.count <= narrow.upper <= wide.upper
    for kappa, limit in zip(md.bound_maps(fit, threshold), (wide.lower, wide.upper), strict=True):
        assert fit.objective(kappa) <= fit.level(0.99)
        # Lowered peaks sit on the threshold, so allow for rounding in the baseline.
        assert peaks.count(kappa - fit.baseline, threshold + 1e-12, fit.shear.mask) == limit


@given(shapes, st.sampled_from(["haar", "db2"]), st.floats(0.01, 3), st.integers(0, 999))
def test_searches_end_when_noise_allows_every_edit(shape, wavelet, height, seed):
    """Only running out of peaks stops these. The paper's upper bound never does."""
    kappa = field(shape, seed)
    fit = md.reconstruct(md.Shear(md.shear_from_convergence(kappa), 1e9), wavelet=wavelet, mu=0)
    bounds = md.peak_bounds(fit, height * kappa.std())
    assert_literal(bounds, fit, fit.objective)
    assert (bounds.lower, bounds.lower_clipped, bounds.upper_clipped) == (0, True, True)


def test_result_does_not_depend_on_what_else_is_asked_and_leaves_the_fit_alone():
    fit = md.reconstruct(observe(field((96, 96))))
    before, thresholds = fit.kappa.copy(), fit.heights.std() * np.arange(1, 4, 0.5)
    for together in bounds_at_confidences(fit, thresholds, [0.68, 0.99, 0.9]):
        alone = [md.peak_bounds(fit, k, together.confidence) for k in thresholds]
        assert_array_equal(together.lower, [bounds.lower[0] for bounds in alone])
        assert_array_equal(together.upper, [bounds.upper[0] for bounds in alone])
    assert_array_equal(fit.kappa, before)


def test_rescaled_band_follows_the_gaussian_quantiles():
    fit = md.reconstruct(observe(field((64, 64))))
    wide = md.peak_bounds(fit, [0.5, 1.5])
    narrow, ratio = wide.rescaled(0.68), 0.994458 / 2.575829
    assert_allclose(narrow.count - narrow.lower, ratio * (wide.count - wide.lower), rtol=1e-6)
    assert_allclose(narrow.upper - narrow.count, ratio * (wide.upper - wide.count), rtol=1e-6)


def test_empty_footprint_has_no_peaks():
    gamma = observe(field((32, 32))).gamma
    fit = md.reconstruct(md.Shear(gamma, 0.05, footprint=np.zeros((32, 32), bool)))
    assert md.peak_bounds(fit, 0.1).upper == 0
