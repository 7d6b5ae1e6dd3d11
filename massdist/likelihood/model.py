"""The likelihood of a compressed vector, as all the sets give it and as it is without each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from massdist.errors import InputError
from massdist.inference.arrays import Flags, Floats
from massdist.likelihood.compression import Folds, folded, sharpest_axes, usual_count
from massdist.likelihood.design import Design
from massdist.likelihood.regression import Regression, tuned_kernel
from massdist.likelihood.scatter import Scatter, scatter_of

MOST_LEFT_OUT = 48  # sets, each in turn
LEAST_SPARE = 6  # independent residuals, beyond one for each summary


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """What the sets that are `used` say of the summaries."""

    design: Design
    used: Flags
    weights: Floats  # by fold, entry and summary
    regression: Regression
    scatter: Scatter
    error: Floats  # the covariance of the emulated mean

    def predicted(self, points: Floats) -> Floats:
        """The mean summaries at each point."""
        return self.regression(self.design.scaled(points))

    def precision(self, summary: Floats) -> Floats:
        """The inverse of the whole covariance, for data with that summary."""
        return np.asarray(np.linalg.inv(self.scatter.near(summary[0]) + self.error), float)

    def log_likelihood(self, summary: Floats, predicted: Floats) -> Floats:
        """Sellentin & Heavens's (2016) t, which allows for the noise in the covariance."""
        offsets, freedom = predicted - summary, self.scatter.freedom
        chi2 = np.einsum("ij,ij->i", offsets @ self.precision(summary), offsets)
        return -(freedom + 1) / 2 * np.log1p(chi2 / freedom)

    def misfits(self, folds: Folds, fold: int, vectors: Floats, points: Floats) -> Floats:
        """The χ² of whole scaled vectors, each against the emulated one at its point."""
        expected = (
            self.regression.blend(self.design.scaled(points)) @ folds.other_means[fold, self.used]
        )
        return (((vectors - expected) @ folds.whiteners[fold].T) ** 2).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Trained:
    """`without` has a model for each of some sets, which has never seen that set's mean."""

    folds: Folds
    model: Model
    without: dict[int, Model]
    missed: Floats  # by left-out set and summary: the emulated mean, less the set's own


def train(design: Design, vectors: Sequence[Floats]) -> Trained:
    """The kernels and the scatter come from all the sets. The weights and the means do not."""
    folds, inputs = folded(vectors), design.scaled(design.points)
    every, count = np.ones(len(inputs), bool), usual_count(vectors)
    plain = folds.weights(inputs, every)
    residuals = [folds.residuals(number, plain) for number in range(len(inputs))]
    axes = sharpest_axes(folds.means(plain), np.concatenate(residuals))
    means = folds.means(plain @ axes)
    scatter = scatter_of(means[:, 0], [own @ axes for own in residuals])
    if scatter.freedom < (needed := axes.shape[1] + LEAST_SPARE):
        raise InputError(
            f"the mocks are too few for a covariance. Since the sets share their noise, they are "
            f"worth {scatter.freedom:.0f} independent ones, and at least {needed} are needed. Make "
            "more, with a larger --count"
        )
    own_noise = (1 - scatter.shared) * scatter.covariance / count  # of one set's mean
    kernels = tuple(map(tuned_kernel, [inputs] * len(own_noise), means.T, np.diag(own_noise)))

    def model_of(used: Flags) -> Model:
        weights = folds.weights(inputs[used], used) @ axes
        regression = Regression(kernels, inputs[used], folds.means(weights)[used])
        return Model(
            design=design,
            used=used,
            weights=weights,
            regression=regression,
            scatter=scatter,
            error=np.zeros_like(own_noise),
        )

    def with_error(model: Model, missed: Floats) -> Model:
        """Leaving a set out cannot show the noise that all share. Its own noise is no error."""
        variances, directions = np.linalg.eigh(missed.T @ missed / len(missed) - own_noise)
        error = (directions * np.maximum(variances, 0)) @ directions.T
        return replace(model, error=error + scatter.shared * scatter.covariance / count)

    numbers = np.arange(len(inputs))
    left_out = numbers[:: -(-len(inputs) // MOST_LEFT_OUT)].tolist()
    without = {number: model_of(numbers != number) for number in left_out}
    missed = np.array(
        [own.regression(inputs[[n]])[0] - folds.means(own.weights)[n] for n, own in without.items()]
    )
    without = {
        number: with_error(own, np.delete(missed, place, axis=0))
        for place, (number, own) in enumerate(without.items())
    }
    return Trained(folds, with_error(model_of(every), missed), without, missed)
