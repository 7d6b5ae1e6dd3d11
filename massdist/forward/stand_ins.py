"""Patches with a real one's mask and noise, and a new and known sky, for `calibrate`."""

from dataclasses import dataclass, replace

import numpy as np

from massdist.engine.tasks import Outcome
from massdist.forward.lensing import Lensing
from massdist.forward.pixels import through_pixels
from massdist.forward.skies import Sightline, Sky, lensing_of, physical_lensing
from massdist.sky.grids import Grid
from massdist.store.cases import Case
from massdist.store.maps import Maps, load_maps
from massdist.store.products import Products
from massdist.survey.cases import CaseSeed, generator
from massdist.survey.compiled_task import CompiledTask
from massdist.survey.gridding import GridFacts
from massdist.survey.losses import Losses
from massdist.survey.patches import stored_shear

LEAST_LISTED_MASS = 1e13


@dataclass(frozen=True, kw_only=True)
class StandInPatch(CompiledTask[GridFacts]):
    """It takes the place of gridding, so that the analyses treat it as they do the data."""

    kind, version = "grid", 4

    real_key: str  # of the real patch's gridded data
    grid: Grid
    case: Case
    sky: Sky
    reduced_shear: bool
    seed: CaseSeed
    # Cases that see one sky share a seed for it, and each has its row of a physical sky's weights.
    sky_seed: CaseSeed | None = None
    row: int = 0

    def _lensing(
        self, products: Products, footprint: np.ndarray, rng: np.random.Generator
    ) -> tuple[Lensing, Maps]:
        """With the physical sky's heavier halos, as the map `halos`."""
        sky = self.sky
        sightline = Sightline(
            grid=self.grid, footprint=footprint, with_kappa=True, as_mock_case=self.case.is_mock
        )
        if sky.cosmology:
            planes, halos = physical_lensing(sky, sightline, rng)
            on_grid = (halos.places < np.c_[list(self.grid.shape)] - 0.5).all(axis=0)
            kept = on_grid & (halos.mass >= LEAST_LISTED_MASS)
            return planes[self.row], {
                "halos": np.vstack([halos.mass, halos.z, halos.places]).T[kept]
            }
        # Where each bin has a map, a bin sees its own, and all the galaxies see their mean.
        if sky.planes > 1 and self.case.bins:
            sky = replace(sky, maps=tuple(sky.maps[number] for number in self.case.bins))
        planes = lensing_of(products, sky, sightline, rng)
        return Lensing.mixed(planes, np.full(len(planes), 1 / len(planes))), {}

    def run(self, products: Products) -> Outcome[GridFacts]:
        names = ["observed", "owned", "sampled", "gamma1", "gamma2", "sigma"]
        maps, rng = load_maps(products, self.real_key, names), generator(self.seed, "truth")
        for_sky = generator(self.sky_seed, "sky") if self.sky_seed else rng
        lensing, listed = self._lensing(products, maps["observed"], for_sky)
        maps["truth"] = lensing.convergence - lensing.convergence.mean(where=maps["observed"])
        if not self.case.is_mock:  # whose shear is made from the truth later, as the run's own is
            real = stored_shear(maps, self.grid.shape)
            gamma = through_pixels(lensing, real, rng, reduced=self.reduced_shear).gamma
            maps["gamma1"], maps["gamma2"] = gamma.real, gamma.imag
        facts = products.facts(self.real_key) | {"losses": vars(Losses())}
        return Outcome(self.result(facts), maps | listed)
