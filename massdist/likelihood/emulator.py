"""`Emulator`: from sets of mocks with known parameters, to the parameters of the data."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from massdist.errors import InputError
from massdist.inference.arrays import Floats, Seed
from massdist.likelihood.compression import LEAST_MOCKS, usual_count
from massdist.likelihood.constraints import Constraints, summarised
from massdist.likelihood.design import checked_design
from massdist.likelihood.model import train
from massdist.likelihood.priors import GivenPriors, JointPrior
from massdist.likelihood.recovery import Recovery, recover
from massdist.likelihood.sampling import Draws, sample

SAMPLES = 10_000
BAD_FIT = 0.01
FEW_COUNTS = 3  # which chance may put in a bin that every mock leaves empty


class Emulator:
    """A likelihood for any statistic, learnt from sets of mocks with known parameters.

    The vector is compressed to one number for each parameter, and a Gaussian process emulates the
    mean of each. The likelihood is a t distribution. Its covariance is the mocks' scatter, plus the
    error that the emulator makes on sets that it has not seen.

    Parameters
    ----------
    parameters : DataFrame, dict or array_like
        A row for each set, and a column for each parameter. An array's are called p0, p1 and so on.
    vectors : sequence of array_like
        For each set, an array [mock, entry]. Sets may differ in size, so one large set can improve
        the covariance. If sets share their noise, keep their mocks in the same order.
    held : dict, optional
        Parameters that are the same in every set. S8 needs `omega_m` and `sigma_8`, here or there.

    Raises
    ------
    InputError
        If the sets or the mocks are too few, or a parameter never varies or follows from others.

    Examples
    --------
    >>> rng, slopes = np.random.default_rng(0), np.linspace(1, 2, 12)
    >>> vectors = [slope * np.arange(8) + rng.normal(size=(50, 8)) for slope in slopes]
    >>> samples = md.Emulator({"slope": slopes}, vectors).posterior(1.5 * np.arange(8))
    >>> f"{samples.slope.mean():.1f}"
    '1.5'
    """

    def __init__(
        self,
        parameters: Any,
        vectors: Sequence[ArrayLike],
        *,
        held: Mapping[str, float] | None = None,
    ) -> None:
        self._design = checked_design(parameters, held or {})
        sets = _checked_sets(vectors, len(self._design.points))
        self._trained = train(self._design, sets)
        self._whole_means = np.array([own[: usual_count(sets)].mean(axis=0) for own in sets])
        self._least = np.min([own.min(axis=0) for own in sets], axis=0)
        self._most = np.max([own.max(axis=0) for own in sets], axis=0)

    @property
    def names(self) -> list[str]:
        """The names of the parameters."""
        return list(self._design.names)

    @property
    def size(self) -> int:
        """How many entries are used. Those that are nearly always the same, as 0 is, are not."""
        return int(self._trained.folds.kept.sum())

    @property
    def independent_mocks(self) -> float:
        """How many independent mocks the covariance is worth. Sets that share noise add few."""
        return self._trained.model.scatter.freedom + 1

    @property
    def error(self) -> float:
        """The rms error of the compressed vector on left-out sets, in units of a mock's scatter."""
        return float(np.sqrt(np.mean(self._trained.missed**2)))

    def predict(self, parameters: Mapping[str, float] | ArrayLike) -> Floats:
        """The emulated mean vector at a point.

        Parameters
        ----------
        parameters : dict or array_like
            The value of each parameter, by name or in the order of `names`.

        Returns
        -------
        ndarray
            A vector that is laid out as the mocks' are.
        """
        if isinstance(parameters, Mapping | pd.Series):
            parameters = [parameters.get(name, np.nan) for name in self.names]
        points = np.asarray(parameters, float)
        if points.shape[-1:] != (len(self.names),) or not np.isfinite(points).all():
            raise InputError(f"give a number for each of {', '.join(self.names)}")
        if ((points < self._design.low) | (points > self._design.high)).any():
            warnings.warn(
                "This point lies beyond the sets, so its vector is a guess.", stacklevel=2
            )
        blend = self._trained.model.regression.blend(self._design.scaled(np.atleast_2d(points)))
        return (blend @ self._whole_means).reshape(*points.shape[:-1], -1)

    @cached_property
    def _recovery(self) -> Recovery:
        return recover(self._trained)

    def coverage(self) -> pd.DataFrame:
        """How often 68% intervals hold the truth, when each set is left out and taken as data.

        Returns
        -------
        DataFrame
            The `coverage` and its `coverage_error`, indexed by parameter.
        """
        return self._recovery.coverage()

    def posterior(
        self, values: ArrayLike, *, priors: GivenPriors | None = None, seed: Seed = 0
    ) -> pd.DataFrame:
        """Samples of the parameters, given the data. `constrain` also judges them.

        Parameters
        ----------
        values : array_like
            The data's vector, laid out as the mocks' are.
        priors : dict, optional
            By parameter: "0+-0.01" for a Gaussian, "-1:1" for a flat range, or a number to fix it.
            The rest are flat. Every prior is cut to the range that the sets span.
        seed : int or numpy.random.Generator
            The seed of the sampler.

        Returns
        -------
        DataFrame
            10,000 samples, with a column for each parameter.
        """
        chain = self._chain(self._scaled(values), JointPrior.of(self._design, priors or {}), seed)
        return pd.DataFrame(chain.points, columns=self.names)

    def constrain(
        self, values: ArrayLike, *, priors: GivenPriors | None = None, seed: Seed = 0
    ) -> Constraints:
        """The posterior with its intervals, their labels, S8 and the goodness of fit.

        Parameters
        ----------
        values : array_like
            The data's vector, laid out as the mocks' are.
        priors : dict, optional
            The priors, written as for `posterior`.
        seed : int or numpy.random.Generator
            The seed of the sampler.

        Returns
        -------
        Constraints
            Read each row's `label` before you quote it.
        """
        prior, vector = JointPrior.of(self._design, priors or {}), self._scaled(values)
        coverage, chain = self.coverage(), self._chain(vector, prior, seed)
        model, folds, summary = self._trained.model, self._trained.folds, self._summary(vector)
        best = chain.points[[model.log_likelihood(summary, model.predicted(chain.points)).argmax()]]
        chi2 = float(np.mean([model.misfits(folds, n, vector, best) for n in range(folds.count)]))
        expected, p_value = self._recovery.chance(chi2, summary[0])
        table = summarised(
            chain, prior, coverage, fits=p_value >= BAD_FIT and not self._strays(values)
        )
        ends = list(zip(self.names, prior.each, strict=True))
        return Constraints(
            table=table,
            samples=pd.DataFrame(self._design.quantities(chain.points))[table.parameter.tolist()],
            log_posterior=chain.log_posterior,
            ranges={name: (own.low, own.high) for name, own in ends if not own.is_fixed},
            fixed={name: own.low for name, own in ends if own.is_fixed},
            chi2=chi2,
            expected_chi2=expected,
            p_value=p_value,
        )

    def _strays(self, values: ArrayLike) -> bool:
        """Whether the data lie far beyond every mock in an entry that the χ² leaves out."""
        beyond = np.abs(_numbers(values) - np.clip(_numbers(values), self._least, self._most))
        is_far = beyond > np.maximum(self._most - self._least, FEW_COUNTS)
        return bool(is_far[~self._trained.folds.kept].any())

    def _scaled(self, values: ArrayLike) -> Floats:
        vector, folds = _numbers(values), self._trained.folds
        if vector.shape != folds.kept.shape:
            raise InputError(
                f"the data must be one vector of {folds.kept.size:,} numbers, as each mock is, and "
                f"not of shape {vector.shape}"
            )
        return folds.scaled(vector)

    def _summary(self, vector: Floats) -> Floats:
        return vector @ self._trained.model.weights.mean(axis=0)

    def _chain(self, vector: Floats, prior: JointPrior, seed: Seed) -> Draws:
        rng = np.random.default_rng(seed)
        return sample(self._trained.model, prior, self._summary(vector), SAMPLES, rng)


def _numbers(values: ArrayLike) -> Floats:
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise InputError("the vectors must hold finite numbers. Leave out the entries that do not")
    return array


def _checked_sets(vectors: Sequence[ArrayLike], count: int) -> list[Floats]:
    sets = [_numbers(own) for own in vectors]
    if len(sets) != count or any(own.ndim != 2 for own in sets):
        raise InputError(f"give an array [mock, entry] for each of the {count} sets")
    if len({own.shape[1] for own in sets}) > 1:
        raise InputError("the sets' vectors differ in length. Measure them all in the same bins")
    if (fewest := min(map(len, sets))) < LEAST_MOCKS:
        raise InputError(
            f"a set has {fewest} mock{'s' * (fewest != 1)}, which is too few. Each needs at least "
            f"{LEAST_MOCKS}, and 50 or more are better. Make more, with a larger --count"
        )
    return sets
