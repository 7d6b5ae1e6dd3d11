import numpy as np
import pytest

from massdist.inference.posterior.sparse_samples import _chance_positive
from massdist.kernels.sampling import draw_coefficients
from tests.literal.sampling import moments

DRAWS = 100_000


@pytest.mark.parametrize("data", [0.0, 0.3, -1.0, 2.5, -8.0, 1e3])
@pytest.mark.parametrize("weight", [0.01, 1.0, 4.0, 300.0])
def test_draws_have_the_moments_of_quadrature_even_in_far_tails(data, weight):
    sigma, values, weights = 0.7, np.full((1, DRAWS), data), np.full((1, DRAWS), weight)
    drawn, rng = np.empty((1, DRAWS)), np.random.default_rng(0)
    positive = _chance_positive(values, weights, sigma)
    draw_coefficients(values, positive, np.zeros(1, int), weights, sigma, rng, drawn)
    (mean,), (variance,) = moments(np.array([data]), weight, sigma)
    assert drawn.mean() == pytest.approx(mean, abs=4 * np.sqrt(variance / DRAWS))
    assert drawn.var() == pytest.approx(variance, rel=4 * np.sqrt(5 / DRAWS))
