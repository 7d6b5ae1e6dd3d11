"""The field posterior of a shear map: maps, true peak counts and peak positions."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from massdist.errors import InputError
from massdist.inference import fourier
from massdist.inference.arrays import Floats, real_numbers
from massdist.inference.filters.significance import SignalSums, is_detected
from massdist.inference.filters.smoothed_maps import SmoothedMaps
from massdist.inference.hpd.physicality import checked_pixel
from massdist.inference.peaks import countable_pixels, counts_above
from massdist.inference.posterior.diagnostics import Mixing, mixing_of
from massdist.inference.posterior.field_bins import echoes, is_echoed, is_misfitted
from massdist.inference.posterior.field_counts import CountDraws, PeakCounts, total_counts
from massdist.inference.posterior.field_model import PARAMETERS, TILTS
from massdist.inference.posterior.field_regions import FieldLocation, region_of
from massdist.inference.posterior.field_sampler import CHAINS
from massdist.inference.posterior.field_traces import TRACED, Traces
from massdist.inference.shear import Shear
from massdist.kernels.peaks import climb
from massdist.kernels.relief import summits


@dataclass(frozen=True, eq=False)
class SampledBins:
    """The bins that one set of chains was given, and what it recorded."""

    bins: tuple[Shear, ...]
    traces: Traces

    @property
    def misfitted(self) -> list[int]:
        """The bins that hold more or less signal than their redshifts allow."""
        means = self.traces.unexplained.mean(axis=(0, 1))
        return [n for n, mean in enumerate(means) if len(means) > 1 and is_misfitted([mean])]


@dataclass(frozen=True, eq=False)
class SumOfBins:
    """A weighted sum of several bins that were sampled together."""

    sampled: SampledBins
    weights: Floats

    def is_echoed(self, smoothing: float) -> bool:
        """Whether any bin that has a weight shows the others' signal."""
        bins, planes = self.sampled.bins, self.sampled.traces.planes
        found = echoes(bins, planes, smoothing, np.ones(bins[0].shape, bool))
        return any(is_echoed([found[number]]) for number in np.flatnonzero(self.weights))


@dataclass(frozen=True, eq=False)
class FieldPosterior:
    """Maps of κ that the shear allows, as `field_posterior` draws them.

    Attributes
    ----------
    shear : Shear
        The data.
    samples : ndarray
        The maps, by sample, row and column. Each is measured from its mean over the footprint.
    """

    shear: Shear
    samples: np.ndarray = field(repr=False)
    _traced: Floats = field(repr=False)  # its `parameters`, stacked
    _smoothed: dict[float, tuple[np.ndarray, SmoothedMaps]] = field(
        default_factory=dict, repr=False
    )
    _together: SumOfBins | None = field(default=None, repr=False)

    @cached_property
    def mean(self) -> Floats:
        """The mean of the samples, which is the best estimate of κ."""
        return self.samples.mean(axis=0, dtype=float)

    @cached_property
    def std(self) -> Floats:
        """The standard deviation of the samples in each pixel."""
        return self.samples.std(axis=0, ddof=1, dtype=float)

    @property
    def parameters(self) -> dict[str, Floats]:
        """The model's parameters and the factor on `sigma`, each by chain and draw."""
        return dict(zip((*TRACED, *TILTS), np.moveaxis(self._traced, -1, 0), strict=False))

    @cached_property
    def _mixing(self) -> Mixing:
        return mixing_of(self._traced)

    @property
    def r_hat(self) -> dict[str, float]:
        """Each parameter's R-hat. It is near 1 if the chains agree, and should be at most 1.1."""
        return dict(zip(self.parameters, self._mixing.r_hat.tolist(), strict=True))

    @property
    def effective_samples(self) -> dict[str, float]:
        """For each parameter, how many independent draws the samples are worth."""
        return dict(zip(self.parameters, self._mixing.effective.tolist(), strict=True))

    @property
    def tail_effective_samples(self) -> dict[str, float]:
        """For each parameter, the independent draws that its 5% and 95% quantiles are worth."""
        return dict(zip(self.parameters, self._mixing.tail_effective.tolist(), strict=True))

    @property
    def converged(self) -> bool:
        """Whether the chains agree on every parameter. Each count has a label of its own."""
        return bool(self._mixing.mixed.all())

    def _at(self, smoothing: float) -> tuple[np.ndarray, SmoothedMaps]:
        """The smoothed samples and the data's maps at that scale, kept for the last smoothing."""
        if smoothing not in self._smoothed:
            observed, maps = SmoothedMaps(self.shear, smoothing), np.empty_like(self.samples)
            for sample, out in zip(self.samples, maps, strict=True):
                smoothed = fourier.smooth(sample.astype(float), smoothing)
                out[:] = smoothed - smoothed.mean(where=self.shear.footprint)
            self._smoothed.clear()
            self._smoothed[smoothing] = maps, observed
        return self._smoothed[smoothing]

    def peak_counts(
        self, thresholds: ArrayLike, smoothing: float = 1.25, confidence: float = 0.99
    ) -> PeakCounts:
        """The true number of peaks in the footprint, above each threshold.

        Parameters
        ----------
        thresholds : float or array_like
            Heights in κ, after the smoothing.
        smoothing : float
            The standard deviation of the Gaussian that smooths each map, in pixels.
        confidence : float
            The confidence, between 0 and 1.

        Returns
        -------
        PeakCounts
            Read its `label` before you quote a count.
        """
        draws = count_draws(self, thresholds, smoothing)
        sums = SignalSums.of(self._at(smoothing)[1].snr[self.shear.footprint])
        detected, misfitted = is_detected([sums], smoothing), False
        if self._together:
            detected = detected or self._together.is_echoed(smoothing)
            misfitted = bool(self._together.sampled.misfitted)
        return total_counts([draws], confidence, detected=detected, misfitted=misfitted)

    def location(
        self, position: ArrayLike, smoothing: float = 2.5, confidence: float = 0.99
    ) -> FieldLocation:
        """The region that holds the true map's peak near a position.

        Parameters
        ----------
        position : (float, float)
            A row and a column. The peak is the maximum of the S/N map that lies uphill from there.
        smoothing : float
            The standard deviation of the Gaussian that smooths each map, in pixels.
        confidence : float
            The confidence, between 0 and 1.

        Returns
        -------
        FieldLocation
            An ellipse, in rows and columns.
        """
        pixel, (maps, smoothed) = checked_pixel(position, self.shear.shape), self._at(smoothing)
        pixel = climb(smoothed.snr, *pixel)
        tops = np.concatenate([summits(each.astype(float), np.array([pixel])) for each in maps])
        return region_of(
            summits=tops,
            start=pixel,
            smoothing=smoothing,
            noise=smoothed.noise[pixel],
            confidence=confidence,
            asked=position,
        )


def count_draws(posterior: FieldPosterior, thresholds: ArrayLike, smoothing: float) -> CountDraws:
    """The peaks of each sample. An odd sample is left out."""
    levels = np.atleast_1d(real_numbers(thresholds, "thresholds"))
    if levels.ndim != 1 or not levels.size or np.isnan(levels).any():
        raise InputError("thresholds must be one value of κ, or a list of them")
    countable, maps = countable_pixels(posterior.shear.footprint), posterior._at(smoothing)[0]
    counts = [counts_above(each.astype(float), countable, levels) for each in maps]
    together, each = posterior._together, len(counts) // CHAINS
    if together:
        parameters = together.sampled.traces.parameters
    else:
        parameters = posterior._traced[..., : len(PARAMETERS)]
    by_chain = np.array([counts[:each], counts[parameters.shape[1] :]])
    return CountDraws.of(by_chain, parameters[:, :each])
