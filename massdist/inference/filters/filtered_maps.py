"""`SmoothedMaps` with another filter in place of the Gaussian, for the catalogue."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from massdist.inference.arrays import Complexes, Floats
from massdist.inference.filters.bands import correlation_length, responses
from massdist.inference.filters.kinds import Filter
from massdist.inference.filters.smoothed_maps import SmoothedMaps
from massdist.inference.shear import Shear


@dataclass(frozen=True, eq=False)
class _FilteredMaps(SmoothedMaps):
    response: Complexes
    weights: Floats
    squares: Floats

    @cached_property
    def _response(self) -> Complexes:
        return self.response

    @cached_property
    def _usual(self) -> float:
        return self.weights.mean(where=self.shear.footprint)

    @cached_property
    def _weight(self) -> Floats:
        return self.weights / self._usual

    @cached_property
    def _scatter(self) -> Floats:
        return np.sqrt(self.squares / 2) / self._usual


def filtered_maps(
    shear: Shear, chosen: Filter, pixel_arcmin: float, weights: Floats, squares: Floats
) -> SmoothedMaps:
    """From each pixel's Σw and Σ|w·e|², so that the S/N is that of the statistics.

    Of a starlet's bands, the last is taken. `smoothing` becomes that of the noise.
    """
    reach = chosen.reach_arcmin(pixel_arcmin) / pixel_arcmin
    response = responses(chosen, pixel_arcmin, shear.shape, reach)[-1]
    length = correlation_length(response, shear.shape)
    return _FilteredMaps(shear, length, response, weights, squares)
