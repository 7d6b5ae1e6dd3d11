"""Patches with a real one's mask and noise, and a new and known convergence."""

from dataclasses import dataclass

import numpy as np

from massdist.engine.tasks import Outcome
from massdist.inference.arrays import Floats, Shape
from massdist.inference.shear import shear_from_convergence
from massdist.simulate.fields import simulate_field
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.survey.cases import Case, Seed, generator
from massdist.survey.gridding import GridFacts
from massdist.survey.layers import Layer
from massdist.survey.losses import Losses
from massdist.survey.patches import cropped, padded_shape
from massdist.warmup import CompiledTask

SURROUND = 0.25  # of a side: the sky beyond a patch shears it too
ASSUMED_PIXEL_ARCMIN = 0.3  # for the simulator, when the run's map has no scale


def _borrowed(
    products: Products, layer: Layer, shape: Shape, pixel: float | None, rng: np.random.Generator
) -> Floats:
    """A user's map on the patch's pixels: turned at random, and mirrored if it is too small."""
    from scipy.ndimage import gaussian_filter, zoom

    assert layer.grid is not None
    kappa = np.rot90(load_maps(products, layer.keys[0], ["truth"])["truth"], int(rng.integers(4)))
    ratio = layer.grid.pixel_arcmin / pixel if layer.grid.pixel_arcmin and pixel else 1.0
    if abs(ratio - 1) > 0.02:
        kappa = gaussian_filter(kappa, np.sqrt(max(ratio**-2 - 1, 0) / 12))
        kappa = zoom(
            kappa, max(ratio, 2 / min(kappa.shape)), order=3, mode="reflect", grid_mode=True
        )
    lacking = np.maximum(np.subtract(shape, kappa.shape), 0)
    kappa = np.pad(kappa, [(0, n) for n in lacking], mode="symmetric")
    top, left = rng.integers(np.subtract(kappa.shape, shape) + 1)
    return kappa[top : top + shape[0], left : left + shape[1]]


@dataclass(frozen=True)
class MockPatch(CompiledTask[GridFacts]):
    kind, version = "grid", 2

    keys: tuple[str, str]  # the real patch's grid and MAP
    case: Case
    pixel: float | None
    truth: Layer | None
    reduced_shear: bool
    seed: Seed

    def run(self, products: Products) -> Outcome[GridFacts]:
        maps = load_maps(products, self.keys[0], ["observed", "owned", "sampled"])
        observed, rng = maps["observed"], generator(self.seed, "truth")
        # Real shear feels the sky beyond the field, which the run's own mocks leave out.
        shape = padded_shape(observed.shape, 0.0 if self.case.is_mock else SURROUND)
        if self.truth is None:
            kappa = simulate_field(shape, self.pixel or ASSUMED_PIXEL_ARCMIN, seed=rng)
        else:
            kappa = _borrowed(products, self.truth, shape, self.pixel, rng)
        own = cropped({"kappa": kappa, "gamma": shear_from_convergence(kappa)}, observed.shape)
        maps["truth"] = own["kappa"] - own["kappa"].mean(where=observed)
        if not self.case.is_mock:
            sigma = maps["sigma"] = load_maps(products, self.keys[1], ["sigma"])["sigma"]
            gamma = own["gamma"] / np.maximum(1 - maps["truth"] * self.reduced_shear, 0.2)
            noise = np.where(np.isfinite(sigma), sigma, 0) * rng.standard_normal((2, *sigma.shape))
            maps["gamma1"], maps["gamma2"] = gamma.real + noise[0], gamma.imag + noise[1]
        return Outcome(self.result(products.facts(self.keys[0]) | {"losses": vars(Losses())}), maps)
