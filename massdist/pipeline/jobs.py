"""The analysis of one patch in one case, written as the rounds of tasks that it needs.

grid ─► MAP ─► S/N map ─┬► bounds, by batch of thresholds
                        ├► features ─► batches of pointings
                        └► posterior chains ─► moments
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from massdist.errors import RunError
from massdist.inputs.spectrum import Spectrum
from massdist.pipeline import counts, features
from massdist.pipeline.config import Config
from massdist.pipeline.dataset import location_methods, prior_kind
from massdist.pipeline.detect import detect_peaks
from massdist.pipeline.features import Point
from massdist.pipeline.model import Case, Job, Outcome, Patch, Seed, Task, seed_for, task
from massdist.pipeline.solve import Solved, Solver, padded_shape, solve_patch
from massdist.store.products import Facts

RESCALED_FROM = 0.99  # the paper's narrower bands are this one's, scaled
# Thresholds or pointings × pixels in a task of about a second.
THRESHOLD_WORK, POINTING_WORK = 24 * 512**2, 32 * 1024**2

Rounds = Generator[list[Task], list[Facts], None]


@dataclass(frozen=True)
class Setup:
    """`smoothing` is in pixels. `positions`, by feature number, replace the highest peaks."""

    config: Config
    patch: Patch
    case: Case
    smoothing: float
    gridding: Task
    spectrum: Spectrum | None = None
    positions: dict[int, Point] | None = None

    @property
    def seed(self) -> Seed:
        return seed_for(self.config.mock.seed, self.patch.index, self.case)

    @property
    def solver(self) -> Solver:
        config, prior = self.config, self.config.prior
        return Solver(
            prior_kind(config, self.case), prior.wavelet, prior.levels, prior.mu, self.spectrum,
            0.0 if self.case.is_mock else config.patches.padding, config.input.reduced_shear,
        )  # fmt: skip

    @property
    def pixels(self) -> int:
        """Of the solver's grid."""
        return math.prod(padded_shape(self.patch.grid.shape, self.solver.padding))

    @property
    def bound_confidences(self) -> tuple[float, ...]:
        return tuple(sorted({*self.config.peaks.confidence, RESCALED_FROM}))

    def batches(self, items: int, given: int | None, work: int) -> list[range]:
        size = given or max(work // self.pixels, 1)
        return [range(start, min(start + size, items)) for start in range(0, items, size)]

    @property
    def threshold_batches(self) -> list[range]:
        config = self.config
        return self.batches(
            len(config.peaks.thresholds), config.cluster.threshold_batch, THRESHOLD_WORK
        )

    @property
    def pointing_batches(self) -> list[range]:
        config = self.config
        return self.batches(
            config.locations.pointings, config.cluster.pointing_batch, POINTING_WORK
        )

    def task(
        self, kind: str, function: Callable[..., Outcome], *arguments: Any, stage: str, share: float
    ) -> Task:
        label = f"{self.patch.index}-{self.case.name}"
        return task(kind, label, function, *arguments, stage=stage, share=share)


@dataclass
class Result:
    """The facts of a job's tasks. `maps` are the products that users can open."""

    setup: Setup
    grid: Facts
    maps: list[str] = field(default_factory=list)
    seconds: float = 0.0
    fit: Facts = field(default_factory=dict)
    detection: Facts = field(default_factory=dict)
    peaks: dict[str, np.ndarray] = field(default_factory=dict)
    thresholds: tuple[float, ...] = ()  # in κ
    bounds: dict[str, np.ndarray] = field(default_factory=dict)
    chains: list[Facts] = field(default_factory=list)
    candidates: list[int] = field(default_factory=list)  # peak, or given position, of each feature
    features: Facts = field(default_factory=dict)
    shifts: list[Any] = field(default_factory=list)  # by batch, feature and confidence

    @property
    def located(self) -> list[int]:
        """The places, among the candidates, of those inside the footprint."""
        return np.flatnonzero(self.features.get("inside", [])).tolist()

    def ask(self, *tasks: Task) -> Generator[list[Task], list[Facts], list[Facts]]:
        answers = yield list(tasks)
        self.seconds += sum(facts["seconds"] for facts in answers)
        return answers


def with_own_peaks(config: Config) -> Config:
    """For a stand-in patch, where listed positions mean nothing: its highest peaks serve."""
    if isinstance(config.locations.features, int):
        return config
    locations = config.locations.model_copy(update={"features": 4})
    return config.model_copy(update={"locations": locations})


def stages(config: Config) -> list[str]:
    wanted = {"samples": config.posterior.samples, "locations": config.locations.features}
    return [name for name in ("maps", "samples", "bounds", "locations") if wanted.get(name, True)]


def analyse(setup: Setup) -> Job:
    (grid,) = yield [setup.gridding]
    result = Result(setup, grid, seconds=grid["seconds"])
    if grid["empty"]:
        return result
    solved = yield from _make_maps(setup, result)
    objectives: tuple[float, ...] = ()
    if setup.config.posterior.samples:
        yield from _sample(setup, result, solved)
        if setup.config.posterior.level == "sampled":
            objectives = tuple(value for chain in result.chains for value in chain["objectives"])
    bounding = [
        setup.task(
            "bounds", counts.bound_counts, solved, objectives,
            result.thresholds[batch.start : batch.stop], setup.bound_confidences,
            stage="bounds", share=len(batch) / len(result.thresholds),
        )
        for batch in setup.threshold_batches
    ]  # fmt: skip
    examining = _examining(setup, result, solved, objectives)
    answers = yield from result.ask(*bounding, *examining)
    result.bounds = {
        name: np.concatenate([facts[name] for facts in answers[: len(bounding)]], axis=-1)
        for name in (*counts.BOUND_FIELDS, "count", "true_count")
        if answers[0][name] is not None
    }
    if examining:
        result.features = answers[-1]
        yield from _follow(setup, result, solved, objectives, examining[0].key)
    return result


def _make_maps(setup: Setup, result: Result) -> Generator[list[Task], list[Facts], Solved]:
    peaks, case, grid_key = setup.config.peaks, setup.case, setup.gridding.key
    solving = setup.task(
        "fit", solve_patch, grid_key, setup.patch.grid, case, setup.seed if case.is_mock else None,
        setup.solver, stage="maps", share=0.7,
    )  # fmt: skip
    (result.fit,) = yield from result.ask(solving)
    solved = Solved(grid_key, solving.key)
    detecting = setup.task(
        "detect", detect_peaks, solved, setup.patch, setup.seed, setup.smoothing, peaks.snr_floor,
        peaks.snr_thresholds, peaks.noise_maps, stage="maps", share=0.2,
    )  # fmt: skip
    (detection,) = yield from result.ask(detecting)
    result.peaks = {name: np.array(values) for name, values in detection["peaks"].items()}
    result.detection = {name: value for name, value in detection.items() if name != "peaks"}
    result.maps = [grid_key, solving.key, detecting.key]
    unit = {"sigma": result.fit["rms"], "kappa": 1.0, "noise": detection["noise"]}[peaks.unit]
    if unit <= 1e-9 * detection["noise"]:
        raise RunError(
            "the MAP is empty, so it has no rms to measure thresholds in. "
            "Set peaks.unit=noise, or choose a weaker prior"
        )
    result.thresholds = tuple(unit * threshold for threshold in peaks.thresholds)
    return solved


def _sample(setup: Setup, result: Result, solved: Solved) -> Rounds:
    wanted = setup.config.posterior
    sizes = [part.size for part in np.array_split(np.arange(wanted.samples), wanted.chains)]
    chains = [
        setup.task(
            "chain", counts.run_chain, solved, setup.seed, number,
            (size, wanted.burn_in, wanted.thin), result.thresholds, setup.smoothing,
            stage="samples", share=size / wanted.samples,
        )
        for number, size in enumerate(sizes)
        if size
    ]  # fmt: skip
    result.chains = yield from result.ask(*chains)
    keys = tuple(chain.key for chain in chains)
    pool = setup.task("moments", counts.pool_chains, keys, wanted.samples, stage="samples", share=0)
    yield from result.ask(pool)
    result.maps.append(pool.key)


def _examining(
    setup: Setup, result: Result, solved: Solved, objectives: tuple[float, ...]
) -> list[Task]:
    config, peaks = setup.config, result.peaks
    if setup.positions is not None:
        result.candidates, points = list(setup.positions), tuple(setup.positions.values())
    else:
        # A peak on the border may go to the neighbour, so it does not use up a place.
        inner = ~peaks["border"].astype(bool)
        result.candidates = np.flatnonzero(
            np.cumsum(inner) - inner < config.locations.features
        ).tolist()
        points = tuple((float(peaks["row"][n]), float(peaks["col"][n])) for n in result.candidates)
    if not points or not (methods := location_methods(config, setup.case)):
        result.candidates = []
        return []
    return [
        setup.task(
            "features", features.examine_features, solved, objectives, points, methods,
            config.peaks.confidence, config.locations.radius, setup.smoothing, setup.seed,
            stage="locations", share=0.5,
        )
    ]  # fmt: skip


def _follow(
    setup: Setup, result: Result, solved: Solved, objectives: tuple[float, ...], features_key: str
) -> Rounds:
    # The inpainted pixels are dropped here, as the driver holds every job's result.
    physical = [entry.pop("feature") for entry in result.features.get("hpd", [])]
    if not any(physical):
        return
    pointings = setup.config.locations.pointings
    following = [
        setup.task(
            "pointings", features.follow_pointings, solved, objectives, features_key,
            setup.config.peaks.confidence, batch, pointings,
            stage="locations", share=len(batch) / pointings / 2,
        )
        for batch in setup.pointing_batches
    ]  # fmt: skip
    result.shifts = [facts["shifts"] for facts in (yield from result.ask(*following))]
