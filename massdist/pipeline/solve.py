"""The task that solves for one MAP, and how later tasks get it back."""

import math
import threading
import warnings
from dataclasses import dataclass, field

import numpy as np

from massdist.inference import fourier
from massdist.inference.arrays import Flags, Floats, Shape
from massdist.inference.detection import SmoothedMaps
from massdist.inference.fit import Fit, describe_fit, restore_fit
from massdist.inference.gaps import fill_gaps
from massdist.inference.mock import mock_shear
from massdist.inference.peaks import countable_pixels, counts_above
from massdist.inference.reconstruct import reconstruct
from massdist.inference.shear import Shear, components, invert
from massdist.inputs.spectrum import Spectrum
from massdist.pipeline.layout import fast_size
from massdist.pipeline.model import Case, Outcome, Seed, generator
from massdist.sky.grids import Grid
from massdist.store.maps import Maps, load_maps
from massdist.store.products import Products

CACHED_PIXELS = 2**20  # in each thread, besides the MAP in use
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


def padded_shape(shape: Shape, padding: float) -> Shape:
    return tuple(fast_size(side * (1 + padding)) for side in shape) if padding else shape


def _extended(values: np.ndarray, shape: Shape, fill: float = 0) -> np.ndarray:
    """Padding goes at the high ends, so that rows and columns keep their numbers."""
    if values.shape == shape:
        return values
    extra = [(0, new - old) for new, old in zip(shape, values.shape, strict=True)]
    return np.pad(values, extra, constant_values=fill)


def _stored_shear(maps: Maps, shape: Shape) -> Shear:
    gamma = _extended(maps["gamma1"] + 1j * maps["gamma2"], shape)
    sigma = _extended(maps["sigma"], shape, np.inf)
    return Shear(gamma, sigma, np.isfinite(sigma), footprint=_extended(maps["observed"], shape))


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


def solve_patch(
    products: Products, grid_key: str, grid: Grid, case: Case, seed: Seed | None, solver: Solver
) -> Outcome:
    make_room()
    names = ["observed", *(["truth", "sampled"] if case.is_mock else ["gamma1", "gamma2", "sigma"])]
    maps = load_maps(products, grid_key, names)
    if seed is not None:
        shear = _mock(maps, grid, case, seed)
    else:
        shear = _stored_shear(maps, padded_shape(grid.shape, solver.padding))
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
    facts = {"fit": describe_fit(fit), "rms": fit.heights.std(where=shear.footprint)}
    facts["mu"] = fit.mu if fit.prior == "paper" else None
    return Outcome(facts, cropped(whole, grid.shape) | {"solution": fit.kappa})


def cropped(maps: Maps, shape: Shape) -> Maps:
    return {name: values[: shape[0], : shape[1]] for name, values in maps.items()}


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
    fit = restore_fit(_stored_shear(maps, shape), maps["solution"], facts)
    truth = _extended(maps["truth"], shape) if "truth" in maps else None
    return Loaded(fit, maps["owned"].shape, _extended(maps["owned"], shape), truth)


def load(products: Products, solved: Solved) -> Loaded:
    """From this thread's cache if possible. A fit has work buffers, so threads share none."""
    held: dict[Solved, Loaded] = vars(_cache).setdefault("held", {})
    loaded = held.pop(solved, None)
    while sum(other.owned.size for other in held.values()) > CACHED_PIXELS:
        del held[next(iter(held))]
    held[solved] = loaded or _restore(products, solved)
    return held[solved]


def make_room() -> None:
    """Forget large MAPs before a task that needs their memory."""
    held = vars(_cache).get("held", {})
    for solved in [key for key, loaded in held.items() if loaded.owned.size > CACHED_PIXELS]:
        del held[solved]
