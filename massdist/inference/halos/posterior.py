"""One halo's posterior, by adaptive importance sampling (Cornuet et al. 2012).

Its mass, concentration, centre and redshift are sampled. Its ellipticity, and all that describes
its neighbours, are integrated out, with the model taken as linear in them about the best fit.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.linalg import blas, cholesky, solve_triangular
from scipy.special import chdtri, log_ndtr, logsumexp, ndtri

from massdist.inference.arrays import Floats
from massdist.inference.halos.joint_fit import JointFit
from massdist.inference.halos.lenses import E1, E2, MASS, MASS_UNIT, PARAMETERS, HaloProperties

# The prior is flat in this root of the mass, up to `HEAVIEST`. With it, the medians of halos
# planted on Gaussian skies add up to their true masses. One that is flat in M makes them too high.
ROOT, HEAVIEST = 4, 1e16
ROUND, LEAST_ROUNDS, MOST_ROUNDS, WANTED_DRAWS = 512, 3, 12, 500
TAILS = 5  # degrees of freedom of the proposals
LEVELS, LIMIT = (0.16, 0.5, 0.84), 0.95


@dataclass(frozen=True)
class Percentiles:
    """A posterior's quantiles at `LEVELS`."""

    low: float
    median: float
    high: float


@dataclass(frozen=True, eq=False)
class HaloDraws:
    """Weighted draws. The `weights` add up to 1."""

    parameters: Floats
    properties: HaloProperties
    weights: Floats

    @property
    def effective(self) -> float:
        """How many independent draws they are worth."""
        return float(1 / (self.weights @ self.weights))

    def quantiles(self, values: Floats, levels: tuple[float, ...]) -> Floats:
        """Of any quantity that has a value for each draw, or one for all."""
        values = np.broadcast_to(values, self.weights.shape)
        order = np.argsort(values)
        weights = self.weights[order]
        return np.interp(levels, np.cumsum(weights) - weights / 2, values[order])

    def estimate(self, values: Floats) -> Percentiles:
        """The median and the 68% interval."""
        return Percentiles(*self.quantiles(values, LEVELS).tolist())

    def with_flat_prior(self) -> "HaloDraws":
        """As they would be if every mass were equally likely, which a safe upper limit needs."""
        weights = self.weights * self.parameters[:, MASS] ** (1 - 1 / ROOT)
        return replace(self, weights=weights / weights.sum())


class _Marginal:
    """The first halo's log posterior, as a function of the root of its mass and the rest."""

    def __init__(self, fit: JointFit) -> None:
        self.fit, self.lens = fit, fit.lenses[0]
        sampled = np.zeros_like(fit.free)
        sampled[0] = self.lens.free
        sampled[0, [E1, E2]] = False
        self.sampled, linear = sampled[0], ~sampled[fit.free]
        slopes, values = fit.slopes(), fit.parameters[fit.free]
        covariance = np.linalg.inv(slopes @ slopes.T + np.diag(fit.precisions))
        self.curvature_covariance = covariance[np.ix_(~linear, ~linear)]

        self._slopes, precisions = slopes[linear], fit.precisions[linear]
        self._prior_pull = -precisions * values[linear]
        self._inverse = np.linalg.inv(self._slopes @ self._slopes.T + np.diag(precisions))
        self._is_mass = (np.nonzero(fit.free)[1] == MASS)[linear]
        self._masses = values[linear][self._is_mass]
        self._whitener, self._background = fit.data.whitener.astype("f4"), fit.background(0)

    def parameters(self, points: Floats) -> Floats:
        parameters = np.tile(self.fit.parameters[0], (len(points), 1))
        parameters[:, self.sampled] = points
        parameters[:, MASS] **= ROOT
        return parameters

    def __call__(self, points: Floats) -> Floats:
        data, parameters = self.fit.data, self.parameters(points)
        misfit = data.cells.shapes.ravel() - data.shapes(self.lens, parameters, self._background)
        residuals = blas.strmm(1.0, self._whitener, misfit.astype("f4").T, lower=1).T.astype(float)
        pulls = residuals @ self._slopes.T + self._prior_pull
        shifts = pulls @ self._inverse
        chi2 = np.einsum("ij,ij->i", residuals, residuals) - np.einsum("ij,ij->i", pulls, shifts)
        # No neighbour's mass can be negative.
        errors = np.sqrt(np.diag(self._inverse)[self._is_mass])
        positive = log_ndtr((self._masses + shifts[:, self._is_mass]) / errors).sum(axis=1)
        allowed = (points[:, MASS] > 0) & (self.lens.properties(parameters).mass < HEAVIEST)
        return np.where(allowed, positive - (chi2 + np.sum(points[:, 1:] ** 2, axis=1)) / 2, -1e30)


@dataclass(frozen=True, eq=False)
class _Proposal:
    """Student's t."""

    mean: Floats
    factor: Floats

    def log_density(self, points: Floats) -> Floats:
        scaled = solve_triangular(self.factor, (points - self.mean).T, lower=True)
        distance = np.log1p(np.sum(scaled**2, axis=0) / TAILS)
        return -(TAILS + self.mean.size) / 2 * distance - np.log(np.diag(self.factor)).sum()


@cache
def _standard_draws() -> Floats:
    """Evenly spread, and the same for every halo, so that a result depends on its data alone."""
    from scipy.stats import qmc

    uniform = qmc.Sobol(PARAMETERS, seed=0).random(16 * ROUND).clip(1e-9, 1 - 1e-9)
    return ndtri(uniform[:, :-1]) / np.sqrt(chdtri(TAILS, uniform[:, -1:]) / TAILS)


def _first_proposal(marginal: _Marginal) -> _Proposal:
    mean, covariance = marginal.fit.parameters[0, marginal.sampled], marginal.curvature_covariance
    mass = np.clip(mean[MASS], np.sqrt(covariance[MASS, MASS]) / 2, HEAVIEST / MASS_UNIT / 2)
    mean[MASS] = mass ** (1 / ROOT)
    stretch = np.full(mean.size, 1.3)
    stretch[MASS] *= mean[MASS] / (ROOT * mass)
    return _Proposal(mean, stretch[:, None] * cholesky(covariance, lower=True))


def _adapted(last: _Proposal, points: Floats, weights: Floats) -> _Proposal:
    """Where few draws count, it stays near the last proposal."""
    mean = weights @ points
    trust = 1 / (1 + 10 * weights @ weights)
    scatter = (points - mean).T * weights @ (points - mean)
    covariance = trust * scatter + (1 - trust) * last.factor @ last.factor.T
    return _Proposal(mean, cholesky(covariance, lower=True))


def draw_first_halo(fit: JointFit) -> HaloDraws:
    """The posterior of the first of a fit's halos."""
    marginal = _Marginal(fit)
    proposals = [_first_proposal(marginal)]
    points, logs = np.empty((0, marginal.sampled.sum())), np.empty(0)
    for number in range(1, MOST_ROUNDS + 1):
        standard = _standard_draws()[len(points) : len(points) + ROUND, : points.shape[1]]
        new = proposals[-1].mean + standard @ proposals[-1].factor.T
        points, logs = np.vstack([points, new]), np.append(logs, marginal(new))
        ratios = logs - logsumexp([each.log_density(points) for each in proposals], axis=0)
        weights = np.exp(ratios - ratios.max())
        weights /= weights.sum()
        if number >= LEAST_ROUNDS and WANTED_DRAWS * weights @ weights < 1:
            break
        proposals.append(_adapted(proposals[-1], points, weights))
    parameters = marginal.parameters(points[weights > 0])
    return HaloDraws(parameters, marginal.lens.properties(parameters), weights[weights > 0])
