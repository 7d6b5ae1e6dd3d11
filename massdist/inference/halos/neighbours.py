"""Fitting a halo together with its neighbours, and judging it beside them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from massdist.inference.arrays import Floats
from massdist.inference.halos.cells import Focus, sum_in_cells
from massdist.inference.halos.joint_fit import JointFit, WhitenedCells, best_fit
from massdist.inference.halos.lenses import (
    EAST_WEST,
    MASS,
    NORTH_SOUTH,
    PARAMETERS,
    HaloCandidate,
    Lens,
    RedshiftPrior,
    aperture_of,
)
from massdist.inference.halos.noise import cell_covariance, whitener
from massdist.inference.halos.sources import SourceGalaxies

OWN_OPENING, NEIGHBOUR_OPENING, LAYERED_OPENING = 0.45, 1.2, 0.7  # of the cells
WIDEST_HOLE = 2.0  # of a neighbour, in units of the halo's own
NEEDED_GAIN = 16.0  # in χ², for a lower peak to count as a halo of its own
STRONG = 4.0  # in σ, above which a known object's centre is worth fitting
OFFSET_LEEWAY = 5  # times its usual leeway, so that the prior adds nothing to a test of its centre
# A faint halo's centre chases the noise, and so gains more than a χ² of two degrees would. This
# factor, over its significance, was measured on Gaussian skies.
CHASING = 2.4
SEARCH_LENGTH = 1.5  # in inner radii: the smoothing that the search for a centre amounts to
LEAST_SOURCES = 30


@dataclass(frozen=True, eq=False)
class GroupFit:
    """`fit` has the halo first. `gain` is the χ² that it saves, negative if its mass is."""

    fit: JointFit
    gain: float
    significance: float


@dataclass(frozen=True)
class CentreOffset:
    """How far the best centre lies from a listed one, and the chance of so good a fit by noise."""

    arcmin: float
    chance: float


def _prepared(
    galaxies: SourceGalaxies, candidates: Sequence[HaloCandidate], centres: Floats
) -> WhitenedCells | None:
    """The galaxies in cells, without those at any of the `centres`. None if too few are left."""
    cosmology, (first, *_) = galaxies.samples.cosmology, candidates
    inner, outer = aperture_of(first.z, cosmology)
    holes = [min(aperture_of(each.z, cosmology)[0], WIDEST_HOLE * inner) for each in candidates]
    clear = np.ones(galaxies.x.size, bool)
    for (x, y), hole in zip(centres, holes, strict=True):
        clear &= (galaxies.x - x) ** 2 + (galaxies.y - y) ** 2 > hole**2
    if clear.sum() < LEAST_SOURCES:
        return None
    galaxies = galaxies.where(clear)
    layers = galaxies.layers() if first.z is None else None
    opening = LAYERED_OPENING if layers is not None and np.ptp(layers) else OWN_OPENING
    core = max(inner, first.leeway / 2) if first.is_peak else inner
    foci = [Focus(centres[0, 0], centres[0, 1], core=core, opening=opening)]
    foci += [
        Focus(x, y, core=1.5 * max(hole, inner), opening=NEIGHBOUR_OPENING)
        for (x, y), hole in zip(centres[1:], holes[1:], strict=True)
    ]
    cells = sum_in_cells(galaxies, outer, foci, layers)
    return WhitenedCells(cells, whitener(cell_covariance(cells, galaxies.samples.structure)))


def _fresh(count: int) -> Floats:
    parameters = np.zeros((count, PARAMETERS))
    parameters[:, MASS] = 1
    return parameters


def _is_lower(candidate: HaloCandidate, halo: HaloCandidate) -> bool:
    """A peak ranks below every known object, and below every higher peak."""
    return candidate.peak_snr is not None and candidate.peak_snr <= (halo.peak_snr or math.inf)


def _with_needed(data: WhitenedCells, lenses: list[Lens]) -> JointFit:
    """Without those lower peaks that the other halos explain, which would only share their mass."""
    first, *others = lenses
    lower = [lens for lens in others if _is_lower(lens.candidate, first.candidate)]
    certain = [lens for lens in lenses if lens not in lower]
    fit = best_fit(data, certain, _fresh(len(certain)))
    if any(not lens.moves for lens in certain[1:]):
        # A strong halo a little off its listed place must not pass for two.
        strong = fit.parameters[1:, MASS] > STRONG * fit.mass_errors()[1:]
        loosened = [
            replace(lens, moves=True) if is_strong else lens
            for lens, is_strong in zip(certain[1:], strong, strict=True)
        ]
        fit = best_fit(data, [first, *loosened], fit.parameters)
    for lens in sorted(lower, key=lambda each: -(each.candidate.peak_snr or 0)):
        trial = best_fit(data, [*fit.lenses, lens], np.vstack([fit.parameters, _fresh(1)]))
        if fit.cost - trial.cost > NEEDED_GAIN and trial.parameters[-1, MASS] > 0:
            fit = trial
    return fit


def _centres(fit: JointFit) -> Floats:
    listed = np.array([(lens.candidate.x, lens.candidate.y) for lens in fit.lenses])
    leeway = np.array([[lens.candidate.leeway] for lens in fit.lenses])
    return listed + leeway * fit.parameters[:, [EAST_WEST, NORTH_SOUTH]]


def _recentred(galaxies: SourceGalaxies, fit: JointFit) -> JointFit:
    """With the cells and their holes laid out about the fitted centres."""
    data = _prepared(galaxies, [lens.candidate for lens in fit.lenses], _centres(fit))
    if data is None:
        return fit
    lenses = [replace(lens, sample_shares=data.cells.sample_shares) for lens in fit.lenses]
    return best_fit(data, lenses, fit.parameters)


def _gain(fit: JointFit) -> float:
    """Over the best that the other halos can do alone, from two starts."""
    others, starts = fit.lenses[1:], [fit.parameters[1:]]
    if any(lens.moves for lens in others):
        starts.append(_fresh(len(others)))
    without = min(best_fit(fit.data, others, start).cost for start in starts)
    return math.copysign(max(without - fit.cost, 0), fit.parameters[0, MASS])


def searched_sigma(gain: float, area: float, length: float) -> float:
    """In σ, the chance that noise gives such a gain anywhere in an `area`.

    It is the expected Euler characteristic of a Gaussian field that is smoothed over `length`.
    """
    if gain <= 1:
        return 0.0
    height = math.sqrt(gain)
    peaks = math.log(area / (2 * length**2) * height / (2 * math.pi) ** 1.5) - gain / 2
    expected = float(np.logaddexp(log_ndtr(-height), peaks))
    log_chance = expected if expected < -20 else math.log(-math.expm1(-math.exp(expected)))
    return max(-float(ndtri_exp(log_chance)), 0.0)


def fit_group(galaxies: SourceGalaxies, candidates: Sequence[HaloCandidate]) -> GroupFit | None:
    """The first candidate, which is at the origin, and its neighbours. None if data are too few."""
    data = _prepared(galaxies, candidates, np.array([(each.x, each.y) for each in candidates]))
    if data is None:
        return None
    prior, first = RedshiftPrior.behind(galaxies), candidates[0]
    lenses = [
        Lens(each, each.is_peak, galaxies.samples, data.cells.sample_shares, prior)
        for each in candidates
    ]
    fit = _with_needed(data, lenses)
    if len(fit.lenses) < len(lenses) or any(lens.moves for lens in fit.lenses):
        fit = _recentred(galaxies, fit)
    gain = _gain(fit)
    if not first.is_peak:
        return GroupFit(fit, gain, math.copysign(math.sqrt(abs(gain)), gain))
    length = SEARCH_LENGTH * aperture_of(first.z, galaxies.samples.cosmology)[0]
    return GroupFit(fit, gain, searched_sigma(gain, fit.data.cells.area, length))


def centre_offset(group: GroupFit) -> CentreOffset | None:
    """For a known object, by the ratio of likelihoods. None for a peak, or one that is faint."""
    first, *others = group.fit.lenses
    if first.moves or group.significance < STRONG:
        return None
    roaming = replace(first.candidate, leeway=OFFSET_LEEWAY * first.candidate.leeway)
    lenses = [replace(first, candidate=roaming, moves=True), *others]
    moved = best_fit(group.fit.data, lenses, group.fit.parameters)
    gain = (group.fit.cost - moved.cost) / (1 + CHASING / group.significance)
    return CentreOffset(math.hypot(*_centres(moved)[0]), math.exp(-gain / 2))
