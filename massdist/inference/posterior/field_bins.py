"""What sampling redshift bins together must answer for.

That is whether each bin shows the signal that it is given, and how well the planes are told apart.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from massdist.inference import fourier
from massdist.inference.arrays import Flags, Floats
from massdist.inference.filters.significance import DETECTED_SIGMA
from massdist.inference.shear import Shear, ShearOperator, components, precision
from massdist.physics.lens_planes import LensPlanes

MOST_UNEXPLAINED = 3.5  # deviations; one bin in 2,000 would exceed it, if each were a single draw
# More patches than this do not make that test stricter. Any model fails on enough data.
MOST_ADDED = 4


def covered_by(bins: Sequence[Shear]) -> Flags:
    """The pixels that are in any bin's footprint."""
    return np.logical_or.reduce([each.footprint for each in bins])


@dataclass(frozen=True)
class Echo:
    """A bin's shear, summed along the pattern that the other bins show. Both add over patches."""

    overlap: float
    variance: float  # that its noise gives


def echoes(bins: Sequence[Shear], planes: LensPlanes, smoothing: float, area: Flags) -> list[Echo]:
    """Over `area`. The patterns are smoothed twice by `smoothing`, as a matched filter's are."""
    operator, efficiency = ShearOperator(area.shape), np.array(planes.efficiency)
    shared = efficiency @ efficiency.T * (1 - np.eye(len(bins)))
    seen = np.array([operator.adjoint(precision(own) * components(own)).copy() for own in bins])
    found = []
    for shear, weights in zip(bins, shared, strict=True):
        others = fourier.smooth(np.tensordot(weights, seen, 1), math.sqrt(2) * smoothing)
        pattern = operator.forward(others)
        weighted = area * precision(shear) * pattern
        overlap, variance = np.vdot(weighted, components(shear)), np.vdot(weighted, pattern)
        found.append(Echo(float(overlap), float(variance)))
    return found


def is_echoed(patches: Sequence[Echo]) -> bool:
    """Whether a bin's own shear shows the others' signal, though it may be too faint alone."""
    overlap, variance = (sum(e.overlap for e in patches), sum(e.variance for e in patches))
    return overlap > DETECTED_SIGMA * math.sqrt(variance)


def is_misfitted(unexplained: Sequence[float]) -> bool:
    """From a bin's mean `unexplained` in each of any patches."""
    added = min(len(unexplained), MOST_ADDED)
    return bool(abs(np.mean(unexplained)) * math.sqrt(added) > MOST_UNEXPLAINED)


@dataclass(frozen=True, eq=False)
class Separation:
    """For each plane. `likeness` is NaN for the last."""

    recovered: Floats  # the share of its variance that its mean map holds
    likeness: Floats  # the correlation of its mean map with the next plane's


def separation(means: Floats, variances: Floats) -> Separation:
    """From the mean maps, by plane and pixel, and the mean variance of each plane's draws."""
    correlation = np.atleast_2d(np.corrcoef(means))
    return Separation(means.var(axis=1) / variances, np.append(np.diag(correlation, 1), np.nan))
