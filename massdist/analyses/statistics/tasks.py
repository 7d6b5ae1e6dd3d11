"""The task that measures one patch's filtered maps, their B modes and their nulls."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from massdist.analyses.statistics.measuring import CountingRegion, Measured, VectorPlan
from massdist.engine.tasks import Array, Outcome
from massdist.inference.arrays import Floats
from massdist.inference.filters.bands import snr_maps, sums_of
from massdist.inference.filters.smoothed_maps import drawn_noise
from massdist.inference.shear import Shear, precision
from massdist.store.map_schema import filter_map_name
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.survey.cases import CaseSeed, generator
from massdist.survey.compiled_task import CompiledTask
from massdist.survey.galaxies import Galaxies
from massdist.survey.patches import Patch, stored_shear


@dataclass(frozen=True)
class Statistics:
    e_mode: list[Measured]  # by band
    b_mode: list[Measured]
    nulls: Array  # by rotation, band and entry
    block_areas: Array


def _noise_sums(shear: Shear, rng: np.random.Generator) -> Floats:
    return np.array([*(precision(shear) * drawn_noise(shear, rng)), 2 * precision(shear)])


@dataclass(frozen=True)
class MeasureFilters(CompiledTask[Statistics]):
    kind, version = "statistics", 1

    patch: Patch
    grid_key: str
    shear_key: str  # a mock case's shear is stored with its MAP
    galaxies: Galaxies | None
    plan: VectorPlan
    rotations: int
    seed: CaseSeed

    def _data_and_noise(self, products: Products) -> tuple[Floats, Iterator[Floats]]:
        """The pixels' sums of the data, and those of each draw of noise."""
        # The B mode of turned galaxies is that of turning them 45° further, and so one more null.
        draws = range(math.ceil(self.rotations / 2))
        if self.galaxies:
            arrays = self.galaxies.in_memory(products)
            return arrays.sums(), (arrays.turned(self.seed[0], number) for number in draws)
        maps = load_maps(products, self.shear_key, ["gamma1", "gamma2", "sigma"])
        maps |= load_maps(products, self.grid_key, ["observed"])
        shear, rng = stored_shear(maps, self.patch.grid.shape), generator(self.seed, "turned")
        return sums_of(shear), (_noise_sums(shear, rng) for _ in draws)

    def run(self, products: Products) -> Outcome[Statistics]:
        bands, measures = self.plan.bands(self.patch), self.plan.measures
        region = CountingRegion(products, self.grid_key, self.patch, blocked=True)
        sums, noises = self._data_and_noise(products)

        e_mode, b_mode, maps = [], [], {}
        for band, (e, b) in zip(bands, snr_maps(sums, bands, with_b=True), strict=True):
            e_mode.append(region.measure(e, band, measures))
            b_mode.append(region.measure(b, band, measures))
            maps[filter_map_name(band.name)] = np.where(region.footprint, e, np.nan)

        nulls: list[tuple[Floats, ...]] = []
        for noise in noises:
            by_band = [
                [region.roughly(snr, measures) for snr in modes]
                for modes in snr_maps(noise, bands, with_b=True)
            ]
            nulls += zip(*by_band, strict=True)
        areas = np.bincount(region.regions[region.regions >= 0]) * region.side**2
        return Outcome(Statistics(e_mode, b_mode, np.array(nulls[: self.rotations]), areas), maps)
