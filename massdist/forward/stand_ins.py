"""Patches with a real one's mask and noise, and a new and known sky, for `calibrate`."""

from dataclasses import dataclass, replace

import numpy as np

from massdist.engine.tasks import Outcome
from massdist.forward.lensing import Lensing
from massdist.forward.pixels import through_pixels
from massdist.forward.skies import Sightline, Sky, lensing_of
from massdist.sky.grids import Grid
from massdist.store.cases import Case
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.survey.cases import CaseSeed, generator
from massdist.survey.compiled_task import CompiledTask
from massdist.survey.gridding import GridFacts
from massdist.survey.losses import Losses
from massdist.survey.patches import stored_shear


@dataclass(frozen=True, kw_only=True)
class StandInPatch(CompiledTask[GridFacts]):
    """It takes the place of gridding, so that the analyses treat it as they do the data."""

    kind, version = "grid", 3

    real_key: str  # of the real patch's gridded data
    grid: Grid
    case: Case
    sky: Sky
    reduced_shear: bool
    seed: CaseSeed

    def _lensing(
        self, products: Products, footprint: np.ndarray, rng: np.random.Generator
    ) -> Lensing:
        """Where each bin has a map, a bin sees its own, and all the galaxies see their mean."""
        sky = self.sky
        if len(sky.maps) > 1 and self.case.bins:
            sky = replace(sky, maps=tuple(sky.maps[number] for number in self.case.bins))
        sightline = Sightline(
            grid=self.grid, footprint=footprint, with_kappa=True, as_mock_case=self.case.is_mock
        )
        planes = lensing_of(products, sky, sightline, rng)
        return Lensing(
            gamma=np.mean([plane.gamma for plane in planes], axis=0),
            kappa=np.mean([plane.convergence for plane in planes], axis=0),
        )

    def run(self, products: Products) -> Outcome[GridFacts]:
        names = ["observed", "owned", "sampled", "gamma1", "gamma2", "sigma"]
        maps, rng = load_maps(products, self.real_key, names), generator(self.seed, "truth")
        lensing = self._lensing(products, maps["observed"], rng)
        maps["truth"] = lensing.convergence - lensing.convergence.mean(where=maps["observed"])
        if not self.case.is_mock:  # whose shear is made from the truth later, as the run's own is
            real = stored_shear(maps, self.grid.shape)
            gamma = through_pixels(lensing, real, rng, reduced=self.reduced_shear).gamma
            maps["gamma1"], maps["gamma2"] = gamma.real, gamma.imag
        facts = products.facts(self.real_key) | {"losses": vars(Losses())}
        return Outcome(self.result(facts), maps)
