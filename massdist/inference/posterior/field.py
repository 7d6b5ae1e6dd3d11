"""The field posterior of a shear map: maps, true peak counts and peak positions."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from massdist.errors import InputError
from massdist.inference import fourier
from massdist.inference.arrays import Floats, Seed, check_count, real_numbers
from massdist.inference.filters.significance import SignalSums, is_detected
from massdist.inference.filters.smoothed_maps import SmoothedMaps
from massdist.inference.hpd.physicality import checked_pixel
from massdist.inference.peaks import countable_pixels, counts_above
from massdist.inference.posterior.diagnostics import mixing_of
from massdist.inference.posterior.field_counts import CountDraws, PeakCounts, total_counts
from massdist.inference.posterior.field_regions import FieldLocation, region_of
from massdist.inference.posterior.field_sampler import (
    CHAINS,
    EFFORTS,
    TRACED,
    FieldSampler,
    draws_per_chain,
)
from massdist.inference.posterior.sparse_samples import MixingWarning
from massdist.inference.shear import Shear
from massdist.kernels.peaks import climb
from massdist.kernels.relief import summits

LEAST_SAMPLES = 20


@dataclass(frozen=True, eq=False)
class FieldPosterior:
    """`samples` are maps of κ, each measured from its mean over the footprint."""

    shear: Shear
    samples: np.ndarray = field(repr=False)
    _traced: Floats = field(repr=False)
    _smoothed: dict[float, tuple[np.ndarray, SmoothedMaps]] = field(
        default_factory=dict, repr=False
    )

    @cached_property
    def mean(self) -> Floats:
        return self.samples.mean(axis=0, dtype=float)

    @cached_property
    def std(self) -> Floats:
        return self.samples.std(axis=0, ddof=1, dtype=float)

    @property
    def parameters(self) -> dict[str, Floats]:
        """The model's parameters and the factor on `sigma`, each by chain and draw."""
        return dict(zip(TRACED, np.moveaxis(self._traced, -1, 0), strict=True))

    @property
    def r_hat(self) -> dict[str, float]:
        return dict(zip(TRACED, mixing_of(self._traced).r_hat.tolist(), strict=True))

    @property
    def effective_samples(self) -> dict[str, float]:
        return dict(zip(TRACED, mixing_of(self._traced).effective.tolist(), strict=True))

    @property
    def tail_effective_samples(self) -> dict[str, float]:
        """For each parameter, the independent draws that its 5% and 95% quantiles are worth."""
        return dict(zip(TRACED, mixing_of(self._traced).tail_effective.tolist(), strict=True))

    @property
    def converged(self) -> bool:
        """Whether the chains agree on every parameter. Each count has a label of its own."""
        return bool(mixing_of(self._traced).mixed.all())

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
        """The footprint's true peaks above each κ, after a Gaussian of `smoothing` pixels."""
        levels = np.atleast_1d(real_numbers(thresholds, "thresholds"))
        if levels.ndim != 1 or not levels.size or np.isnan(levels).any():
            raise InputError("thresholds must be one value of κ, or a list of them")
        countable = countable_pixels(self.shear.footprint)
        counts = [counts_above(m.astype(float), countable, levels) for m in self._at(smoothing)[0]]
        each = len(counts) // CHAINS  # an odd sample is left out
        by_chain = np.array([counts[:each], counts[self._traced.shape[1] :]])
        sums = SignalSums.of(self._at(smoothing)[1].snr[self.shear.footprint])
        draws = CountDraws.of(by_chain, self._traced[:, :each])
        return total_counts([draws], confidence, detected=is_detected([sums], smoothing))

    def location(
        self, position: ArrayLike, smoothing: float = 2.5, confidence: float = 0.99
    ) -> FieldLocation:
        """The region that holds the true map's peak near (row, col), at the same `smoothing`."""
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


def field_posterior(
    shear: Shear, pixel_arcmin: float, samples: int = 200, seed: Seed = 0
) -> FieldPosterior:
    """Maps of κ from a hierarchical model that learns its spectrum and skewness from the shear.

    The grid is periodic, so pad a real field with unobserved pixels. The cost goes with their
    number, and 1.25 to the smoothing length is enough. `sigma` need only be right up to a factor.
    Chains that have not mixed are run again for longer, and then draw a `MixingWarning`.
    """
    if not isinstance(shear, Shear):
        raise InputError("shear must come with its noise. Pass Shear(gamma, sigma)")
    if not isinstance(pixel_arcmin, Real) or not 1e-3 <= pixel_arcmin <= 1e3:
        raise InputError(f"pixel_arcmin must be from 0.001 to 1000, not {pixel_arcmin!r}")
    if not shear.footprint.any():
        raise InputError("the footprint is empty. It must be True where peaks may be counted")
    check_count(samples, "samples", LEAST_SAMPLES)
    sampler, each = FieldSampler(shear, pixel_arcmin, 1, shear.shape), draws_per_chain(samples)
    maps = np.empty((CHAINS, each, *shear.shape), "f4")
    traced = np.empty((CHAINS, each, len(TRACED)))
    rng = np.random.default_rng(seed)
    for effort in EFFORTS:
        for chain in range(CHAINS):
            for number, draw in enumerate(sampler.chain(each, effort, rng)):
                maps[chain, number], traced[chain, number] = sampler.heights(draw), draw.traced
        if mixing_of(traced).mixed.all():
            break
    else:
        message = "the chains have not mixed: see r_hat and effective_samples. Raise samples"
        warnings.warn(message, MixingWarning, stacklevel=2)
    return FieldPosterior(shear, maps.reshape(-1, *shear.shape)[:samples], traced)
