"""Simulation-based calibration: the truth's rank among the draws is uniform if they are right."""

import numpy as np
from scipy.stats import chisquare

import massdist as md
from massdist.inference import fourier
from massdist.inference.posterior.field_chain import run_chain
from massdist.inference.posterior.field_model import Energy, Hyperprior, parameter_names
from massdist.physics.lens_planes import ONE_PLANE, lens_planes
from massdist.physics.redshifts import RedshiftDistribution
from tests.literal.field import bin_convergences

DRAWS, BINS = 19, 5
# A narrower amplitude, so that every trial has both signal and noise.
PRIOR = Hyperprior((np.log(0.015), *Hyperprior.mean[1:]), (0.4, *Hyperprior.deviation[1:]))
THREE_BINS = lens_planes([RedshiftDistribution.at(z) for z in (0.4, 0.8, 1.4)], md.Cosmology())
OF_MAPS = ("a seen pixel", "a masked pixel", "the maximum", "the rms")


def names(planes):
    bins = range(1, len(planes.efficiency) + 1)
    factors = [f"noise factor {number}" for number in bins]
    return [*parameter_names(planes), *factors, *(f"{n}, bin {b}" for b in bins for n in OF_MAPS)]


def ranks(seed, side, planes, spacing):
    rng, pixel, count = np.random.default_rng(seed), 1.5, len(parameter_names(planes))
    parameters = rng.normal(PRIOR.mean, PRIOR.deviation)[:count]
    whites = rng.standard_normal((planes.count, side, side))
    kappas = bin_convergences(whites, parameters, pixel, planes)
    factors = rng.gamma(PRIOR.noise_data / 2, 2 / PRIOR.noise_data, len(kappas)) ** -0.5
    mask, bins = np.ones((side, side), bool), []
    mask[:5, :6] = False
    for kappa, factor in zip(kappas, factors, strict=True):
        sigma = rng.uniform(0.03, 0.06, kappa.shape)
        gamma = md.mock_shear(kappa, seed=rng, sigma=factor * sigma).gamma
        bins.append(md.Shear(gamma, sigma, mask))

    def statistics(traced, maps):
        of_maps = [[each[10, 10], each[2, 2], each.max(), each.std()] for each in maps]
        return [*traced[: count + len(bins)], *np.ravel(of_maps)]

    def maps_of(draw):
        return fourier.to_map(np.tensordot(planes.efficiency, draw.spectra, 1), (side, side))

    draws = run_chain(Energy(bins, pixel, PRIOR, planes), DRAWS, rng, spacing)
    drawn = [statistics(draw.traced, maps_of(draw)) for draw in draws]
    return (np.array(drawn) < statistics([*parameters, *factors], kappas)).sum(axis=0)


def uniformity(trials, side, planes=ONE_PLANE, spacing=2):
    """The χ² test's p-value for each of `names`."""
    found = np.array([ranks(seed, side, planes, spacing) for seed in range(trials)])
    binned = found * BINS // (DRAWS + 1)
    return [chisquare(np.bincount(column, minlength=BINS)).pvalue for column in binned.T]
