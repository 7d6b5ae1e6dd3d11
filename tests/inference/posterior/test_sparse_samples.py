import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import massdist as md
from massdist.inference.posterior.sparse_samples import effective_size
from tests.inference.cases import field, literal_problem, observe
from tests.literal import model, sampling


def assert_moments(draws, mean, variance, independent):
    """To 4.5 standard errors, the variance's being that of a Laplace distribution."""
    error = 4.5 / np.sqrt(independent)
    assert_allclose((draws.mean(axis=0) - mean) / np.sqrt(variance), 0, atol=error)
    assert_allclose(draws.var(axis=0) / variance, 1, atol=np.sqrt(5) * error)


@pytest.mark.parametrize("snr_db", [-10, 5, 25])
def test_exact_samples_have_the_moments_of_quadrature(snr_db):
    shear, mu = observe(field((8, 8)), snr_db=snr_db), [3.0, 2.0, 1.0, 0.5]
    fit = md.reconstruct(shear, "multiscale", "db2", mu=mu)
    data = model.analyse(model.kaiser_squires(shear.gamma).real, "db2", 3).ravel()
    weights = model.weights((8, 8), mu, 3).ravel()
    mean, variance = sampling.moments(data, weights, shear.sigma)
    mean[0], variance[0] = 0, 2 / weights[0] ** 2  # the constant has only its prior
    samples = md.sample_posterior(fit, 4000)
    draws = np.array(list(samples)).reshape(4000, -1) @ sampling.matrices((8, 8), "db2", 3)[1].T
    assert_moments(draws, mean, variance, 4000)
    assert samples.effective_size == len(samples) == 4000


@pytest.mark.parametrize("masked", [False, True])
def test_sampler_matches_metropolis_on_an_odd_shallow_grid(masked):
    """Here the constant is spread over many coefficients, and ties them together."""
    shape, mask = (4, 5), np.ones((4, 5), bool)
    mask[1, 1:3] = mask[3, 4] = not masked
    sigma = np.linspace(0.4, 0.7, 20).reshape(shape) if masked else 0.5
    shear = md.mock_shear(field(shape), sigma=sigma, mask=mask)
    fit = md.reconstruct(shear, "multiscale", "db2", levels=1, mu=[3.0, 1.5])
    expected = sampling.metropolis(literal_problem(fit, "db2", 1), chains=4000, sweeps=60)
    samples = md.sample_posterior(fit, 2000, burn_in=50, thin=5)
    draws = np.array(list(samples)).reshape(2000, -1)
    independent = 1 / (1 / samples.effective_size + 1 / 4000)
    assert_moments(draws, expected.mean(axis=0), expected.var(axis=0), independent)
    assert samples.mixed


@pytest.mark.parametrize("noise", ["white", "masked"])
def test_samples_follow_the_seed_and_are_separate_arrays(noise):
    fit = md.reconstruct(observe(field((16, 16)), noise))
    first, again, other = (md.sample_posterior(fit, 9, s, burn_in=0, thin=1) for s in (1, 1, 2))
    kept = [next(first), next(first)]
    assert_array_equal(kept, [next(again), next(again)])
    assert not np.any(kept[0] == kept[1])
    assert not np.any(kept[0] == next(other))


@pytest.mark.parametrize("memory", [0, 0.5, 0.9])
def test_effective_size_of_an_autoregression(memory):
    traces = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(5000, 20)), axis=0)
    assert effective_size(traces) == pytest.approx(5000 * (1 - memory) / (1 + memory), rel=0.1)


@pytest.mark.parametrize("count", [1, 4, 10, 20, 100])
def test_stuck_chain_warns_however_short(count):
    sigma = np.ones((16, 16))
    sigma[0, 0] = 1e-3  # the messenger takes steps of the least sigma
    fit = md.reconstruct(md.mock_shear(field((16, 16)), sigma=sigma), mu=2)
    samples = md.sample_posterior(fit, count, burn_in=10, thin=2)
    with pytest.warns(md.MixingWarning, match="thin"):
        list(samples)
    assert not samples.mixed


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [1, 4, 10, 50])
def test_sound_chain_does_not_warn(count):
    samples = md.sample_posterior(md.reconstruct(observe(field((16, 16)), "masked", 10)), count)
    assert len(list(samples)) == count
    assert samples.mixed


def test_sampled_level_holds_its_share_and_the_papers_holds_all():
    fit = md.reconstruct(observe(field((32, 32))))
    objectives = np.array([fit.objective(sample) for sample in md.sample_posterior(fit, 1500)])
    tight = fit.with_sampled_level(objectives[:500])
    assert np.mean(objectives[500:] <= tight.level(0.9)) == pytest.approx(0.9, abs=0.04)
    assert objectives.max() < fit.level(0.68)
    assert md.peak_bounds(tight, 1.0).upper < md.peak_bounds(fit, 1.0).upper
