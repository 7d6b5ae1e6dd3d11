"""The task that matches one mock's peaks with the halos that were drawn for it."""

import math
from dataclasses import dataclass

import numpy as np

from massdist.engine.tasks import Array, Outcome, Task
from massdist.inference.arrays import Flags, Floats, Ints
from massdist.store.maps import load_maps
from massdist.store.products import Products

MASS_EDGES = 10 ** np.array([13, 13.5, 13.75, 14, 14.25, 14.5, 14.75, 15, 16.5])
REDSHIFT_EDGES = np.array([0, 0.2, 0.4, 0.6, 0.8, 1.0, 1.5])
CLUSTER_MASS = 1e14


@dataclass(frozen=True)
class Matched:
    """Counts, for each of the task's `levels` of S/N."""

    halos: Array  # by bin of mass and of redshift
    found: Array  # by level, and then as `halos`
    covered: float  # the share of the footprint that lies within reach of a peak
    peaks: Array
    pure: Array
    pure_by_chance: Array


def owners(peaks: Floats, radii: Floats, halos: Floats, mass: Floats) -> Ints:
    """The heaviest halo within each peak's radius, or −1. Places are (row, col)."""
    from scipy.spatial import KDTree

    nearby = KDTree(halos).query_ball_point(peaks, radii) if len(peaks) else []
    return np.array([max(own, key=mass.__getitem__, default=-1) for own in nearby], int)


def _on(footprint: Flags, places: Floats) -> Flags:
    pixels = np.clip(np.rint(places).astype(int), 0, np.subtract(footprint.shape, 1))
    return footprint[tuple(pixels.T)]


@dataclass(frozen=True, eq=False, kw_only=True)
class MatchHalos(Task[Matched]):
    """`places` and `radii` are the peaks', in pixels."""

    kind, version = "selection", 1

    grid_key: str
    places: Floats
    radii: Floats
    snr: Floats
    levels: tuple[float, ...]

    def run(self, products: Products) -> Outcome[Matched]:
        maps = load_maps(products, self.grid_key, ["halos", "observed", "owned"])
        footprint, halos = maps["observed"] & maps["owned"], maps["halos"]
        (mass, z), places = halos[:, :2].T, halos[:, 2:]
        owner = owners(self.places, self.radii, places, mass)
        height = np.full(len(halos) + 1, -np.inf)  # the last is for the peaks that have no halo
        np.maximum.at(height, owner, self.snr)

        def binned(chosen: Flags) -> Floats:
            return np.histogram2d(mass[chosen], z[chosen], [MASS_EDGES, REDSHIFT_EDGES])[0]

        inside, own_peaks = _on(footprint, places), _on(footprint, self.places)
        above = (self.snr > np.array(self.levels)[:, None]) & own_peaks
        reach = math.pi * self.radii**2 / max(footprint.sum(), 1)
        clusters = np.count_nonzero(inside & (mass >= CLUSTER_MASS))
        matched = Matched(
            halos=binned(inside),
            found=np.array([binned(inside & (height[:-1] > level)) for level in self.levels]),
            covered=-math.expm1(-reach[own_peaks].sum()),
            peaks=above.sum(axis=1),
            pure=(above & (np.append(mass, 0.0)[owner] >= CLUSTER_MASS)).sum(axis=1),
            pure_by_chance=above @ -np.expm1(-clusters * reach),
        )
        return Outcome(matched)
