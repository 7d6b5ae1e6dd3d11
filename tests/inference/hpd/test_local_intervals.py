import numpy as np
import pytest
from numpy.testing import assert_allclose

import massdist as md
from tests.inference.cases import NOISES, PRIORS, field, observe, with_halo


def flattened(fit, block, constant):
    kappa = fit.kappa.copy()
    kappa[block] = constant
    return fit.objective(kappa)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("prior", PRIORS)
def test_interval_ends_lie_on_the_credible_level(prior, noise):
    fit = md.reconstruct(observe(field((18, 21)), noise, 8), prior)
    lower, upper = md.local_intervals(fit, 5)
    assert (lower < upper).all()
    for top, left in np.ndindex(4, 5):
        block = np.s_[5 * top : 5 * top + 5, 5 * left : 5 * left + 5]
        ends = [flattened(fit, block, limit[block]) for limit in (lower, upper)]
        assert_allclose(ends, fit.level(0.99), rtol=1e-6)


def test_sharp_peak_has_no_credible_constant():
    fit = md.reconstruct(observe(with_halo((32, 32), (12, 12)), snr_db=25))
    lower, upper = md.local_intervals(fit, 8)
    assert np.isnan([lower[12, 12], upper[12, 12]]).all()
    assert np.isfinite([lower[28, 28], upper[28, 28]]).all()
    assert min(flattened(fit, np.s_[8:16, 8:16], c) for c in np.linspace(0, 1)) > fit.level(0.99)
