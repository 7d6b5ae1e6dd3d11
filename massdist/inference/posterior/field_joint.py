"""The field posterior of several redshift bins, and the sampling of any number of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from massdist.errors import InputError
from massdist.inference import fourier
from massdist.inference.arrays import Floats, real_numbers
from massdist.inference.posterior.diagnostics import mixing_of
from massdist.inference.posterior.field import FieldPosterior, SampledBins, SumOfBins, count_draws
from massdist.inference.posterior.field_bins import covered_by, separation
from massdist.inference.posterior.field_chain import Bookmark
from massdist.inference.posterior.field_counts import draws_covariance, side_by_side
from massdist.inference.posterior.field_sampler import (
    CHAINS,
    LEGS,
    FieldSampler,
    draws_per_chain,
    joined,
)
from massdist.inference.posterior.field_traces import Traces, stacked
from massdist.inference.shear import Shear, precision
from massdist.physics.lens_planes import LensPlanes


@dataclass(frozen=True, eq=False)
class JointPosterior:
    """The field posterior of several redshift bins, from one set of chains.

    Sample n of every bin, and of every weighted sum of them, is of the same matter.
    """

    _plane_samples: np.ndarray = field(repr=False)  # by sample and plane
    _sampled: SampledBins = field(repr=False)

    @property
    def _planes(self) -> LensPlanes:
        return self._sampled.traces.planes

    @property
    def _usual_weights(self) -> Floats:
        weights = np.array([precision(each).sum() for each in self._sampled.bins])
        return weights / weights.sum()

    def _posterior(self, shear: Shear, weights: Floats) -> FieldPosterior:
        efficiency = self._planes.seen_by(weights).astype("f4")
        samples = np.einsum("p,spij->sij", efficiency, self._plane_samples)
        for sample in samples:
            sample -= sample.mean(where=shear.footprint, dtype=float)
        traced = stacked(self._sampled.traces.of_sum(weights))
        together = SumOfBins(self._sampled, weights) if len(weights) > 1 else None
        return FieldPosterior(shear, samples, traced, _together=together)

    @cached_property
    def bins(self) -> tuple[FieldPosterior, ...]:
        """Each bin's maps, counts and regions, in the order that they were given."""
        shears = self._sampled.bins
        return tuple(map(self._posterior, shears, np.eye(len(shears))))

    @property
    def converged(self) -> bool:
        """Whether the chains agree on every parameter."""
        return _is_mixed(self._sampled.traces)

    def combined(self, weights: ArrayLike | None = None) -> FieldPosterior:
        """The posterior of a weighted mean of the bins' κ.

        Parameters
        ----------
        weights : array_like, optional
            One for each bin, of any sum. Left out, they go with the bins' inverse noise variance.

        Returns
        -------
        FieldPosterior
            Its `shear` is the inverse-variance mean of the bins that have a weight.
        """
        shears = self._sampled.bins
        given = self._usual_weights if weights is None else real_numbers(weights, "weights")
        if given.shape != (len(shears),) or not (given.min() >= 0 and 0 < given.sum() < np.inf):
            raise InputError(
                f"weights must be {len(shears)} numbers, one for each bin. None may be negative, "
                "and not all zero"
            )
        shear = _merged([shears[number] for number in np.flatnonzero(given)])
        return self._posterior(shear, given / given.sum())

    def count_covariance(self, thresholds: ArrayLike, smoothing: float = 1.25) -> Floats:
        """How the bins' true peak counts vary together over the samples.

        It is the uncertainty of this field's counts, and holds no cosmic variance.

        Parameters
        ----------
        thresholds : float or array_like
            Heights in κ, after the smoothing.
        smoothing : float
            The standard deviation of the Gaussian that smooths each map, in pixels.

        Returns
        -------
        ndarray
            The covariance, by bin, threshold, bin and threshold.
        """
        draws = side_by_side([count_draws(each, thresholds, smoothing) for each in self.bins])
        shape = len(self.bins), draws.counts.shape[-1] // len(self.bins)
        return draws_covariance([draws]).reshape(*shape, *shape)

    @property
    def plane_edges(self) -> Floats:
        """The redshifts at which the lens planes begin and end."""
        return np.array(self._planes.edges)

    @cached_property
    def plane_means(self) -> Floats:
        """What each lens plane adds to `combined().mean`, by plane, row and column.

        The data barely tell planes apart, so a structure shows in its neighbours' maps too:
        see `plane_separation`.
        """
        efficiency = self._planes.seen_by(self._usual_weights)
        return efficiency[:, None, None] * self._plane_samples.mean(axis=0, dtype=float)

    def plane_separation(self, smoothing: float = 1.25) -> dict[str, Floats]:
        """How much the data say about each lens plane by itself.

        Parameters
        ----------
        smoothing : float
            The standard deviation of the Gaussian that smooths each plane, in pixels.

        Returns
        -------
        dict
            `recovered` is the share of each plane's variance that its mean map holds. `likeness`
            is the correlation of that map with the next plane's, which is 0 for the true planes.
        """
        area = covered_by(self._sampled.bins)

        def smoothed(planes: np.ndarray) -> Floats:
            return np.array([fourier.smooth(own.astype(float), smoothing)[area] for own in planes])

        variances = np.mean([smoothed(each).var(axis=1) for each in self._plane_samples], axis=0)
        return vars(separation(smoothed(self._plane_samples.mean(axis=0)), variances))


def _merged(bins: Sequence[Shear]) -> Shear:
    weight = np.sum([precision(each) for each in bins], axis=0)
    total = np.sum([precision(each) * each.gamma for each in bins], axis=0)
    seen, weight = weight > 0, np.where(weight > 0, weight, 1)
    return Shear(total / weight, weight**-0.5, seen, footprint=covered_by(bins))


def _is_mixed(traces: Traces) -> bool:
    alone = np.eye(len(traces.planes.efficiency))
    traced = [traces.parameters, *(stacked(traces.of_sum(weights)) for weights in alone)]
    return all(mixing_of(each).mixed.all() for each in traced)


def sample_bins(
    bins: Sequence[Shear],
    planes: LensPlanes,
    pixel_arcmin: float,
    samples: int,
    rng: np.random.Generator,
) -> JointPosterior:
    """On the bins' own grid, until the chains have mixed or have run their last leg."""
    sampler = FieldSampler(bins, planes, pixel_arcmin, 1, bins[0].shape)
    area, each = covered_by(bins), draws_per_chain(samples)
    maps = np.empty((CHAINS, each, planes.count, *area.shape), "f4")
    traced: list[list[Floats]] = [[] for _ in range(CHAINS)]
    bookmarks: list[Bookmark | None] = [None] * CHAINS
    for leg in range(LEGS):
        for chain in range(CHAINS):
            kept, values = each // 2 if leg else 0, []
            for number in range(kept):  # as `joined` does, but in place
                maps[chain, number] = maps[chain, 2 * number + 1]
            for number, draw in enumerate(sampler.leg(leg, each, rng, bookmarks[chain]), kept):
                maps[chain, number] = sampler.planes(draw.spectra, area)
                values.append(draw.traced)
                bookmarks[chain] = draw.bookmark
            traced[chain].append(np.array(values))
        traces = Traces(np.array([joined(legs) for legs in traced]), planes)
        if _is_mixed(traces):
            break
    return JointPosterior(
        maps.reshape(-1, *maps.shape[2:])[:samples], SampledBins(tuple(bins), traces)
    )
