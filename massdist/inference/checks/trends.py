"""Whether the shapes follow a pattern that they should not, such as the PSF's.

Patterns and lensing are both correlated across the sky, so counting galaxies would understate the
error. This is generalised least squares: the part of a pattern that lensing could mimic gets
little weight, and the error includes the lensing that is left, from the data's own spectrum.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from massdist.inference import fourier
from massdist.inference.arrays import Complexes, Floats, Ints, Shape
from massdist.inference.checks.estimate import Estimate
from massdist.inference.checks.lensing_fit import without_lensing
from massdist.inference.priors.spectrum import estimate_spectrum
from massdist.inference.shear import Likelihood, Shear, ShearOperator

NO_VARIATION = 1e-12  # of a pattern's mean square: less than this is rounding


@dataclass(frozen=True)
class TrendSums:
    """Of a patch, for one or two patterns. The slopes solve `responses` · slopes = `scores`.

    Each pattern's mean over the patch is left out of those, and kept as (e1, e2) in `means`.
    """

    scores: list[float]
    responses: list[list[float]]
    covariance: list[list[float]]
    means: list[tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Sample:
    """Galaxies, or a map's pixels, each in one `cell` of a grid. `shapes` are in the sky's frame.

    `weight` is about the inverse of each one's `variance`. `turns` lead to the grid's frame.
    """

    shape: Shape
    cell: Ints
    weight: Floats
    variance: Floats
    shapes: Complexes
    turns: Complexes

    def _total(self, values: Floats) -> Floats:
        size = self.shape[0] * self.shape[1]
        return np.asarray(np.bincount(self.cell, values, size), float).reshape(self.shape)

    @cached_property
    def cell_weight(self) -> Floats:
        return self._total(self.weight)

    def mean(self, values: Complexes) -> complex:
        return np.einsum("i,i", self.weight, values) / self.weight.sum()

    def gridded(self, values: Complexes) -> Floats:
        """Each cell's mean, as (2, rows, cols) in the grid's frame."""
        weighted = self.weight * values * self.turns
        sums = np.array([self._total(weighted.real), self._total(weighted.imag)])
        return sums / np.where(self.cell_weight > 0, self.cell_weight, 1)

    def seen(self, field: Floats) -> Complexes:
        """The reverse: a field's value at each galaxy, in the sky's frame."""
        return (field[0] + 1j * field[1]).ravel()[self.cell] * self.turns.conj()

    @cached_property
    def power(self) -> Floats:
        """Of the convergence, in each Fourier mode."""
        first, second = self.gridded(self.shapes - self.mean(self.shapes))
        held = self.cell_weight > 0
        shear = Shear(first + 1j * second, np.where(held, self.cell_weight, 1) ** -0.5, held)
        return estimate_spectrum(Likelihood(shear)).on_grid(self.shape)


def shear_pattern(sample: Sample, kappa: Floats) -> Complexes:
    """The shapes that a convergence would give, measured from its mean where it is not NaN."""
    known = np.isfinite(kappa) & (sample.cell_weight > 0)
    if not known.any() or not np.ptp(kappa[known]):
        return np.zeros_like(sample.shapes)
    centred = np.where(known, kappa - kappa[known].mean(), 0)
    return sample.seen(ShearOperator(sample.shape).forward(centred))


def _products(first: Complexes, second: Complexes) -> Floats:
    """Σ Re(a·b*), for each pair of their rows."""
    return np.einsum("ai,bi->ab", first.view(float), second.view(float))


def trend_sums(sample: Sample, patterns: Complexes) -> TrendSums:
    """Each row of `patterns` is the shape that a unit slope would add to each galaxy."""
    means = np.array([sample.mean(pattern) for pattern in patterns])
    centred = patterns - means[:, None]
    for own, whole in zip(centred, patterns, strict=True):
        own *= np.vdot(own, own).real > NO_VARIATION * np.vdot(whole, whole).real
    gridded = np.array([sample.gridded(pattern) for pattern in centred])
    mimicked = gridded - without_lensing(gridded, sample.cell_weight, sample.power)
    probes = centred - [sample.seen(field) for field in mimicked]
    probes -= np.array([sample.mean(probe) for probe in probes])[:, None]
    operator, weighted = ShearOperator(sample.shape), probes * sample.weight
    felt = np.array(
        [operator.adjoint(sample.gridded(probe) * sample.cell_weight).copy() for probe in probes]
    )
    from_lensing = np.einsum("aij,bij->ab", felt, fourier.filtered(felt, sample.power))
    return TrendSums(
        scores=_products(weighted, sample.shapes[None])[:, 0].tolist(),
        responses=_products(weighted, centred).tolist(),
        covariance=(_products(weighted * sample.variance, weighted) + from_lensing).tolist(),
        means=[(mean.real, mean.imag) for mean in means],
    )


@dataclass(frozen=True, eq=False)
class PatchMeans:
    """Each patch's mean (e1, e2), and the variance of either."""

    shapes: Floats
    variances: Floats


def trend_estimate(
    patches: Sequence[TrendSums], between: PatchMeans | None, *, alike: bool
) -> Estimate | None:
    """The slopes are its `parts`. None if a pattern does not vary.

    If they are expected to be `alike`, the value is their common one; otherwise, the one that is
    further from zero. With `between`, differences between patches count too.
    """
    scores, responses, covariance = (
        np.sum([getattr(each, name) for each in patches], axis=0)
        for name in ("scores", "responses", "covariance")
    )
    if between is not None and len(patches) > 1:
        means, weights = np.array([each.means for each in patches]), 1 / between.variances
        centred = means - np.average(means, axis=0, weights=weights)
        centred *= np.sum(centred**2) > NO_VARIATION * np.sum(means**2)
        scores = scores + np.einsum("p,pac,pc->a", weights, centred, between.shapes)
        information = np.einsum("p,pac,pbc->ab", weights, centred, centred)
        responses, covariance = responses + information, covariance + information
    if not (varies := np.diag(covariance) > 0).any():
        return None
    scores = scores[varies]
    responses = responses[varies][:, varies]
    covariance = covariance[varies][:, varies]
    chance = float(chdtrc(scores.size, scores @ np.linalg.solve(covariance, scores)))
    inverse, parts = np.linalg.inv(responses), np.full(varies.size, np.nan)
    parts[varies] = slopes = inverse @ scores
    if alike:
        value, error = np.array([scores.sum(), np.sqrt(covariance.sum())]) / responses.sum()
    else:
        errors = np.sqrt(np.diag(inverse @ covariance @ inverse.T))
        value, error = max(zip(slopes, errors, strict=True), key=lambda e: abs(e[0] / e[1]))
    return Estimate(float(value), float(error), chance, tuple(parts))
