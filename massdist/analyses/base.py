"""What an analysis is, and what it is given: one patch at a time, and then all of them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np
import pyarrow as pa

from massdist.engine.tasks import Job, R, Request, Task
from massdist.inputs.spectrum import Spectrum
from massdist.settings.sections import Config
from massdist.sky.grids import SkyGrid
from massdist.store.products import Products
from massdist.survey.cases import Case, Seed, seed_for
from massdist.survey.galaxies import Galaxies
from massdist.survey.gridding import GridFacts, GridPatch
from massdist.survey.layers import Layer
from massdist.survey.patches import Patch, Point, padded_shape

T = TypeVar("T")
Row = dict[str, Any]
Piece = tuple[str, Mapping[str, Any] | list[Row]]  # of a table: columns that broadcast, or rows
Choice = tuple[dict[str, Any], list[str]]  # values for a section's keys, and what to tell the user
Tables = dict[str, pa.Table]


@dataclass(frozen=True)
class Setup:
    """`smoothing` is in pixels. `positions`, by feature number, replace the highest peaks."""

    config: Config
    patch: Patch
    case: Case
    smoothing: float
    gridding: Request[GridFacts]
    spectrum: Spectrum | None = None
    positions: dict[int, Point] | None = None
    checked_maps: tuple[Layer, ...] = ()  # those of `checks.maps`
    filled: float = 1.0  # its rows over those of the survey's fullest patch

    @property
    def seed(self) -> Seed:
        return seed_for(self.config.mock.seed, self.patch.index, self.case)

    @property
    def smoothing_arcmin(self) -> float:
        return round(self.smoothing * (self.patch.grid.pixel_arcmin or 1.0), 12)

    @property
    def padding(self) -> float:
        return 0.0 if self.case.is_mock else self.config.patches.padding

    @property
    def pixels(self) -> int:
        """Of the padded grid."""
        return math.prod(padded_shape(self.patch.grid.shape, self.padding))

    @property
    def is_real(self) -> bool:
        """Whether it is the run's own patch, and not one that `calibrate` made."""
        return isinstance(self.gridding.task, GridPatch)

    @property
    def galaxies(self) -> Galaxies | None:
        """If the patch is gridded from their shapes."""
        task, grid = self.gridding.task, self.patch.grid
        if isinstance(task, GridPatch) and task.data.calibration and isinstance(grid, SkyGrid):
            return Galaxies(task.data, grid, task.mask)
        return None

    def batches(self, items: int, given: int | None, work: int) -> list[range]:
        """Of the `given` size, or else of about `work` items × pixels."""
        size = given or max(work // self.pixels, 1)
        return [range(start, min(start + size, items)) for start in range(0, items, size)]


@dataclass
class Analysed:
    """One patch in one case. `patch[ANALYSIS]` is a result; `maps` are what users can open."""

    setup: Setup
    grid: GridFacts
    seconds: float
    maps: list[str]
    results: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, analysis: "Analysis[R]") -> R:
        return self.results[analysis.name]

    def __contains__(self, analysis: "Analysis[Any]") -> bool:
        return analysis.name in self.results

    def key(self, task: Task[Any]) -> str:
        return task.key(f"{self.setup.patch.index}-{self.setup.case.name}")

    def ask(self, bar: str, *tasks: Task[R], share: float = 1.0) -> Job[list[R]]:
        """The results of tasks that together fill `share` of a progress bar."""
        answers = yield [Request(task, self.key(task), bar, share / len(tasks)) for task in tasks]
        self.seconds += sum(facts["seconds"] for facts in answers)
        return [task.result(facts) for task, facts in zip(tasks, answers, strict=True)]


@dataclass(frozen=True)
class Results:
    """The finished patches, of `total`. They are `partial` if some of the others failed."""

    patches: list[Analysed]
    total: int
    partial: bool
    _known: dict[Any, Any] = field(default_factory=dict)

    @property
    def setup(self) -> Setup:
        return self.patches[0].setup

    @property
    def indices(self) -> np.ndarray:
        return np.array([patch.setup.patch.index for patch in self.patches])

    def of(self, analysis: "Analysis[R]") -> list[R]:
        return [patch[analysis] for patch in self.patches]

    def once(self, derive: Callable[["Results"], T]) -> T:
        """For what several analyses need."""
        if derive not in self._known:
            self._known[derive] = derive(self)
        return self._known[derive]


@dataclass(frozen=True)
class WholeMaps:
    """The product that holds one case's maps on the sphere."""

    key: str
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Analysis(Generic[R]):
    name: str
    bar: str  # the progress bar that it fills
    section: str  # of the settings, on which its tables depend
    job: Callable[[Analysed], Job[R]]
    needs: tuple["Analysis[Any]", ...] = ()  # which go first, where they have any tasks
    choose: Callable[[Sequence[Setup]], Choice] = lambda setups: ({}, [])  # what was left open
    # Its share of the plan: the most tasks for a patch, 0 if it is off; and the bytes that one
    # needs, given whether the data have holes.
    tasks: Callable[[Setup], int] = lambda setup: 1
    memory: Callable[[Setup, bool], float] = lambda setup, masked: 0.0
    seconds: Callable[[Setup], float] = lambda setup: 1.5e-6 * setup.pixels  # roughly, of one core
    for_unions: bool = False  # of redshift bins
    inspected: bool = False  # it needs only the gridded data, and `inspect` runs it too
    at_once: int = 1  # workers that one patch keeps busy
    whole: Callable[[Results], Job[WholeMaps]] | None = None  # after all of one case's patches
    row: Callable[[R], Row] = lambda result: {}  # its columns of the `patches` table
    tables: Callable[[Results], Iterable[Piece]] = lambda results: ()  # for one case
    warnings: Callable[[Results], Iterable[str]] = lambda results: ()  # for all cases
    notes: Callable[[Results], Iterable[str]] = lambda results: ()  # likewise, but of no fault
    # Its rows of the `calibration` table, from mocks and the tables made of them.
    coverage: Callable[[Products, Results, Tables], Iterable[Row]] = lambda *given: ()
