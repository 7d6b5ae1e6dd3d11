"""Samples of the posterior, from emcee."""

from dataclasses import dataclass

import emcee
import numpy as np

from massdist.inference.arrays import Floats
from massdist.likelihood.model import Model
from massdist.likelihood.priors import JointPrior

WALKERS, STARTS = 128, 20_000
STEPS, MOST_STEPS = 250, 3000  # at a time, and in all
LEAST_TIMES = 20  # of the autocorrelation, that the chain must last; its first third is dropped


@dataclass(frozen=True, eq=False)
class Draws:
    """`points` has a column for every parameter, fixed ones too."""

    points: Floats
    log_posterior: Floats
    mixed: bool


def sample(
    model: Model, prior: JointPrior, summary: Floats, count: int, rng: np.random.Generator
) -> Draws:
    """The walkers start from draws of the prior that the likelihood has picked."""
    free, drawn = prior.free, prior.draws(STARTS, rng)

    def whole(coordinates: Floats) -> Floats:
        points = np.tile(drawn[0], (len(coordinates), 1))
        points[:, free] = coordinates
        return points

    def log_posterior(coordinates: Floats) -> Floats:
        points = whole(coordinates)
        return prior.log_density(points) + model.log_likelihood(summary, model.predicted(points))

    keys = model.log_likelihood(summary, model.predicted(drawn)) + rng.gumbel(size=len(drawn))
    generator = np.random.RandomState(rng.integers(2**32))  # which emcee needs
    state = emcee.State(
        drawn[np.argsort(-keys)[:WALKERS]][:, free], random_state=generator.get_state()
    )
    moves = [(emcee.moves.DEMove(), 0.7), (emcee.moves.StretchMove(), 0.3)]
    sampler = emcee.EnsembleSampler(WALKERS, free.sum(), log_posterior, moves=moves, vectorize=True)
    mixed = False
    while not mixed and sampler.iteration < MOST_STEPS:
        state = sampler.run_mcmc(state, STEPS, skip_initial_state_check=True)
        warm_up = sampler.iteration // 3
        with np.errstate(invalid="ignore"):  # a walker that never moved has no time
            times = sampler.get_autocorr_time(discard=warm_up, tol=0)
        mixed = bool(sampler.iteration > LEAST_TIMES * times.max())
    coordinates = sampler.get_chain(discard=warm_up, flat=True)
    chosen = np.sort(rng.choice(len(coordinates), count, replace=count > len(coordinates)))
    log_values = sampler.get_log_prob(discard=warm_up, flat=True)[chosen]
    return Draws(whole(coordinates[chosen]), log_values, mixed)
