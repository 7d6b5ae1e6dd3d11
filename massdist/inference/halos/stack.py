"""The mean mass of many halos, most of which may be too faint to weigh alone.

Each halo's posterior leans on a wide prior, so their mean would be too high. Instead the masses are
taken to be lognormal, and that distribution's mean and width are fitted to all the halos at once.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from massdist.inference.arrays import Floats
from massdist.inference.halos.posterior import LEVELS, LIMIT, ROOT, Percentiles
from massdist.physics.redshifts import shared_out

MASSES = np.geomspace(1e11, 2e16, 100)  # at which a halo's posterior is kept
_WIDTHS = np.linspace(0.15, 1.2, 8)  # of ln M, which are equally likely
_MEANS = np.geomspace(3e11, 5e15, 400)
_BLOCK = 256  # halos at a time, which bounds the memory


@dataclass(frozen=True, eq=False)
class StackedMass:
    """The halos' mean mass and its upper limit, and each one's likely mass as one of them."""

    mean: Percentiles
    limit: float
    masses: Floats


def mass_histogram(masses: Floats, weights: Floats) -> Floats:
    """The weight at each of `MASSES`. A draw is shared by the two that it lies between."""
    place = np.interp(
        np.log(masses), np.log(MASSES), np.linspace(0, MASSES.size - 1.0001, MASSES.size)
    )
    return shared_out(place, weights, MASSES.size)


def _populations(means: Floats) -> Floats:
    """The share of halos at each of `MASSES`, with a column for each mean and width."""
    offsets = np.log(MASSES)[:, None, None] - np.log(means)[:, None] + _WIDTHS**2 / 2
    shares = np.exp(-((offsets / _WIDTHS) ** 2) / 2).reshape(MASSES.size, -1)
    return shares / shares.sum(axis=0)


def _blocks(likelihoods: Floats) -> list[Floats]:
    return np.array_split(likelihoods, -(-len(likelihoods) // _BLOCK))


def _population_weights(likelihoods: Floats, means: Floats) -> Floats:
    """With the prior that a single halo has."""
    populations = _populations(means)
    logs = sum(np.log(block @ populations).sum(axis=0) for block in _blocks(likelihoods))
    logs = logs + np.repeat(np.log(means) / ROOT, _WIDTHS.size)
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def stacked_mass(histograms: Floats) -> StackedMass:
    """From a row of `mass_histogram` for each halo."""
    prior = MASSES ** (1 / ROOT)
    prior[0] *= ROOT / np.log(MASSES[1] / MASSES[0])  # it holds all the lighter draws too
    likelihoods = (histograms + 1e-12) / prior
    # Thousands of halos pin the mean down more finely than `_MEANS` can show.
    coarse = _population_weights(likelihoods, _MEANS).reshape(_MEANS.size, -1).sum(axis=1)
    likely = _MEANS[coarse > 1e-6 * coarse.max()]
    means = np.geomspace(likely[0] / 1.05, likely[-1] * 1.05, 150)
    weights, populations = _population_weights(likelihoods, means), _populations(means)

    total, variance, masses = np.zeros(weights.size), np.zeros(weights.size), []
    for block in _blocks(likelihoods):
        evidence, first, second = (block * MASSES**power @ populations for power in range(3))
        total += (first / evidence).sum(axis=0)
        variance += (second / evidence - (first / evidence) ** 2).sum(axis=0)
        masses.append(first / evidence @ weights)
    # In each population, the halos' summed mass is taken as lognormal with those moments.
    width = np.sqrt(np.log1p(np.maximum(variance, 0) / total**2)) + 1e-6
    middle = np.log(total / len(histograms)) - width**2 / 2
    trials = np.linspace(np.min(middle - 3 * width), np.max(middle + 3 * width), 2000)
    below = ndtr((trials[:, None] - middle) / width)
    flat = weights * np.repeat(means, _WIDTHS.size) ** (1 - 1 / ROOT)
    return StackedMass(
        mean=Percentiles(*np.exp(np.interp(LEVELS, below @ weights, trials)).tolist()),
        limit=float(np.exp(np.interp(LIMIT, below @ flat / flat.sum(), trials))),
        masses=np.concatenate(masses),
    )
