"""From a long vector to one number for each parameter, without taking noise for signal.

The weights are those of MOPED (Heavens, Jimenez & Lahav 2000): the inverse covariance times the
slopes. Weights that are fitted to a mock make its scatter look small. So the mocks are split into
folds, and each is compressed with weights from the other folds. The data get the mean of them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, eigh, solve_triangular

from massdist.errors import InputError
from massdist.inference.arrays import Flags, Floats

MOST_FOLDS, LEAST_MOCKS, MOST_ENTRIES = 10, 4, 1500
FILLED = 0.2  # an entry must differ from its set's usual value in this share of the mocks
MOCKS_FOR_WEIGHTS = 6000  # more would cost time, and hardly improve them
SHRINKAGES = np.geomspace(1e-3, 1, 16)


@dataclass(frozen=True, eq=False, kw_only=True)
class Folds:
    """The mocks' usable entries, scaled by their scatter. Mock n is in fold n % `count`."""

    kept: Flags
    centre: Floats
    scatter: Floats
    sets: list[Floats]
    shares: Floats  # by fold and set: what the fold's mocks add to the set's mean
    other_means: Floats  # by fold and set: the mean of the mocks in the other folds
    whiteners: Floats  # by fold: the inverse Cholesky factor of the other folds' covariance
    pulls: Floats  # `other_means`, times the inverse of that covariance

    @property
    def count(self) -> int:
        return len(self.shares)

    def scaled(self, values: Floats) -> Floats:
        """A whole vector, as the `sets` hold theirs."""
        return (values[..., self.kept] - self.centre) / self.scatter

    def weights(self, inputs: Floats, used: Flags) -> Floats:
        """By fold, entry and parameter. `inputs` has the parameters of the sets that are `used`."""
        to_slopes = np.zeros((len(used), inputs.shape[1]))
        to_slopes[used] = np.linalg.pinv(inputs - inputs.mean(axis=0)).T
        return self.pulls.swapaxes(1, 2) @ to_slopes

    def means(self, weights: Floats) -> Floats:
        """Each set's mean summary."""
        return (self.shares @ weights).sum(axis=0)

    def residuals(self, number: int, weights: Floats) -> Floats:
        """How far the summary of each of one set's mocks lies from their mean."""
        own = self.sets[number] - self.sets[number].mean(axis=0)
        found = np.empty((len(own), weights.shape[2]))
        for fold in range(self.count):
            found[fold :: self.count] = own[fold :: self.count] @ weights[fold]
        return found - found.mean(axis=0)


def usual_count(sets: Sequence[Floats]) -> int:
    """The mocks that a set's mean takes. A larger set's others would spoil the shared noise."""
    return int(np.median([len(own) for own in sets]))


def folded(vectors: Sequence[Floats]) -> Folds:
    """`vectors` has an array [mock, entry] for each set."""
    kept = _usable(vectors)
    centre = np.mean([own[:, kept].mean(axis=0) for own in vectors], axis=0)
    scatter = np.sqrt(np.mean([own[:, kept].var(axis=0, ddof=1) for own in vectors], axis=0))
    sets = [(own[:, kept] - centre) / scatter for own in vectors]
    count, usual = min(MOST_FOLDS, *map(len, sets)), usual_count(sets)
    shares, other_means = np.empty((2, count, len(sets), kept.sum()))
    for number, own in enumerate(each[:usual] for each in sets):
        for fold in range(count):
            shares[fold, number] = own[fold::count].sum(axis=0) / len(own)
            other_means[fold, number] = np.delete(own, np.s_[fold::count], axis=0).mean(axis=0)
    whiteners = _whiteners(sets, count)
    return Folds(
        kept=kept,
        centre=centre,
        scatter=scatter,
        sets=sets,
        shares=shares,
        other_means=other_means,
        whiteners=whiteners,
        pulls=other_means @ whiteners.swapaxes(1, 2) @ whiteners,
    )


def _usable(vectors: Sequence[Floats]) -> Flags:
    """A sum tolerates sparse counts, which hold much of the signal. Only the rarest are dropped."""
    size = np.max([np.abs(own).max(axis=0) for own in vectors], axis=0)
    unusual = [(np.abs(own - np.median(own, axis=0)) > 1e-9 * size).mean(axis=0) for own in vectors]
    kept = np.mean(unusual, axis=0) >= FILLED
    if not kept.any():
        raise InputError(
            "no entry of the vector can be used: each is the same in nearly all of a set's mocks. "
            "Choose other measures, or run again with statistics.edges that span the map's S/N"
        )
    if kept.sum() > MOST_ENTRIES:
        raise InputError(
            f"the vector has {kept.sum():,} usable entries, and the limit is {MOST_ENTRIES:,}. "
            "Choose fewer cases, filters or measures"
        )
    return kept


def _whiteners(sets: list[Floats], count: int) -> Floats:
    """Each covariance is shrunk towards its diagonal, as far as left-out mocks prefer."""
    if sum(map(len, sets)) > MOCKS_FOR_WEIGHTS:
        sets = [own[: max(MOCKS_FOR_WEIGHTS // len(sets), count)] for own in sets]
    identity, found = np.eye(sets[0].shape[1]), []
    for fold in range(count):
        others = [np.delete(own, np.s_[fold::count], axis=0) for own in sets]
        residuals = np.concatenate([own - own.mean(axis=0) for own in others])
        covariance = residuals.T @ residuals / (len(residuals) - len(sets))
        if fold == 0:
            left_out = [
                own[::count] - rest.mean(axis=0) for own, rest in zip(sets, others, strict=True)
            ]
            shrinkage = _best_shrinkage(covariance, np.concatenate(left_out))
        factor = cholesky((1 - shrinkage) * covariance + shrinkage * identity, lower=True)
        found.append(solve_triangular(factor, identity, lower=True))
    return np.array(found)


def _best_shrinkage(covariance: Floats, left_out: Floats) -> float:
    """Ledoit and Wolf's formula would take mocks that share their noise for independent ones."""
    variances, axes = eigh(covariance)
    shrunk = np.outer(1 - SHRINKAGES, variances) + SHRINKAGES[:, None]
    misfits = (np.mean((left_out @ axes) ** 2, axis=0) / shrunk + np.log(shrunk)).sum(axis=1)
    return float(SHRINKAGES[misfits.argmin()])


def sharpest_axes(means: Floats, residuals: Floats) -> Floats:
    """Mixtures of the summaries with unit scatter, led by the one that parts the sets most."""
    variances, axes = eigh(residuals.T @ residuals / len(residuals))
    distinct = variances > 1e-10 * variances.max()
    if not distinct.any():
        raise InputError("the sets' mocks are all alike, so the parameters have no effect on them")
    whitening = axes[:, distinct] / np.sqrt(variances[distinct])
    return whitening @ np.linalg.svd((means - means.mean(axis=0)) @ whitening, False)[2].T
