"""The mocks of each left-out set, analysed as if they were the data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import multivariate_normal
from scipy.stats import t as student

from massdist.inference.arrays import Floats
from massdist.likelihood.model import Model, Trained
from massdist.likelihood.priors import JointPrior

TRIALS, POOL = 1200, 3000
TAIL = 0.1587  # beyond each end of a 68% interval
WIDER = 2.0  # a set's pool spreads this many times as far as one mock's posterior


@dataclass(frozen=True, eq=False)
class Recovery:
    """`trials` has a row for each mock, and `held` says which of its intervals held the truth."""

    trials: pd.DataFrame  # with its set, its number, its leading summary and its χ²
    held: pd.DataFrame
    weights: pd.DataFrame  # as `held`. A set at the end of a range stands for half as much of it

    def coverage(self) -> pd.DataFrame:
        """By quantity. The error allows for trials that share a set, or share their noise."""
        coverage = (self.held * self.weights).sum() / self.weights.sum()
        excess = (self.held - coverage) * self.weights / self.weights.sum()
        by_set, by_mock = (
            (excess.groupby(self.trials[key]).sum() ** 2).sum() for key in ("set", "mock")
        )
        alone = (excess**2).sum()
        error = np.sqrt(np.maximum(by_set + by_mock - alone, alone))
        return pd.DataFrame({"coverage": coverage, "coverage_error": error})

    def chance(self, chi2: float, leading: float) -> tuple[float, float]:
        """The χ² that mocks with that leading summary usually have, and the chance of `chi2`."""
        x, y = self.trials.leading.to_numpy(), np.log(self.trials.chi2.to_numpy())
        trend = np.polynomial.Polynomial.fit(x, y, 2)
        residuals, usual = y - trend(x), trend(np.clip(leading, x.min(), x.max()))
        own = np.log(max(chi2, 1e-300)) - usual
        # The mocks themselves cannot show a small chance, so a curve carries their tail on.
        in_tail = student.sf(own / residuals.std(), self.trials.mock.nunique() - 1)
        return float(np.exp(usual)), float(max(np.mean(residuals >= own), in_tail))


def recover(trained: Trained) -> Recovery:
    """Under flat priors, as the sets were drawn. Importance sampling stands in for the chain."""
    design, folds, rng = trained.model.design, trained.folds, np.random.default_rng(0)
    prior, each = JointPrior.of(design, {}), -(-TRIALS // len(trained.without))
    truths = pd.DataFrame(design.quantities(design.points))
    trials, held = [], []
    for place, (number, model) in enumerate(trained.without.items()):
        points, log_weights = _pool(model, prior, design.points[number], rng)
        predicted = model.predicted(points)
        below = (pd.DataFrame(design.quantities(points)) < truths.iloc[number]).to_numpy(float)
        summaries = folds.means(model.weights)[number] + folds.residuals(number, model.weights)
        mocks = np.unique((place * each + np.arange(each)) % len(summaries))
        best, chi2 = [], np.empty(len(mocks))
        for summary in summaries[mocks]:
            fits = model.log_likelihood(summary, predicted)
            chances = np.exp(fits + log_weights - (fits + log_weights).max())
            held.append(np.abs(chances @ below / chances.sum() - 0.5) <= 0.5 - TAIL)
            best.append(fits.argmax())
        for fold in set(mocks % folds.count):
            own = mocks % folds.count == fold
            chi2[own] = model.misfits(
                folds, fold, folds.sets[number][mocks[own]], points[best][own]
            )
        columns = {"set": number, "mock": mocks, "leading": summaries[mocks, 0], "chi2": chi2}
        trials.append(pd.DataFrame(columns))
    table = pd.concat(trials, ignore_index=True)
    at_end = ((truths == truths.min()) | (truths == truths.max())).iloc[table["set"]]
    weights = 1 - at_end.reset_index(drop=True) / 2
    return Recovery(table, pd.DataFrame(held, columns=truths.columns), weights)


def _pool(
    model: Model, prior: JointPrior, truth: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Points from the prior and from about the truth, with the log weights that make them flat."""
    spans, step = model.design.high - model.design.low, 1e-3
    centre, *moved = model.predicted(np.vstack([truth, truth + np.diag(step * spans)]))
    slopes = (np.array(moved) - centre) / step
    information = slopes @ model.precision(centre) @ slopes.T / WIDER**2 + 12 * np.eye(len(spans))
    nearby = multivariate_normal(cov=np.linalg.inv(information), allow_singular=True, seed=rng)
    offsets = nearby.rvs(POOL).reshape(POOL, -1)
    points = np.vstack([prior.draws(POOL, rng), truth + offsets * spans])
    points = points[np.isfinite(prior.log_density(points))]
    return points, -np.logaddexp(0, nearby.logpdf((points - truth) / spans))
