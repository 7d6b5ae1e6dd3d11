"""What a job is given: the results so far for one case of a patch, for a patch, or for the survey.

Each of the three can `ask` for tasks, and `publish` a task's maps under a role.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from massdist.analyses.setup import Setup
from massdist.engine.tasks import Job, R, Request, Task
from massdist.store.cases import Case
from massdist.survey.gridding import GridFacts

if TYPE_CHECKING:
    from massdist.analyses.base import Analysis

T = TypeVar("T")


class Scope(Enum):
    """What one job of an analysis works on."""

    CASE = "one case of a patch"
    PATCH = "all the cases of a patch"
    SURVEY = "the whole survey"


def _asked(
    key: Callable[[Task[R]], str], bar: str, tasks: Sequence[Task[R]], share: float
) -> Job[tuple[list[R], float]]:
    """The tasks' results, and the seconds that they took."""
    answers = yield [Request(task, key(task), bar, share / len(tasks)) for task in tasks]
    results = [task.result(facts) for task, facts in zip(tasks, answers, strict=True)]
    return results, sum(facts["seconds"] for facts in answers)


@dataclass
class CaseResult:
    """One patch in one case. Index it with an analysis for that one's result, of any scope."""

    setup: Setup
    grid: GridFacts
    seconds: float
    products: dict[str, str]  # the keys of the maps that users can open, by role
    results: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, analysis: "Analysis[R]") -> R:
        return self.results[analysis.name]

    def __contains__(self, analysis: "Analysis[Any]") -> bool:
        return analysis.name in self.results

    def key(self, task: Task[Any]) -> str:
        """Where the task's product is stored."""
        return task.key(f"{self.setup.patch.index}-{self.setup.case.name}")

    def ask(self, bar: str, *tasks: Task[R], share: float = 1.0) -> Job[list[R]]:
        """The results of tasks that together fill `share` of a progress bar."""
        results, seconds = yield from _asked(self.key, bar, tasks, share)
        self.seconds += seconds
        return results

    def publish(self, role: str, task: Task[Any]) -> None:
        """Add a task's maps to those that `Run.maps` gives."""
        self.products[role] = self.key(task)


@dataclass(frozen=True)
class PatchResult:
    """Those cases of one patch that hold data, and that the analysis is on for."""

    cases: list[CaseResult]

    def key(self, task: Task[Any]) -> str:
        """Where the task's product is stored."""
        return task.key(str(self.cases[0].setup.patch.index))

    def ask(self, bar: str, *tasks: Task[R], share: float = 1.0) -> Job[list[R]]:
        """As `CaseResult.ask`. The cases share the time equally."""
        results, seconds = yield from _asked(self.key, bar, tasks, share)
        for case in self.cases:
            case.seconds += seconds / len(self.cases)
        return results

    def publish(self, case: CaseResult, role: str, task: Task[Any]) -> None:
        """Add a task's maps to those that `Run.maps` gives for one of the cases."""
        case.products[role] = self.key(task)


@dataclass(frozen=True)
class Results:
    """The finished patches, in one case or in all. They are `partial` if some others failed."""

    patches: list[CaseResult]
    total: int  # with those that are empty or failed
    partial: bool
    products: dict[str, dict[str, str]] = field(default_factory=dict)  # by case and role
    derived: dict[Any, Any] = field(default_factory=dict)  # what `once` has worked out

    @property
    def setup(self) -> Setup:
        """The first patch's, for what they all share."""
        return self.patches[0].setup

    @property
    def indices(self) -> np.ndarray:
        """Of the patches, each once."""
        return np.array(list(dict.fromkeys(each.setup.patch.index for each in self.patches)))

    def by_case(self) -> dict[Case, list[CaseResult]]:
        """Each case's patches."""
        grouped: dict[Case, list[CaseResult]] = {}
        for each in self.patches:
            grouped.setdefault(each.setup.case, []).append(each)
        return grouped

    def of(self, analysis: "Analysis[R]") -> list[R]:
        """One result for each of its jobs: for each case of a patch, each patch, or the survey."""
        if analysis.scope is Scope.SURVEY:
            return [self.patches[0][analysis]]
        if analysis.scope is Scope.PATCH:
            return list({each.setup.patch.index: each[analysis] for each in self.patches}.values())
        return [each[analysis] for each in self.patches]

    def once(self, derive: Callable[["Results"], T]) -> T:
        """For what several analyses need."""
        if derive not in self.derived:
            self.derived[derive] = derive(self)
        return self.derived[derive]

    def key(self, task: Task[Any]) -> str:
        """Where the task's product is stored."""
        return task.key("")

    def ask(self, bar: str, *tasks: Task[R], share: float = 1.0) -> Job[list[R]]:
        """As `CaseResult.ask`."""
        return (yield from _asked(self.key, bar, tasks, share))[0]

    def publish(self, case: Case, role: str, task: Task[Any]) -> None:
        """Record a task's maps as those of one case of the whole survey."""
        self.products.setdefault(case.name, {})[role] = self.key(task)
