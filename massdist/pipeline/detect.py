"""The task that makes a patch's S/N map, lists its peaks and counts them beside two nulls."""

import numpy as np

from massdist.inference.arrays import Flags, Floats
from massdist.inference.detection import detect, noise_only_snr
from massdist.inference.peaks import countable_pixels, counts_above
from massdist.pipeline.gridding import owned_by
from massdist.pipeline.model import Outcome, Patch, Seed, generator
from massdist.pipeline.solve import Solved, cropped, load
from massdist.sky import healpix
from massdist.store.products import Products

HALF_NORMAL_MEDIAN = 0.6745
_COMPASS = np.array([(np.sin(a), np.cos(a)) for a in np.arange(8) * np.pi / 4])


def match_radius(smoothing: float) -> float:
    """How far apart, in pixels, two patches may see one peak."""
    return max(smoothing, 1.5)


def _ownership(patch: Patch, points: Floats, reach: float) -> tuple[Flags, Flags]:
    """Which points the patch owns, and which lie within `reach` of its boundary."""
    if patch.nside is None or not len(points):
        return np.ones(len(points), bool), np.zeros(len(points), bool)
    around = np.concatenate([points[None], points + reach * _COMPASS[:, None]])
    owned = owned_by(patch, patch.grid.vectors(around[..., 0], around[..., 1]))
    return owned[0], (owned != owned[0]).sum(axis=0) > 0


def detect_peaks(
    products: Products,
    solved: Solved,
    patch: Patch,
    seed: Seed,
    smoothing: float,
    floor: float,
    thresholds: tuple[float, ...],
    noise_maps: int,
) -> Outcome:
    """Peaks just beyond the boundary are listed too, to be settled with the neighbour's."""
    loaded = load(products, solved)
    maps, footprint = loaded.smoothed(smoothing), loaded.fit.shear.footprint
    points, snr = detect(maps.snr, countable_pixels(footprint), floor)
    owned, border = _ownership(patch, points, match_radius(smoothing))
    listed = owned | border
    points, snr, owned, border = points[listed], snr[listed], owned[listed], border[listed]
    ra, dec = healpix.coordinates(patch.grid.vectors(*points.T))
    kappa = loaded.fit.heights[tuple(np.rint(points).astype(int).T)]
    peaks = {"row": points[:, 0], "col": points[:, 1], "ra": ra, "dec": dec, "snr": snr}
    countable, rng = loaded.countable, generator(seed, "null")
    nulls = [
        counts_above(noise_only_snr(maps, rng), countable, thresholds) for _ in range(noise_maps)
    ]
    facts = {
        "peaks": peaks | {"kappa": kappa, "owned": owned, "border": border},
        "count": counts_above(maps.snr, countable, thresholds),
        "b_count": counts_above(maps.b / maps.noise, countable, thresholds),
        "noise_count": np.mean(nulls, axis=0),
        "b_scatter": np.median(np.abs(maps.b / maps.noise)[countable]) / HALF_NORMAL_MEDIAN,
        "noise": np.median(maps.noise[footprint & loaded.owned]),
    }
    stored = {"kappa_ks_smooth": maps.e, "kappa_b_smooth": maps.b}
    stored["snr"] = np.where(footprint, maps.snr, np.nan)
    return Outcome(facts, cropped(stored, loaded.shape))
