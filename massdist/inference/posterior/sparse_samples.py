"""Posterior samples under an orthonormal prior: exact for white noise, Gibbs otherwise."""

import warnings
from collections.abc import Iterator

import numpy as np
from scipy.special import erfcx, log_ndtr

from massdist.errors import InputError
from massdist.inference.arrays import Floats, Seed, check_count
from massdist.inference.priors.fit import Fit, evaluate
from massdist.inference.priors.sparse import SparsePrior
from massdist.kernels.sampling import draw_coefficients

MIXED_FRACTION = 0.2  # a chain worth fewer independent draws than this share has not mixed
WATCHED_BLOCKS = 8  # along each side
LEAST_WATCHED = 30  # in fewer draws, even a random walk looks as if it had mixed


class MixingWarning(UserWarning):
    """A chain moved too slowly for its samples to be trusted."""


class Samples(Iterator[Floats]):
    """Posterior maps, which are made one at a time as you iterate. `sample_posterior` gives them.

    Each has the shape of `fit.kappa`. Its mean comes from the prior alone, so subtract that.
    """

    def __init__(self, fit: Fit, draws: Iterator[Floats], count: int) -> None:
        self._fit, self._draws, self._count, self._drawn = fit, draws, count, 0
        self._independent = fit._likelihood.white_precision is not None
        self._objectives: list[float] = []
        self._block_means: list[Floats] = []

    def __len__(self) -> int:
        return self._count

    def __next__(self) -> Floats:
        if self._drawn == self._count:
            raise StopIteration
        sample = next(self._draws)
        self._drawn += 1
        if not self._independent:
            self._watch(sample)
            if self._drawn == self._count:
                self._judge()
        return sample

    def _judge(self) -> None:
        while len(self._objectives) < LEAST_WATCHED:
            self._watch(next(self._draws))
        if not self.mixed:
            warnings.warn(
                f"the chain has not mixed: {self._count} samples are worth about "
                f"{self.effective_size:.1f} independent ones. Raise thin and burn_in",
                MixingWarning,
                stacklevel=3,
            )

    def _watch(self, sample: Floats) -> None:
        shear = self._fit.shear
        footprint = shear.footprint if shear.footprint.any() else shear.mask
        sums = np.where(footprint, sample - sample.mean(where=footprint), 0)
        for axis, size in enumerate(sample.shape):
            sums = np.add.reduceat(sums, np.arange(0, size, -(-size // WATCHED_BLOCKS)), axis)
        self._block_means.append(sums.ravel())
        self._objectives.append(evaluate(self._fit, sample))

    @property
    def effective_size(self) -> float:
        """How many independent draws those so far are worth, by their slowest statistic."""
        if self._independent or len(self._objectives) < 2:
            return float(self._drawn)
        traces = np.array(self._objectives)[:, None], np.array(self._block_means)
        return min(map(effective_size, traces)) * self._drawn / len(self._objectives)

    @property
    def mixed(self) -> bool:
        """Whether the samples so far are worth at least a fifth of their number."""
        return self.effective_size >= MIXED_FRACTION * self._drawn


def effective_size(traces: Floats) -> float:
    """Geyer's estimate for (draws, statistics), pooling the statistics' autocorrelations."""
    count = len(traces)
    centred = traces - traces.mean(axis=0)
    power = np.abs(np.fft.rfft(centred, 2 * count, axis=0)) ** 2
    covariance = np.fft.irfft(power, axis=0)[:count].sum(axis=1)
    pairs = covariance[: count - count % 2].reshape(-1, 2).sum(axis=1) / covariance[0]
    leading = pairs[np.logical_and.accumulate(pairs > 0)]
    return count / max(2 * float(leading.sum()) - 1, 1)


def sample_posterior(
    fit: Fit, count: int, seed: Seed = 0, *, burn_in: int = 300, thin: int = 20
) -> Samples:
    """Draw maps from the posterior of a "paper" or "multiscale" fit.

    With uniform noise and no mask, the draws are exact and independent. Otherwise they come from a
    Gibbs chain, which moves slowly across holes.

    Parameters
    ----------
    fit : Fit
        The MAP, from `reconstruct`.
    count : int
        How many maps to draw.
    seed : int or numpy.random.Generator
        The seed of the random draws.
    burn_in : int
        How many sweeps the chain makes before the first map.
    thin : int
        How many sweeps it makes between maps.

    Returns
    -------
    Samples
        An iterator over the maps. Its `effective_size` says what they are worth.

    Warns
    -----
    MixingWarning
        If they are worth little. To tell, a chain of fewer than 30 maps runs on to 30.
    """
    prior = fit._prior
    if not isinstance(prior, SparsePrior) or not prior.mu.any():
        raise InputError('sampling needs an orthonormal prior with μ > 0. Use prior="multiscale"')
    check_count(count, "count", 1)
    check_count(thin, "thin", 1)
    check_count(burn_in, "burn_in", 0)
    rng, white = np.random.default_rng(seed), fit._likelihood.white_precision
    if white is None:
        return Samples(fit, _gibbs(fit, prior, rng, burn_in, thin), count)
    return Samples(fit, _exact(fit, prior, white**-0.5, rng), count)


def _chance_positive(data: Floats, mu: Floats, sigma: float) -> Floats:
    cut, scaled = mu * (sigma / np.sqrt(2)), data / (sigma * np.sqrt(2))
    with np.errstate(over="ignore"):
        return 1 / (1 + erfcx(cut + scaled) / erfcx(cut - scaled))


def _mean_distribution(
    data: Floats, ones: Floats, mu: Floats, sigma: float
) -> tuple[Floats, Floats]:
    """The marginal posterior of the constant that shear cannot see, as a cumulative table."""

    def log_density(mean: float) -> float:
        y, t = (data + mean * ones) / sigma, mu * sigma
        return np.logaddexp(log_ndtr(y - t) - t * y, log_ndtr(-y - t) + t * y).sum()

    reach = np.max((np.abs(data) + 10 * sigma + 40 / mu) / np.abs(ones))
    low, high = -reach, reach
    for _ in range(30):  # zoom in on where the mass is
        means = np.linspace(low, high, 17)
        density = np.array([log_density(mean) for mean in means])
        held = np.flatnonzero(density >= density.max() - 25)
        low, high = means[max(held[0] - 1, 0)], means[min(held[-1] + 1, 16)]
        if held.size > 8:
            break
    means = np.linspace(low, high, 513)
    density = np.array([log_density(mean) for mean in means])
    weights = np.exp(density - density.max())
    return (np.cumsum(weights) - weights / 2) / weights.sum(), means


def _exact(
    fit: Fit, prior: SparsePrior, sigma: float, rng: np.random.Generator
) -> Iterator[Floats]:
    """Given the map's free constant, the coefficients are independent."""
    wavelets = prior.wavelets
    data, mu = wavelets.analyse(fit._likelihood.kaiser_squires), prior.mu[wavelets.scales()]
    positive, drawn = _chance_positive(data, mu, sigma), np.empty_like(data)
    indices, ones = wavelets.constant
    coupled, coupled_mu = data.ravel()[indices], mu.ravel()[indices]
    cumulative, means = _mean_distribution(coupled, ones, coupled_mu, sigma)
    while True:
        shifted = coupled + np.interp(rng.random(), cumulative, means) * ones
        data.ravel()[indices] = shifted
        positive.ravel()[indices] = _chance_positive(shifted, coupled_mu, sigma)
        draw_coefficients(data, positive, *prior.weights, sigma, rng, drawn)
        yield wavelets.synthesise(drawn)


def _gibbs(
    fit: Fit, prior: SparsePrior, rng: np.random.Generator, burn_in: int, thin: int
) -> Iterator[Floats]:
    """Alternate between the map and a messenger: the shear plus white noise of the least sigma."""
    likelihood, wavelets = fit._likelihood, prior.wavelets
    sigma = float(likelihood.precision.max()) ** -0.5
    trust = likelihood.precision / likelihood.precision.max()
    scatter, mu = sigma * np.sqrt(1 - trust), prior.mu[wavelets.scales()]
    kappa, drawn = fit.kappa, np.empty_like(fit.kappa)
    sweeps = burn_in + thin
    while True:
        for _ in range(sweeps):
            messenger = likelihood.operator.forward(kappa)
            messenger += trust * (likelihood.data - messenger)
            messenger += scatter * rng.standard_normal(messenger.shape)
            mean = rng.normal(kappa.mean(), sigma / np.sqrt(kappa.size))
            data = wavelets.analyse(likelihood.operator.adjoint(messenger) + mean)
            positive = _chance_positive(data, mu, sigma)
            draw_coefficients(data, positive, *prior.weights, sigma, rng, drawn)
            kappa = wavelets.synthesise(drawn)
        yield kappa.copy()
        sweeps = thin
