"""How later tasks get a stored MAP back."""

import threading
from dataclasses import dataclass, field

import numpy as np

from massdist.inference import fourier
from massdist.inference.arrays import Flags, Floats, Shape
from massdist.inference.filters.smoothed_maps import SmoothedMaps
from massdist.inference.peaks import countable_pixels, counts_above
from massdist.inference.priors.fit import Fit, restore_fit
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.survey.patches import extended, stored_shear

CACHED_PIXELS, CACHED_MAPS = 2**20, 32  # in each thread, besides the MAP in use
_cache = threading.local()


@dataclass(frozen=True)
class FitKeys:
    """A reference to a stored MAP."""

    grid_key: str
    fit_key: str


@dataclass(frozen=True, eq=False)
class RestoredFit:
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


def _restore(products: Products, fit_keys: FitKeys) -> RestoredFit:
    maps = load_maps(products, fit_keys.grid_key, ["observed", "owned", "truth"])
    maps |= load_maps(products, fit_keys.fit_key, ["gamma1", "gamma2", "sigma", "solution"])
    shape = maps["solution"].shape
    facts = products.facts(fit_keys.fit_key)["fit"]
    fit = restore_fit(stored_shear(maps, shape), maps["solution"], facts)
    truth = extended(maps["truth"], shape) if "truth" in maps else None
    return RestoredFit(fit, maps["owned"].shape, extended(maps["owned"], shape), truth)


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


def make_room() -> None:
    """Forget large MAPs before a task that needs their memory."""
    fits = vars(_cache).get("fits", {})
    for fit_keys in [key for key, restored in fits.items() if restored.owned.size > CACHED_PIXELS]:
        del fits[fit_keys]
