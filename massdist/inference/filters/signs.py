"""Which of the four sign conventions the data favour.

Lensing puts its power in the E mode, which tells e2 from −e2, and makes peaks rather than
troughs, which tells e from −e.
"""

import math

import numpy as np

from massdist.inference import fourier
from massdist.inference.arrays import Flags, Floats
from massdist.inference.filters.smoothed_maps import SmoothedMaps
from massdist.inference.shear import Shear, components

Signs = tuple[int, int]
CHOICES: tuple[Signs, ...] = ((1, 1), (1, -1), (-1, 1), (-1, -1))
FAVOURED, CONTRADICTED = 3.0, 4.0  # standard deviations
LARGE_SCALES = 4  # smoothing lengths; beyond them a field has too few modes to judge by


def _modes(maps: SmoothedMaps, shear: Shear, area: Flags) -> Floats:
    """The S/N of the E and B modes, about their means."""
    modes, smoothing = maps._modes_of(components(shear)), maps.smoothing
    modes -= fourier.smooth(modes, LARGE_SCALES * smoothing)
    snr = (modes / maps.noise)[:, area]
    return snr - snr.mean(axis=1, keepdims=True)


def sign_evidence(given: Shear, mirrored: Shear, smoothing: float, area: Flags) -> Floats:
    """Sums over `area` that add between patches. `mirrored` has e2 negated before rotation."""
    maps = SmoothedMaps(given, smoothing)  # the two share their weights and their noise
    both = [_modes(maps, shear, area) for shear in (given, mirrored)]
    # The quieter B mode is the true one, and measures the noise with whatever else is not lensing.
    noise = max(min(b.var() for _, b in both), 1.0)
    sums = [
        (np.sum(e**2 - b**2) / noise, np.sum(e * e * e) / max(e.var(), 1) ** 1.5) for e, b in both
    ]
    # For noise smoothed by a Gaussian, Σ(E² − B²) and ΣE³ share this variance.
    variance = 8 * math.pi * smoothing**2 * area.sum()
    fourth_powers = [np.sum(np.square(mode**2)) for modes in both for mode in modes]
    return np.array([*sums[0], *sums[1], variance, *fourth_powers])


def _lead(evidence: Floats, first: Signs, second: Signs) -> float:
    """By how many standard deviations the data prefer `first` to `second`."""
    scores = evidence[:4].reshape(2, 2) / math.sqrt(evidence[4])
    (power, skew), (other_power, other_skew) = (
        scores[int(one != two)] * (1, one) for one, two in (first, second)
    )
    mirrored = first[0] * first[1] != second[0] * second[1]
    return float(skew - other_skew + mirrored * (power - other_power)) / 2


def b_mode_excess(evidence: Floats) -> float:
    """In standard deviations, under whichever sign of e2 gives more: shapes turned by 45°."""
    by_power = -min(evidence[0], evidence[2]) / math.sqrt(evidence[4])
    # A lone cluster shows best in the fourth power, whose noise has 42 times that variance.
    by_peaks = [(b - 3 * e) / math.sqrt(42 * evidence[4]) for e, b in evidence[5:].reshape(2, 2)]
    return float(max(by_power, *by_peaks))


def likeliest_signs(evidence: Floats, applied: Signs) -> Signs:
    """The value of `input.signs` that fares best against its strongest rival."""
    best = max(CHOICES, key=lambda c: min(_lead(evidence, c, o) for o in CHOICES if o != c))
    return best[0] * applied[0], best[1] * applied[1]


def plausible_signs(evidence: Floats, applied: Signs, significance: float) -> list[Signs]:
    """The values of `input.signs` that no other beats by `significance`."""
    return [
        (choice[0] * applied[0], choice[1] * applied[1])
        for choice in CHOICES
        if all(_lead(evidence, other, choice) < significance for other in CHOICES)
    ]
