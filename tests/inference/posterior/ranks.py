"""Simulation-based calibration: the truth's rank among the draws is uniform if they are right."""

import numpy as np
from scipy.stats import chisquare

import massdist as md
from massdist.inference import fourier
from massdist.inference.posterior.field import TRACED
from massdist.inference.posterior.field_chain import run_chain
from massdist.inference.posterior.field_model import Energy, Hyperprior
from tests.literal.field import convergence

NAMES = (*TRACED, "a seen pixel", "a masked pixel", "the maximum", "the rms")
DRAWS, BINS = 19, 5
# A narrower amplitude, so that every trial has both signal and noise.
PRIOR = Hyperprior((np.log(0.015), *Hyperprior.mean[1:]), (0.4, *Hyperprior.deviation[1:]))


def ranks(seed, side):
    rng, pixel = np.random.default_rng(seed), 1.5
    parameters = rng.normal(PRIOR.mean, PRIOR.deviation)
    kappa = convergence(rng.standard_normal((side, side)), parameters, pixel)
    factor = rng.gamma(PRIOR.noise_data / 2, 2 / PRIOR.noise_data) ** -0.5
    sigma, mask = rng.uniform(0.03, 0.06, kappa.shape), np.ones(kappa.shape, bool)
    mask[:5, :6] = False
    shear = md.Shear(md.mock_shear(kappa, seed=rng, sigma=factor * sigma).gamma, sigma, mask)

    def statistics(traced, values):
        return [*traced, values[10, 10], values[2, 2], values.max(), values.std()]

    draws = list(run_chain(Energy(shear, pixel, PRIOR), 2 * DRAWS, rng))[::2]
    drawn = [statistics(d.traced, fourier.to_map(d.spectrum, kappa.shape)) for d in draws]
    return (np.array(drawn) < statistics([*parameters, factor], kappa)).sum(axis=0)


def uniformity(trials, side):
    """The χ² test's p-value for each of `NAMES`."""
    found = np.array([ranks(seed, side) for seed in range(trials)]) * BINS // (DRAWS + 1)
    return [chisquare(np.bincount(column, minlength=BINS)).pvalue for column in found.T]
