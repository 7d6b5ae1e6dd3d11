import numpy as np
import pytest
from scipy.optimize import minimize

from massdist.errors import InputError
from massdist.forward.simulator.fields import simulate_field
from massdist.inference.preparation.denoise import denoise, total_variation

SHAPE = (64, 80)


@pytest.fixture
def truth():
    return simulate_field(SHAPE, 0.3, seed=1)


@pytest.fixture
def noisy(truth):
    return truth + np.random.default_rng(0).normal(0, 0.02, SHAPE)


def test_a_step_shrinks_by_the_known_amount():
    step = np.repeat([[0.0, 1.0]], 4, axis=1) * np.ones((6, 1))
    # Each side moves by the weight over its width.
    np.testing.assert_allclose(total_variation(step, 0.4), 0.1 + 0.8 * step, atol=1e-3)


def test_total_variation_matches_a_general_minimiser():
    image = np.random.default_rng(0).normal(size=(5, 6))

    def cost(flat):
        u = flat.reshape(image.shape)
        down, across = np.diff(u, axis=0, append=u[-1:]), np.diff(u, axis=1, append=u[:, -1:])
        return np.sum((u - image) ** 2) / 2 + 0.25 * np.sqrt(down**2 + across**2 + 1e-10).sum()

    expected = minimize(cost, image.ravel()).x
    np.testing.assert_allclose(total_variation(image, 0.25).ravel(), expected, atol=2e-3)


def test_denoising_lowers_the_error_and_keeps_the_mean(truth, noisy):
    cleaned = denoise(noisy, np.ones(SHAPE, bool))
    assert np.std(cleaned - truth) < 0.6 * np.std(noisy - truth)
    assert cleaned.mean() == pytest.approx(noisy.mean(), abs=1e-15)


def test_denoising_does_not_depend_on_units(noisy):
    observed = np.ones(SHAPE, bool)
    np.testing.assert_allclose(denoise(50 * noisy + 3, observed), 50 * denoise(noisy, observed) + 3)


@pytest.mark.parametrize("blank", [np.nan, 0.0, -1e30])
def test_a_blank_border_acts_as_the_edge_of_the_map(noisy, blank):
    observed = np.ones(SHAPE, bool)
    padded = denoise(np.pad(noisy, 5, constant_values=blank), np.pad(observed, 5))
    expected = np.pad(denoise(noisy, observed), 5, constant_values=blank)
    np.testing.assert_allclose(padded, expected, rtol=0, atol=1e-12)


def test_maps_with_no_measurable_noise_come_back_unchanged(noisy):
    np.testing.assert_array_equal(denoise(np.ones(SHAPE), np.ones(SHAPE, bool)), 1)
    np.testing.assert_array_equal(denoise(noisy, np.zeros(SHAPE, bool)), noisy)


def test_nan_in_an_observed_pixel_is_refused(noisy):
    noisy[3, 3] = np.nan
    with pytest.raises(InputError, match="NaN"):
        denoise(noisy, np.ones(SHAPE, bool))
