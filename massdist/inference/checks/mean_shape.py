"""Whether the mean shape is more than noise and lensing explain.

Lensing has a mean shear of its own, from matter outside the field. How much is judged from the
lensing that is seen inside it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import j1

from massdist.inference.arrays import Complexes, Flags, Floats
from massdist.inference.checks.cells import Cells
from massdist.inference.checks.estimate import Estimate
from massdist.inference.filters.significance import excess_deviations
from massdist.inference.filters.smoothed_maps import SmoothedMaps
from massdist.inference.posterior.field_grid import coarsened
from massdist.inference.shear import Shear, precision
from massdist.physics.cosmology import ARCMIN

MULTIPOLES = np.geomspace(2, 1e6, 600)
# The sky's power over the usual spectrum's. Beforehand, no lensing at all is as likely as some, and
# otherwise its logarithm has a Cauchy distribution of unit width, which leaves room for clusters.
STRENGTHS = np.append(0, np.geomspace(1e-2, 1e5, 400))
NO_LENSING = 0.5
# The strength outside the field is one of these, with equal chances. It is known to a factor of
# two. Beyond that of a deep survey it comes of a cluster, which may or may not have neighbours.
DEEP_SURVEY = 2.0
OUTSIDE = np.array(
    [
        factor * np.minimum(STRENGTHS, DEEP_SURVEY * (STRENGTHS / DEEP_SURVEY) ** exponent)
        for factor, exponent in ((0.5, 0), (1, 0), (1, 0.5), (2, 0.75))
    ]
)
# Round a pole, an even shape in RA and Dec is the shear of a halo, and cannot be told from one. A
# patch is that near if such shapes, on its grid, add up to less than this share of their size.
STRAIGHT = 0.9

UsualSpectrum = Callable[[Floats], Floats]  # C_ℓ of the convergence


@dataclass(frozen=True)
class MeanSums:
    """Of a patch. Its `mean` (e1, e2) is in the sky's frame, and has the variance 1 / `weight`.

    The rest is of its S/N map, made without that mean. `gain` is the mean of 1 / noise².
    """

    mean: tuple[float, float]
    weight: float
    area_arcmin2: float
    smoothing_arcmin: float
    mean_square: float
    gain: float
    near_pole: bool

    @property
    def freedom(self) -> float:
        return max(self.area_arcmin2 / (2 * math.pi * self.smoothing_arcmin**2), 1)


def mean_sums(
    shear: Shear, turns: Complexes, area: Flags, smoothing: float, pixel_arcmin: float
) -> MeanSums:
    """`turns` take a shear from the sky's frame into the grid's."""
    weight, cells = precision(shear) * area, Cells.over(shear.shape, smoothing)
    mean = np.sum(weight * shear.gamma * turns.conj()) / weight.sum()
    centred = Shear(shear.gamma - mean * turns, shear.sigma, shear.mask)
    merged = coarsened(centred, cells.factor, cells.shape)
    merged = Shear(merged.gamma, merged.sigma, merged.mask, footprint=cells.mostly(shear.footprint))
    maps, inside = SmoothedMaps(merged, cells.smoothing), cells.mostly(area & shear.footprint)
    return MeanSums(
        near_pole=abs(np.sum(weight * turns)) < STRAIGHT * weight.sum(),
        mean=(mean.real, mean.imag),
        weight=weight.sum(),
        area_arcmin2=np.count_nonzero(area & shear.footprint) * pixel_arcmin**2,
        smoothing_arcmin=smoothing * pixel_arcmin,
        mean_square=(maps.snr[inside] ** 2).mean(),
        gain=(maps.noise[inside] ** -2).mean(),
    )


def _variance(spectrum: UsualSpectrum, window: Floats) -> float:
    """Of the convergence, through a filter whose squared response is `window`."""
    power = MULTIPOLES**2 * spectrum(MULTIPOLES) / (2 * math.pi)
    return float(np.trapezoid(power * window, np.log(MULTIPOLES)))


def _disc(area_arcmin2: float) -> Floats:
    radians = MULTIPOLES * math.sqrt(area_arcmin2 / math.pi) * ARCMIN
    return (2 * j1(radians) / radians) ** 2


def lensing_variance(spectrum: UsualSpectrum, area_arcmin2: float) -> float:
    """Of one component of the mean shear over a disc. No other shape of that area has more."""
    return _variance(spectrum, _disc(area_arcmin2)) / 2


def strength_chances(patches: Sequence[MeanSums], spectrum: UsualSpectrum) -> Floats:
    """The chance of each of `STRENGTHS`, given how far the S/N maps scatter."""
    freedom = np.array([each.freedom for each in patches])
    mean_square, gain, area, smoothing = np.average(
        [(p.mean_square, p.gain, p.area_arcmin2, p.smoothing_arcmin) for p in patches],
        axis=0,
        weights=freedom,
    )
    window = np.exp(-((MULTIPOLES * smoothing * ARCMIN) ** 2)) * (1 - _disc(area))
    expected = 1 + STRENGTHS * gain * _variance(spectrum, window)
    misfit = np.array([excess_deviations(mean_square / each, freedom.sum()) for each in expected])
    prior = 1 / (1 + np.log(STRENGTHS[1:]) ** 2)
    prior = np.append(NO_LENSING, (1 - NO_LENSING) * prior / prior.sum())
    chances = prior * np.exp((np.min(misfit**2) - misfit**2) / 2)
    return chances / chances.sum()


def mean_estimate(patches: Sequence[MeanSums], spectrum: UsualSpectrum) -> Estimate:
    """The size of the mean shape. Its error is that of one component, lensing's share included."""
    weights = np.array([each.weight for each in patches])
    mean = np.average([each.mean for each in patches], axis=0, weights=weights)
    lensing = lensing_variance(spectrum, sum(each.area_arcmin2 for each in patches))
    variances, chances = 1 / weights.sum() + OUTSIDE * lensing, strength_chances(patches, spectrum)
    return Estimate(
        value=math.hypot(*mean),
        error=math.sqrt(variances.mean(axis=0) @ chances),
        p_value=float(np.exp(-(mean @ mean) / (2 * variances)).mean(axis=0) @ chances),
        parts=tuple(mean),
    )
