"""Driving many jobs at once, a bounded window at a time, and skipping what is already stored."""

import logging
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from massdist.errors import RunError
from massdist.pipeline.model import Job, Start, Task
from massdist.pipeline.workers import Failure, Finished, Workers, failure_of
from massdist.store.products import Facts, Products

JOBS_PER_THREAD = 3
ATTEMPTS = 3

log = logging.getLogger("massdist")


def is_verbose() -> bool:
    """Whether Dask's and Prefect's own logs were asked for."""
    return log.level in (logging.DEBUG, logging.INFO)


@dataclass
class Tally:
    """What a run has done so far. `progress` is the jobs done and wanted, by stage."""

    progress: dict[str, tuple[float, int]] = field(default_factory=dict)
    computed: set[str] = field(default_factory=set)
    reused: set[str] = field(default_factory=set)

    def advance(self, stage: str, share: float) -> None:
        done, total = self.progress[stage]
        self.progress[stage] = round(done + share, 6), total


@dataclass
class _Active:
    number: int
    job: Job
    attempt: int = 1
    tasks: list[Task] = field(default_factory=list)
    answers: dict[str, Facts | Failure] = field(default_factory=dict)
    credit: Counter[str] = field(default_factory=Counter)
    worker: str | None = None


@dataclass
class Runner:
    """One pass over `starts`. `workers` is called only once a task has to be computed.

    `on_end` gets each job's number with its result or `Failure`, and `on_tick` is called often.
    """

    products: Products
    starts: Sequence[Start]
    stages: Sequence[str]
    workers: Callable[[], Workers]
    tally: Tally
    on_end: Callable[[int, Any], None]
    on_tick: Callable[[], None]
    _waiting: dict[str, list[_Active]] = field(default_factory=dict)
    _unstarted: deque[int] = field(default_factory=deque)
    _open: int = 0

    def run(self) -> None:
        self.tally.progress |= dict.fromkeys(self.stages, (0.0, len(self.starts)))
        self._unstarted.extend(range(len(self.starts)))
        while self._unstarted or self._waiting:
            self.on_tick()
            window = JOBS_PER_THREAD * self.workers().threads if self._waiting else 1
            if self._unstarted and self._open < window:
                number = self._unstarted.popleft()
                self._open += 1
                self._advance(_Active(number, self.starts[number]()), None)
            elif finished := self.workers().wait():
                self._receive(finished)
        self.tally.progress |= dict.fromkeys(self.stages, (len(self.starts), len(self.starts)))

    def _advance(self, active: _Active, answers: list[Facts] | None) -> None:
        """Step a job on, until it ends or needs something that is not stored."""
        while True:
            try:
                active.tasks = next(active.job) if answers is None else active.job.send(answers)
            except StopIteration as end:
                return self._end(active, end.value)
            except RunError as error:
                return self._end(active, failure_of(error))
            active.answers = {}
            for task in active.tasks:
                self._request(active, task)
            if len(active.answers) < len(active.tasks):
                return None
            answers = self._facts(active)

    def _request(self, active: _Active, task: Task) -> None:
        if task.key in self._waiting:
            self._waiting[task.key].append(active)
        elif (facts := self.products.finished(task.key)) is not None:
            if task.key not in self.tally.computed:
                self.tally.reused.add(task.key)
            self._note(active, task, facts)
        else:
            self._waiting[task.key] = [active]
            # Staying with the worker that holds the MAP pays only while the others have work too.
            near = active.worker if self._unstarted else None
            self.workers().submit(task, -active.number, near)

    def _note(self, active: _Active, task: Task, answer: Facts | Failure) -> None:
        active.answers[task.key] = answer
        self._credit(active, task.stage, task.share)

    def _credit(self, active: _Active, stage: str, share: float) -> None:
        share = min(share, 1 - active.credit[stage])
        active.credit[stage] += share  # type: ignore[assignment]
        self.tally.advance(stage, share)

    @staticmethod
    def _facts(active: _Active) -> list[Facts]:
        answers = (active.answers[task.key] for task in active.tasks)
        return [answer for answer in answers if not isinstance(answer, Failure)]

    def _receive(self, finished: Finished) -> None:
        answer = finished.answer
        if isinstance(answer, Failure):
            log.info("%s failed: %s", finished.key, answer.details or answer.message)
            if answer.kind == "fatal":
                raise RunError(answer.message)
        else:
            self.tally.computed.add(finished.key)
        for active in self._waiting.pop(finished.key):
            task = next(task for task in active.tasks if task.key == finished.key)
            self._note(active, task, answer)
            if task.kind != "grid":  # several jobs share a grid, and should spread out from it
                active.worker = finished.worker
            if len(active.answers) == len(active.tasks):
                self._resume(active)

    def _resume(self, active: _Active) -> None:
        failures = [answer for answer in active.answers.values() if isinstance(answer, Failure)]
        if not failures:
            self._advance(active, self._facts(active))
        elif all(failure.kind == "passing" for failure in failures) and active.attempt < ATTEMPTS:
            # From the top, so that a damaged product further up is made again too.
            active.job, active.attempt = self.starts[active.number](), active.attempt + 1
            self._advance(active, None)
        else:
            self._end(active, failures[0])

    def _end(self, active: _Active, result: Any) -> None:
        self._open -= 1
        for stage in self.stages:
            self._credit(active, stage, 1)
        self.on_end(active.number, result)
