"""Tasks that locate features: the physicality test, batches of pointings, and the bootstrap."""

import math

import numpy as np

from massdist.inference import features
from massdist.inference.arrays import Floats
from massdist.inference.bootstrap import bootstrap_peak
from massdist.inference.features import Feature
from massdist.inference.locations import Mover
from massdist.inference.peaks import countable_pixels, peak_indices
from massdist.inference.window import Block
from massdist.pipeline.counts import with_level
from massdist.pipeline.model import Outcome, Seed, generator
from massdist.pipeline.solve import Loaded, Solved, load
from massdist.store.products import Facts, Products

Point = tuple[float, float]
SNAP_LENGTHS = 2  # a peak more than this many smoothing lengths away is another feature


def _centre(heights: Floats, peaks: np.ndarray, point: Point, smoothing: float) -> tuple[int, int]:
    """The highest MAP peak within one smoothing length; failing that, the nearest."""
    distances = np.hypot(*(peaks - point).T)
    if (close := peaks[distances <= smoothing]).size:
        row, col = close[np.argmax(heights[tuple(close.T)])]
    elif distances.size and distances.min() <= SNAP_LENGTHS * smoothing:
        row, col = peaks[np.argmin(distances)]
    else:
        row, col = np.rint(point)
    return int(row), int(col)


def _bootstrapped(
    loaded: Loaded, point: Point, smoothing: float, confidences: tuple[float, ...], seed: Seed
) -> Facts:
    rng = generator(seed, "bootstrap", round(point[0]) * loaded.shape[1] + round(point[1]))
    found = bootstrap_peak(loaded.smoothed(smoothing), point, confidences[0], rng)
    if math.dist(found.position, point) > SNAP_LENGTHS * smoothing:
        significance = loaded.smoothed(smoothing).snr[round(point[0]), round(point[1])]
        return {"position": point, "significance": significance, "blended": None} | {
            "calibrated": False,
            "contours": [[] for _ in confidences],
        }
    return {
        "position": found.position,
        "significance": found.significance,
        "blended": found.blended,
        "calibrated": found.calibrated,
        "contours": [found.at_confidence(confidence).contour for confidence in confidences],
    }


def examine_features(
    products: Products,
    solved: Solved,
    objectives: tuple[float, ...],
    points: tuple[Point, ...],
    methods: tuple[str, ...],
    confidences: tuple[float, ...],
    radius: float | None,
    smoothing: float,
    seed: Seed,
) -> Outcome:
    """For each method, one entry for each point."""
    loaded = load(products, solved)
    fit, shape = with_level(loaded, objectives), loaded.fit.shear.shape
    facts: dict[str, list[Facts]] = {method: [] for method in methods}
    indices = peak_indices(fit.heights, countable_pixels(fit.shear.footprint))
    peaks = np.array(np.divmod(indices, shape[1])).T
    for point in points:
        if "bootstrap" in methods:
            facts["bootstrap"].append(_bootstrapped(loaded, point, smoothing, confidences, seed))
        if "hpd" in methods:
            centre = _centre(fit.heights, peaks, point, smoothing)
            size = radius or features.profile_radius(fit.heights, centre)
            feature = features.extract_feature(fit, features.disc(shape, centre, size))
            removed = Mover(fit, feature).when_removed
            margins = [removed - fit.level(confidence) for confidence in confidences]
            stored = {"block": vars(feature.block), "values": feature.values, "area": feature.area}
            kept = stored if max(margins) > 0 else None
            facts["hpd"].append({"position": centre, "margins": margins, "feature": kept})
    inside = [fit.shear.footprint[round(row), round(col)] for row, col in points]
    return Outcome({**facts, "inside": inside})


def follow_pointings(
    products: Products,
    solved: Solved,
    objectives: tuple[float, ...],
    features_key: str,
    confidences: tuple[float, ...],
    indices: range,
    pointings: int,
) -> Outcome:
    """The accepted shifts by feature and confidence; none where the feature is not physical."""
    fit, shifts = with_level(load(products, solved), objectives), []
    for entry in products.facts(features_key)["hpd"]:
        if stored := entry["feature"]:
            feature = Feature(Block(**stored["block"]), np.array(stored["values"]), stored["area"])
            mover = Mover(fit, feature)
        shifts.append([
            mover.along_pointings(indices, pointings, fit.level(confidence)) if margin > 0 else []
            for confidence, margin in zip(confidences, entry["margins"], strict=True)
        ])  # fmt: skip
    return Outcome({"shifts": shifts})
