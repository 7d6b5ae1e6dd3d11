"""From shear to a chain's maps. `field_posterior` and a run's tasks both sample through this."""

import math
from collections.abc import Iterator

import numpy as np

from massdist.inference.arrays import Floats, Shape
from massdist.inference.posterior.field_chain import Draw, run_chain
from massdist.inference.posterior.field_grid import coarsened, refined
from massdist.inference.posterior.field_model import PARAMETERS, Energy, Hyperprior
from massdist.inference.shear import Shear

CHAINS = 2
EFFORTS = (1, 2)  # chains that have not mixed are run again, this many times as long
TRACED = (*PARAMETERS, "noise_factor")


def draws_per_chain(samples: int) -> int:
    return math.ceil(samples / CHAINS)


class FieldSampler:
    """On a periodic grid of `shape`, whose pixels each merge `factor`² of the shear's."""

    def __init__(self, shear: Shear, pixel_arcmin: float, factor: int, shape: Shape) -> None:
        self._area, self._factor, self._shape = shear.footprint, factor, shape
        self._energy = Energy(coarsened(shear, factor, shape), factor * pixel_arcmin, Hyperprior())

    def chain(self, draws: int, effort: int, rng: np.random.Generator) -> Iterator[Draw]:
        return run_chain(self._energy, draws, rng, effort)

    def heights(self, draw: Draw, smoothing: float = 0.0) -> Floats:
        """A draw's κ on the shear's own pixels, measured from its mean over the footprint."""
        rows, cols = self._area.shape
        kappa = refined(draw.spectrum, self._shape, self._factor, smoothing)[:rows, :cols]
        return kappa - kappa.mean(where=self._area)
