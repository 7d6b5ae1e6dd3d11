"""From shear to a chain's maps. `field_posterior` and a run's tasks both sample through this.

Chains that have not mixed go on for another leg, which doubles their length. Every other earlier
draw then makes way for the new ones, so there are always as many, and they are evenly spaced.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from massdist.inference.arrays import Flags, Floats, Shape
from massdist.inference.posterior.field_chain import Bookmark, Draw, run_chain
from massdist.inference.posterior.field_grid import coarsened, refined
from massdist.inference.posterior.field_model import Energy, Hyperprior
from massdist.inference.shear import Shear
from massdist.kernels.field import Modes
from massdist.physics.lens_planes import LensPlanes

CHAINS, LEGS = 2, 4


def draws_per_chain(samples: int) -> int:
    return math.ceil(samples / CHAINS)


def spacing_of(leg: int) -> int:
    """Between its draws, over that of the first leg, which is leg 0."""
    return 1 << leg


def joined(legs: Sequence[np.ndarray]) -> np.ndarray:
    """A chain's values by draw, from those of its legs."""
    whole = legs[0]
    for later in legs[1:]:
        whole = np.concatenate([whole[1::2], later])
    return whole


class FieldSampler:
    """On a periodic grid of `shape`, whose pixels each merge `factor`² of the bins'."""

    def __init__(
        self,
        bins: Sequence[Shear],
        planes: LensPlanes,
        pixel_arcmin: float,
        factor: int,
        shape: Shape,
    ) -> None:
        self._factor, self._shape = factor, shape
        merged = [coarsened(shear, factor, shape) for shear in bins]
        self._energy = Energy(merged, factor * pixel_arcmin, Hyperprior(), planes)

    def leg(
        self, number: int, draws: int, rng: np.random.Generator, after: Bookmark | None
    ) -> Iterator[Draw]:
        """What that leg adds to a chain of `draws`."""
        count = draws - draws // 2 if number else draws
        return run_chain(self._energy, count, rng, spacing_of(number), after)

    def heights(
        self, spectra: Modes, efficiency: Floats, area: Flags, smoothing: float = 0.0
    ) -> Floats:
        """A sum of the planes on the bins' own pixels, measured from its mean over `area`."""
        spectrum = np.tensordot(efficiency.astype("f4"), spectra, 1)
        rows, cols = area.shape
        kappa = refined(spectrum, self._shape, self._factor, smoothing)[:rows, :cols]
        return kappa - kappa.mean(where=area)

    def planes(self, spectra: Modes, area: Flags, smoothing: float = 0.0) -> Floats:
        """The `heights` of each plane by itself."""
        return np.array([self.heights(spectra, e, area, smoothing) for e in np.eye(len(spectra))])
