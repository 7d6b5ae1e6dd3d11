"""Each patch's MAP, and how later tasks get it back."""

import math
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from massdist.analyses.base import Analysed, Analysis, Results, Setup
from massdist.engine.tasks import Job, Outcome
from massdist.inference import fourier
from massdist.inference.arrays import Flags, Floats, Shape
from massdist.inference.filters.smoothed_maps import SmoothedMaps
from massdist.inference.mock import mock_shear
from massdist.inference.peaks import countable_pixels, counts_above
from massdist.inference.preparation.gaps import fill_gaps
from massdist.inference.priors.fit import Fit, describe_fit, restore_fit
from massdist.inference.priors.reconstruct import reconstruct
from massdist.inference.shear import Shear, components, invert
from massdist.inputs.spectrum import Spectrum
from massdist.sky.grids import Grid
from massdist.store.maps import Maps, load_maps
from massdist.store.products import Products
from massdist.survey.cases import Case, Seed, generator, prior_kind
from massdist.survey.patches import cropped, extended, padded_shape, stored_shear
from massdist.warmup import CompiledTask

CACHED_PIXELS, CACHED_MAPS = 2**20, 32  # in each thread, besides the MAP in use
# Peak use for each pixel solved. `python -m benchmarks.pipeline plan` checks them.
CLOSED_FORM_BYTES, ITERATIVE_BYTES = 160, 470
_cache = threading.local()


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


def _mock(maps: Maps, grid: Grid, case: Case, seed: Seed) -> Shear:
    sigma = None
    if case.density is not None:
        areas = 3600 * grid.areas() if grid.pixel_arcmin else np.ones(1)
        # Equal noise allows the closed form, so it is kept where the projection barely matters.
        areas = areas if np.ptp(areas) > 0.01 * areas.max() else areas.mean()
        sigma = case.shape_noise / np.sqrt(case.density * areas)
    rng = generator(seed, "noise")
    mock = mock_shear(maps["truth"], case.snr_db, rng, sigma=sigma, mask=maps["sampled"])
    if np.array_equal(mock.mask, maps["observed"]):
        return mock
    return Shear(mock.gamma, mock.sigma, mock.mask, footprint=maps["observed"])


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
    seed: Seed | None
    solver: Solver

    def run(self, products: Products) -> Outcome[FitFacts]:
        make_room()
        grid, case, solver = self.grid, self.case, self.solver
        names = [
            "observed",
            *(["truth", "sampled"] if case.is_mock else ["gamma1", "gamma2", "sigma"]),
        ]
        maps = load_maps(products, self.grid_key, names)
        if self.seed is not None:
            shear = _mock(maps, grid, case, self.seed)
        else:
            shear = stored_shear(maps, padded_shape(grid.shape, solver.padding))
        spectrum = solver.spectrum and per_pixel(solver.spectrum, grid.pixel_arcmin or math.nan)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the MAP did not converge")  # the tables say so
            fit = reconstruct(
                shear, solver.prior, solver.wavelet, solver.levels, solver.mu,
                power_spectrum=spectrum, reduced_shear=solver.reduced_shear,
            )  # fmt: skip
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


@dataclass(frozen=True)
class Solved:
    """A reference to a stored MAP."""

    grid_key: str
    fit_key: str


@dataclass(frozen=True, eq=False)
class Loaded:
    """A MAP in memory. All maps are on the solver's grid; `shape` is the patch's own."""

    fit: Fit
    shape: Shape
    owned: Flags
    truth: Floats | None
    _smoothed: dict[float, SmoothedMaps] = field(default_factory=dict)

    @property
    def countable(self) -> Flags:
        return countable_pixels(self.fit.shear.footprint, self.owned)

    def at_level(self, objectives: tuple[float, ...]) -> Fit:
        """With the conservative level, or with the sampled one if there are `objectives`."""
        return self.fit.with_sampled_level(objectives) if objectives else self.fit

    def smoothed(self, smoothing: float) -> SmoothedMaps:
        return self._smoothed.setdefault(smoothing, SmoothedMaps(self.fit.shear, smoothing))

    def counts(self, kappa: Floats, thresholds: tuple[float, ...], smoothing: float) -> np.ndarray:
        """The patch's peak counts in any map, measured from its mean over the footprint."""
        kappa = fourier.smooth(kappa, smoothing) if smoothing else kappa
        heights = kappa - kappa.mean(where=self.fit.shear.footprint)
        return counts_above(heights, self.countable, thresholds)

    def true_counts(self, thresholds: tuple[float, ...], smoothing: float) -> np.ndarray | None:
        return None if self.truth is None else self.counts(self.truth, thresholds, smoothing)


def _restore(products: Products, solved: Solved) -> Loaded:
    maps = load_maps(products, solved.grid_key, ["observed", "owned", "truth"])
    maps |= load_maps(products, solved.fit_key, ["gamma1", "gamma2", "sigma", "solution"])
    shape = maps["solution"].shape
    facts = products.facts(solved.fit_key)["fit"]
    fit = restore_fit(stored_shear(maps, shape), maps["solution"], facts)
    truth = extended(maps["truth"], shape) if "truth" in maps else None
    return Loaded(fit, maps["owned"].shape, extended(maps["owned"], shape), truth)


def load(products: Products, solved: Solved) -> Loaded:
    """From this thread's cache if possible. A fit has work buffers, so threads share none."""
    if vars(_cache).get("products") != products:  # a long-lived worker has moved on to another run
        vars(_cache).update(products=products, held={})
    held: dict[Solved, Loaded] = _cache.held
    loaded = held.pop(solved, None)
    while (
        len(held) > CACHED_MAPS or sum(other.owned.size for other in held.values()) > CACHED_PIXELS
    ):
        del held[next(iter(held))]
    held[solved] = loaded or _restore(products, solved)
    return held[solved]


def make_room() -> None:
    """Forget large MAPs before a task that needs their memory."""
    held = vars(_cache).get("held", {})
    for solved in [key for key, loaded in held.items() if loaded.owned.size > CACHED_PIXELS]:
        del held[solved]


@dataclass(frozen=True)
class Map:
    solved: Solved
    converged: bool
    rms: float
    mu: float | None


def _job(patch: Analysed) -> Job[Map]:
    setup, config, prior = patch.setup, patch.setup.config, patch.setup.config.prior
    solver = Solver(
        prior_kind(config, setup.case), prior.wavelet, prior.levels, prior.mu, setup.spectrum,
        setup.padding, config.input.reduced_shear,
    )  # fmt: skip
    seed = setup.seed if setup.case.is_mock else None
    task = SolvePatch(setup.gridding.key, setup.patch.grid, setup.case, seed, solver)
    (facts,) = yield from patch.ask("maps", task, share=0.7)
    patch.maps.append(key := patch.key(task))
    return Map(Solved(task.grid_key, key), facts.fit["converged"], facts.rms, facts.mu)


def _memory(setup: Setup, masked: bool) -> float:
    white = setup.case.snr_db is not None and not masked
    closed_form = white and prior_kind(setup.config, setup.case) == "paper"
    return setup.pixels * (CLOSED_FORM_BYTES if closed_form else ITERATIVE_BYTES)


def _warnings(results: Results) -> Iterator[str]:
    if stuck := sum(not each.converged for each in results.of(MAPS)):
        yield f"{stuck:,} of {results.total:,} maps did not converge: see `converged` in patches."


MAPS: Analysis[Map] = Analysis(
    "maps", "maps", "prior", _job, memory=_memory, warnings=_warnings,
    row=lambda result: {"converged": result.converged, "mu": result.mu},
)  # fmt: skip
