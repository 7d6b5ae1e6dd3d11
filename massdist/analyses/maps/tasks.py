"""The task that solves one patch's MAP."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from massdist.analyses.maps.restoring import make_room
from massdist.engine.tasks import Outcome
from massdist.forward.mock_cases import mock_case_shear
from massdist.inference.arrays import Floats
from massdist.inference.preparation.gaps import fill_gaps
from massdist.inference.priors.fit import describe_fit
from massdist.inference.priors.reconstruct import reconstruct
from massdist.inference.shear import components, invert
from massdist.inputs.spectrum import Spectrum
from massdist.sky.grids import Grid
from massdist.store.cases import Case
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.survey.cases import CaseSeed
from massdist.survey.compiled_task import CompiledTask
from massdist.survey.patches import cropped, padded_shape, stored_shear


@dataclass(frozen=True)
class Solver:
    """Everything besides the data that a MAP depends on."""

    prior: str
    wavelet: str
    levels: int | None
    mu: float | None
    spectrum: Spectrum | None
    padding: float
    reduced_shear: bool


def per_pixel(spectrum: Spectrum, pixel_arcmin: float) -> tuple[Floats, Floats]:
    """(ℓ, C_ℓ) as cycles per pixel and power per pixel."""
    pixel = math.radians(pixel_arcmin / 60)
    return np.array(spectrum[0]) * pixel / (2 * math.pi), np.array(spectrum[1]) / pixel**2


@dataclass(frozen=True)
class FitFacts:
    fit: dict[str, Any]  # for `restore_fit`
    rms: float
    mu: float | None


@dataclass(frozen=True)
class SolvePatch(CompiledTask[FitFacts]):
    kind, version = "fit", 1

    grid_key: str
    grid: Grid
    case: Case
    seed: CaseSeed | None
    solver: Solver

    def run(self, products: Products) -> Outcome[FitFacts]:
        make_room()
        grid, case, solver = self.grid, self.case, self.solver
        names = ["truth", "sampled"] if case.is_mock else ["gamma1", "gamma2", "sigma"]
        maps = load_maps(products, self.grid_key, ["observed", *names])
        if self.seed is not None:
            shear = mock_case_shear(maps, grid, case, self.seed)
        else:
            shear = stored_shear(maps, padded_shape(grid.shape, solver.padding))
        spectrum = solver.spectrum and per_pixel(solver.spectrum, grid.pixel_arcmin or math.nan)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the MAP did not converge")  # the tables say so
            fit = reconstruct(
                shear,
                solver.prior,
                solver.wavelet,
                solver.levels,
                solver.mu,
                power_spectrum=spectrum,
                reduced_shear=solver.reduced_shear,
            )
        shear = fit.shear
        gamma = components(shear)
        e_mode, b_mode = invert(fill_gaps(gamma, shear.mask, shear.footprint))
        whole = {
            "kappa": fit.heights,
            "kappa_ks": e_mode - e_mode.mean(where=shear.footprint),
            "kappa_b": b_mode,
            "gamma1": gamma[0],
            "gamma2": gamma[1],
            "sigma": np.where(shear.mask, shear.sigma, np.inf),
        }
        mu = fit.mu if isinstance(fit.mu, float) else None
        facts = FitFacts(describe_fit(fit), float(fit.heights.std(where=shear.footprint)), mu)
        return Outcome(facts, cropped(whole, grid.shape) | {"solution": fit.kappa})
