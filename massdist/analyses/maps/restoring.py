"""How later tasks get a stored MAP back."""

import threading
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from massdist.inference import fourier
from massdist.inference.arrays import Flags, Floats, Shape
from massdist.inference.filters.smoothed_maps import SmoothedMaps
from massdist.inference.peaks import countable_pixels, counts_above
from massdist.inference.priors.fit import Fit, restore_fit
from massdist.inference.shear import Shear
from massdist.store.maps import Maps, load_maps
from massdist.store.products import Products
from massdist.survey.patches import extended, padded_shape, stored_shear

CACHED_PIXELS, CACHED_MAPS = 2**20, 32  # in each thread, besides the MAP in use
_cache = threading.local()


@dataclass(frozen=True)
class FitKeys:
    """A reference to a stored MAP."""

    grid_key: str
    fit_key: str


@dataclass(frozen=True)
class GridKey:
    """A reference to gridded shear that has no MAP, and to how much it is padded."""

    grid_key: str
    padding: float


@dataclass(frozen=True, eq=False, kw_only=True)
class RestoredShear:
    """A patch's data in memory. All maps are on the solver's grid; `shape` is the patch's own."""

    shear: Shear
    shape: Shape
    owned: Flags
    truth: Floats | None
    _smoothed: dict[float, SmoothedMaps] = field(default_factory=dict)

    @property
    def countable(self) -> Flags:
        return countable_pixels(self.shear.footprint, self.owned)

    def smoothed(self, smoothing: float) -> SmoothedMaps:
        return self._smoothed.setdefault(smoothing, SmoothedMaps(self.shear, smoothing))

    def counts(self, kappa: Floats, thresholds: tuple[float, ...], smoothing: float) -> np.ndarray:
        """The patch's peak counts in any map, measured from its mean over the footprint."""
        kappa = fourier.smooth(kappa, smoothing) if smoothing else kappa
        heights = kappa - kappa.mean(where=self.shear.footprint)
        return counts_above(heights, self.countable, thresholds)

    def true_counts(self, thresholds: tuple[float, ...], smoothing: float) -> np.ndarray | None:
        return None if self.truth is None else self.counts(self.truth, thresholds, smoothing)


@dataclass(frozen=True, eq=False, kw_only=True)
class RestoredFit(RestoredShear):
    """With its MAP."""

    fit: Fit

    def at_level(self, objectives: tuple[float, ...]) -> Fit:
        """With the conservative level, or with the sampled one if there are `objectives`."""
        return self.fit.with_sampled_level(objectives) if objectives else self.fit


def _on_grid_of(shear: Shear, maps: Maps) -> dict[str, Any]:
    """The fields of a `RestoredShear`."""
    return {
        "shear": shear,
        "shape": maps["owned"].shape,
        "owned": extended(maps["owned"], shear.shape),
        "truth": extended(maps["truth"], shear.shape) if "truth" in maps else None,
    }


def _restore(products: Products, fit_keys: FitKeys) -> RestoredFit:
    maps = load_maps(products, fit_keys.grid_key, ["observed", "owned", "truth"])
    maps |= load_maps(products, fit_keys.fit_key, ["gamma1", "gamma2", "sigma", "solution"])
    shape = maps["solution"].shape
    facts = products.facts(fit_keys.fit_key)["fit"]
    fit = restore_fit(stored_shear(maps, shape), maps["solution"], facts)
    return RestoredFit(fit=fit, **_on_grid_of(fit.shear, maps))


def load(products: Products, fit_keys: FitKeys) -> RestoredFit:
    """From this thread's cache if possible. A fit has work buffers, so threads share none."""
    if vars(_cache).get("products") != products:  # a long-lived worker has moved on to another run
        vars(_cache).update(products=products, fits={})
    fits: dict[FitKeys, RestoredFit] = _cache.fits
    restored = fits.pop(fit_keys, None)
    while (
        len(fits) > CACHED_MAPS or sum(other.owned.size for other in fits.values()) > CACHED_PIXELS
    ):
        del fits[next(iter(fits))]
    fits[fit_keys] = restored or _restore(products, fit_keys)
    return fits[fit_keys]


def load_shear(products: Products, keys: FitKeys | GridKey) -> RestoredShear:
    """As the MAP took it, if there is one."""
    if isinstance(keys, FitKeys):
        return load(products, keys)
    names = ["observed", "owned", "truth", "gamma1", "gamma2", "sigma"]
    maps = load_maps(products, keys.grid_key, names)
    shear = stored_shear(maps, padded_shape(maps["owned"].shape, keys.padding))
    return RestoredShear(**_on_grid_of(shear, maps))


def make_room() -> None:
    """Forget large MAPs before a task that needs their memory."""
    fits = vars(_cache).get("fits", {})
    for fit_keys in [key for key, restored in fits.items() if restored.owned.size > CACHED_PIXELS]:
        del fits[fit_keys]
