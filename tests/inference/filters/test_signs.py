import numpy as np
import pytest

import massdist as md
from massdist.forward.simulator.fields import simulate_field
from massdist.inference.filters.signs import CHOICES, FAVOURED, plausible_signs, sign_evidence
from massdist.inference.preparation.gaps import fill_gaps

EVERYWHERE = np.ones((128, 128), bool)


def evidence(gamma, sigma):
    return sign_evidence(md.Shear(gamma, sigma), md.Shear(gamma.conj(), sigma), 2.0, EVERYWHERE)


def test_pure_noise_scores_no_more_than_its_stated_scatter():
    draws = np.random.default_rng(0).normal(size=(100, 2, 128, 128))
    sums = np.array([evidence(first + 1j * second, 1.0) for first, second in draws])
    scores = sums[:, :4] / np.sqrt(sums[:, 4:5])
    assert (np.abs(scores.mean(axis=0)) < 0.3).all()
    assert (scores.std(axis=0) > 0.6).all() and (scores.std(axis=0) < 1.1).all()


@pytest.mark.parametrize("signs", CHOICES)
def test_each_convention_is_recognised(signs):
    gamma = md.mock_shear(simulate_field((128, 128), 0.5), sigma=0.02).gamma
    stored = signs[0] * gamma.real + 1j * signs[1] * gamma.imag
    assert plausible_signs(evidence(stored, 0.02), (1, 1), FAVOURED) == [signs]


def test_gaps_take_the_values_around_them():
    ramp, known = np.indices((40, 40))[0] * 1.0, np.random.default_rng(0).random((40, 40)) < 0.5
    wanted = np.pad(np.ones((30, 30), bool), 5)
    filled = fill_gaps(np.where(known, ramp, np.nan), known, wanted)
    assert np.array_equal(filled[known], ramp[known]) and not filled[~known & ~wanted].any()
    assert np.abs(filled - ramp)[wanted].max() <= 1.5
