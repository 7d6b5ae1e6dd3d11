"""Matching one case's peaks with the known objects, across the seams between patches."""

import math

import numpy as np

from massdist.analyses.base import Row
from massdist.analyses.matches.analysis import KNOWN_OBJECTS
from massdist.analyses.results import Results
from massdist.inference.arrays import Floats
from massdist.sky import healpix

# A match lies within so many of the peak's position errors, but one to two smoothing lengths. A
# sharp peak is then not mistaken for a clump beside it, which would be given all of its mass.
MATCH_ERRORS, MATCH_LENGTHS = 4, (1, 2)
COUNTED_SNR = (4.0, 5.0, 6.0)  # besides the catalogue's floor


def _all_known(results: Results) -> tuple[Floats, np.ndarray]:
    """The directions and names of all the patches' objects, on the footprint or beside it."""
    parts = [each.setup.known for each in results.patches if each.setup.known]
    ra, dec, names = (
        np.concatenate([np.empty(0), *(getattr(part, name) for part in parts)])
        for name in ("ra", "dec", "names")
    )
    return healpix.unit_vectors(ra, dec), names


def match_radii(position_errors: Floats, smoothing: float) -> Floats:
    """How far from each peak its match may lie, in the unit that both arguments have."""
    return np.clip(MATCH_ERRORS * position_errors, *np.multiply(MATCH_LENGTHS, smoothing))


def _radii(results: Results, peaks: Row) -> Floats:
    return match_radii(peaks["position_error_arcmin"], results.setup.smoothing_arcmin)


def _chance(results: Results, peaks: Row, arcmin: Floats, *, least: int) -> Floats:
    """Of a known object so near each peak by accident. Each patch has `least` of them or more."""
    density = {
        each.setup.patch.index: max(each[KNOWN_OBJECTS].ra.size, least) / (3600 * each.grid.area)
        for each in results.patches
    }
    at_peaks = np.array([density[index] for index in peaks["patch"].tolist()])
    return -np.expm1(-math.pi * at_peaks * np.square(arcmin))


def match_columns(results: Results, peaks: Row) -> Row:
    """Each peak takes the nearest known object, unless a higher peak has taken it."""
    from scipy.spatial import KDTree

    (known, known_names), count = _all_known(results), len(peaks["snr"])
    names, arcmin = np.full(count, None, object), np.full(count, np.nan)
    if known.size and count:
        vectors = healpix.unit_vectors(peaks["ra"], peaks["dec"])
        nearest = KDTree(known).query(vectors)[1]
        distances = 60 * healpix.separation(vectors, known[nearest])
        by_height = np.argsort(-peaks["snr"], kind="stable")
        near = by_height[(distances <= _radii(results, peaks))[by_height]]
        matched = near[np.unique(nearest[near], return_index=True)[1]]
        names[matched], arcmin[matched] = known_names[nearest[matched]], distances[matched]
    # A peak's own patch may hold no object, if its match lies across a seam or an edge.
    chance = _chance(results, peaks, arcmin, least=1)
    return {"match": names, "match_arcmin": arcmin, "match_chance": chance}


def match_counts(results: Results, peaks: Row) -> Row:
    """The rows of `matches`, from peaks that have their `match_columns`."""
    floor = results.setup.config.peaks.snr_floor
    levels = np.array([floor, *(level for level in COUNTED_SNR if level > floor)])
    above = peaks["snr"] >= levels[:, None]
    return {
        "snr": levels,
        "peaks": above.sum(axis=1),
        "matched": (above & ~np.isnan(peaks["match_arcmin"])).sum(axis=1),
        "by_chance": above @ _chance(results, peaks, _radii(results, peaks), least=0),
    }
