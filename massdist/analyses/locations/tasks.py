"""Tasks that locate features: the physicality test, batches of pointings, and the bootstrap."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from massdist.analyses.field.regions import FieldRegion
from massdist.analyses.maps.restoring import FitKeys, GridKey, RestoredFit, load, load_shear
from massdist.engine.tasks import Array, Outcome
from massdist.inference.arrays import Floats
from massdist.inference.filters.bootstrap import bootstrap_peak
from massdist.inference.filters.smoothed_maps import detect
from massdist.inference.hpd.local_objective import Block
from massdist.inference.hpd.locations import Mover
from massdist.inference.hpd.physicality import Feature, disc, extract_feature, profile_radius
from massdist.inference.peaks import countable_pixels, peak_indices
from massdist.inference.priors.fit import Fit
from massdist.store.products import Products
from massdist.survey.cases import CaseSeed, generator
from massdist.survey.compiled_task import CompiledTask
from massdist.survey.patches import Point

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


@dataclass(frozen=True)
class Bootstrapped:
    position: Point
    significance: float
    blended: bool | None
    offset_p: float | None  # for the point that the search began at
    contours: list[Array]  # by confidence


@dataclass(frozen=True)
class Inpainted:
    block: Block
    values: Array
    area: int


@dataclass(frozen=True)
class Tested:
    position: tuple[int, int]
    margins: list[float]  # by confidence
    feature: Inpainted | None  # if it is physical at any


@dataclass(frozen=True)
class Examined:
    """Each method that was asked for has an entry for each point that it applies to."""

    inside: list[bool]
    hpd: list[Tested] = field(default_factory=list)
    bootstrap: list[Bootstrapped] = field(default_factory=list)


@dataclass(frozen=True)
class ExamineFeatures(CompiledTask[Examined]):
    kind, version = "features", 3

    fit_keys: FitKeys
    objectives: tuple[float, ...]
    points: tuple[Point, ...]
    methods: tuple[str, ...]
    tested: int  # how many of the points `hpd` applies to
    confidences: tuple[float, ...]
    radius: float | None
    smoothing: float
    seed: CaseSeed

    def _bootstrapped(self, restored: RestoredFit, point: Point) -> Bootstrapped:
        maps, (row, col) = restored.smoothed(self.smoothing), map(round, point)
        rng = generator(self.seed, "bootstrap", row * restored.shape[1] + col)
        found = bootstrap_peak(maps, point, self.confidences[0], rng)
        if math.dist(found.position, point) > SNAP_LENGTHS * self.smoothing:
            nothing = [np.empty(0)] * len(self.confidences)
            return Bootstrapped(point, maps.snr[row, col], None, None, nothing)
        contours = [found.at_confidence(confidence).contour for confidence in self.confidences]
        return Bootstrapped(
            found.position, found.significance, found.blended, found.offset_p(point), contours
        )

    def _tested(self, fit: Fit, centre: tuple[int, int]) -> Tested:
        size = self.radius or profile_radius(fit.heights, centre)
        feature = extract_feature(fit, disc(fit.shear.shape, centre, size))
        removed = Mover(fit, feature).when_removed
        margins = [removed - fit.level(confidence) for confidence in self.confidences]
        return Tested(centre, margins, Inpainted(**vars(feature)) if max(margins) > 0 else None)

    def run(self, products: Products) -> Outcome[Examined]:
        restored = load(products, self.fit_keys)
        fit = restored.at_level(self.objectives)
        indices = peak_indices(fit.heights, countable_pixels(fit.shear.footprint))
        peaks = np.array(np.divmod(indices, fit.shear.shape[1])).T
        found = Examined([fit.shear.footprint[round(r), round(c)] for r, c in self.points])
        for place, point in enumerate(self.points):
            if "bootstrap" in self.methods:
                found.bootstrap.append(self._bootstrapped(restored, point))
            if "hpd" in self.methods and place < self.tested:
                centre = _centre(fit.heights, peaks, point, self.smoothing)
                found.hpd.append(self._tested(fit, centre))
        return Outcome(found)


@dataclass(frozen=True)
class Followed:
    shifts: list[list[Array]]  # by feature and confidence; none where it is not physical


@dataclass(frozen=True)
class FollowPointings(CompiledTask[Followed]):
    kind, version = "pointings", 1

    fit_keys: FitKeys
    objectives: tuple[float, ...]
    features_key: str
    confidences: tuple[float, ...]
    indices: range
    pointings: int

    def run(self, products: Products) -> Outcome[Followed]:
        fit, shifts = load(products, self.fit_keys).at_level(self.objectives), []
        for tested in ExamineFeatures.result(products.facts(self.features_key)).hpd:
            if tested.feature:
                mover = Mover(fit, Feature(**vars(tested.feature)))
            shifts.append(
                [
                    np.array(
                        mover.along_pointings(self.indices, self.pointings, fit.level(confidence))
                    )
                    if margin > 0
                    else np.empty(0)
                    for confidence, margin in zip(self.confidences, tested.margins, strict=True)
                ]
            )
        return Outcome(Followed(shifts))


@dataclass(frozen=True)
class UnionPeaks:
    """Highest first. `inside` says which of the listed positions are in the footprint."""

    points: list[Point]
    snr: Array
    inside: list[bool]


@dataclass(frozen=True)
class FindUnionPeaks(CompiledTask[UnionPeaks]):
    """A union of bins has no catalogue of peaks, so its features are found here."""

    kind, version = "unionpeaks", 1

    data: FitKeys | GridKey
    smoothing: float
    floor: float
    listed: tuple[Point, ...]

    def run(self, products: Products) -> Outcome[UnionPeaks]:
        data = load_shear(products, self.data)
        points, snr = detect(data.smoothed(self.smoothing).snr, data.countable, self.floor)
        inside = [data.shear.footprint[round(row), round(col)] for row, col in self.listed]
        return Outcome(UnionPeaks([(row, col) for row, col in points.tolist()], snr, inside))


@dataclass(frozen=True)
class Candidate:
    """One of the patch's peaks, or a listed position. An `extra` one is there for its S/N alone."""

    point: Point
    peak: int | None
    listed: int | None
    extra: bool = False


@dataclass(frozen=True)
class Located:
    candidates: list[Candidate]
    examined: Examined
    followed: list[Followed]  # by batch of pointings
    regions: Sequence[FieldRegion] = ()
    mixed: bool = True
    union_peaks: UnionPeaks | None = None

    @property
    def inside(self) -> dict[int, Candidate]:
        """The candidates inside the footprint, by their place in the list."""
        return {n: each for n, each in enumerate(self.candidates) if self.examined.inside[n]}
