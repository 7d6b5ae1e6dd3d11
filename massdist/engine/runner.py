"""Driving many jobs at once, a bounded window at a time, and skipping what is already stored.

While jobs are plenty, workers get them whole, about a second's worth at a time, so that the driver
has little to do. The last few are handed out task by task, so that no worker waits for another.
"""

import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from massdist.engine.replay import replay
from massdist.engine.tasks import Job, Request
from massdist.engine.workers import Failure, Finished, InProcess, Workers, failure_of, perform
from massdist.errors import RunError
from massdist.store.folder import StorageError
from massdist.store.products import Facts, Products

JOBS_PER_THREAD = 3
ATTEMPTS = 3
WAVE = 128  # jobs whose stored work is looked for together
BATCH_SECONDS, LONGEST_BATCH_SECONDS, LARGEST_BATCH = 1.0, 3.0, 256

Start = Callable[[], Job[Any]]  # called again to retry the job
log = logging.getLogger("massdist")


def is_verbose() -> bool:
    """Whether Dask's and Prefect's own logs were asked for."""
    return log.level in (logging.DEBUG, logging.INFO)


@dataclass
class Tally:
    """What a run has done so far. `progress` is the jobs done and wanted, by bar."""

    progress: dict[str, tuple[float, int]] = field(default_factory=dict)
    computed: set[str] = field(default_factory=set)
    reused: set[str] = field(default_factory=set)

    def advance(self, bar: str, share: float) -> None:
        done, total = self.progress[bar]
        self.progress[bar] = round(done + share, 6), total


@dataclass
class _Active:
    number: int
    job: Job[Any]
    attempt: int = 1
    requests: list[Request[Any]] = field(default_factory=list)
    answers: dict[str, Facts | Failure] = field(default_factory=dict)
    credit: Counter[str] = field(default_factory=Counter)
    worker: str | None = None


@dataclass(frozen=True)
class _Batch:
    results: list[Any]
    tally: Tally
    seconds: float


def _note_failure(key: str, failure: Failure) -> None:
    log.info("%s failed: %s", key, failure.details or failure.message)
    if failure.kind == "fatal":
        raise RunError(failure.message)


def run_batch(
    starts: Sequence[Start], bars: Sequence[str], group: int, products: Products
) -> _Batch | Failure:
    """Whole jobs, on the worker that calls this. If they prove slow, only the first few."""
    results: list[Any] = [None] * len(starts)
    here, tally, began = InProcess(products), Tally(), time.perf_counter()
    try:
        for first in range(0, len(starts), group):
            if first and time.perf_counter() - began > LONGEST_BATCH_SECONDS:
                del results[first:]
                break
            own: dict[int, Any] = {}
            some = starts[first : first + group]
            Runner(
                products=products,
                starts=some,
                bars=bars,
                workers=lambda: here,
                tally=tally,
                on_end=own.__setitem__,
            ).run()
            results[first : first + group] = [own[number] for number in range(len(some))]
    except Exception as error:
        return failure_of(error)
    return _Batch(results, tally, time.perf_counter() - began)


@dataclass
class Runner:
    """One pass over `starts`. `workers` is called only once a task has to be computed.

    `on_end` gets each job's number with its result or `Failure`, and `on_tick` is called often.
    Each run of `group` jobs shares a task, and so goes to one worker.
    """

    products: Products
    starts: Sequence[Start]
    bars: Sequence[str]
    workers: Callable[[], Workers]
    tally: Tally
    on_end: Callable[[int, Any], None]
    on_tick: Callable[[], None] = lambda: None
    group: int = 1
    _batches: dict[str, list[int]] = field(default_factory=dict)
    _returned: deque[int] = field(default_factory=deque)
    _job_seconds: float = BATCH_SECONDS
    _remote: bool = False
    _waiting: dict[str, list[_Active]] = field(default_factory=dict)
    _unstarted: deque[int] = field(default_factory=deque)
    _open: int = 0

    def run(self) -> None:
        self.tally.progress |= dict.fromkeys(self.bars, (0.0, len(self.starts)))
        self._unstarted.extend(self._not_stored())
        while self._unstarted or self._returned or self._open:
            self.on_tick()
            window = JOBS_PER_THREAD * self.workers().threads if self._remote else 1
            if (self._unstarted or self._returned) and self._open < window:
                self._open += 1
                self._start_next()
            elif finished := self.workers().wait():
                (self._collect if finished.key in self._batches else self._receive)(finished)
        self.tally.progress |= dict.fromkeys(self.bars, (len(self.starts), len(self.starts)))

    def _not_stored(self) -> list[int]:
        """End the jobs that a distant store holds whole, looking at many at once."""
        numbers = range(len(self.starts))
        if self.products.folder.is_on_disk or len(numbers) <= self.group:
            return list(numbers)
        left, size = list[int](), max(WAVE // self.group, 1) * self.group
        for first in numbers[::size]:
            wave = numbers[first : first + size]
            ended, keys = replay({n: self.starts[n]() for n in wave}, self.products, self.on_tick)
            self.tally.reused |= keys - self.tally.computed
            if not ended:  # this is new work, which the workers look at faster
                return [*left, *numbers[first:]]
            # A group goes to one worker, and so stays whole.
            unfinished = {number // self.group for number in wave if number not in ended}
            for number in wave:
                if number // self.group in unfinished:
                    left.append(number)
                    continue
                for bar in self.bars:
                    self.tally.advance(bar, 1)
                self.on_end(number, ended[number])
        return left

    def _batch_size(self) -> int:
        if not self._remote or self._returned or self._unstarted[0] % self.group:
            return 0
        share = (len(self._unstarted) - 1) // self.workers().threads
        if share < self.group:
            return 0
        wanted = min(BATCH_SECONDS / self._job_seconds, LARGEST_BATCH, share / JOBS_PER_THREAD)
        return max(int(wanted) // self.group, 1) * self.group

    def _start_next(self) -> None:
        if size := self._batch_size():
            numbers = [self._unstarted.popleft() for _ in range(size)]
            self._batches[key := f"jobs/{numbers[0]}"] = numbers
            work = partial(run_batch, [self.starts[n] for n in numbers], self.bars, self.group)
            self.workers().submit(key, work, -numbers[0], None)
        else:
            number = (self._returned or self._unstarted).popleft()
            self._advance(_Active(number, self.starts[number]()), None)

    def _collect(self, finished: Finished) -> None:
        numbers, batch = self._batches.pop(finished.key), finished.answer
        self._open -= 1
        if isinstance(batch, Failure):  # task by task, the one at fault is found
            _note_failure(finished.key, batch)
            self._returned.extend(numbers)
            return
        self._unstarted.extendleft(reversed(numbers[len(batch.results) :]))
        del numbers[len(batch.results) :]
        self._job_seconds = max(batch.seconds / len(numbers), 1e-6)
        self.tally.computed |= batch.tally.computed
        self.tally.reused |= batch.tally.reused - self.tally.computed
        for bar in self.bars:
            self.tally.advance(bar, len(numbers))
        for number, result in zip(numbers, batch.results, strict=True):
            if isinstance(result, Failure):
                _note_failure(finished.key, result)
            self.on_end(number, result)

    def _advance(self, active: _Active, answers: list[Facts] | None) -> None:
        """Step a job on, until it ends or needs something that is not stored."""
        while True:
            try:
                active.requests = next(active.job) if answers is None else active.job.send(answers)
            except StopIteration as end:
                return self._end(active, end.value)
            except StorageError:
                raise
            except RunError as error:
                return self._end(active, failure_of(error))
            active.answers = {}
            for request in active.requests:
                self._request(active, request)
            if len(active.answers) < len(active.requests):
                return None
            answers = self._facts(active)

    def _request(self, active: _Active, request: Request[Any]) -> None:
        if request.key in self._waiting:
            self._waiting[request.key].append(active)
        elif (facts := self.products.finished(request.key)) is not None:
            if request.key not in self.tally.computed:
                self.tally.reused.add(request.key)
            self._note(active, request, facts)
        else:
            self._waiting[request.key] = [active]
            # Staying near its inputs pays only while the other workers have work too.
            near = active.worker if self._unstarted else None
            self.workers().submit(request.key, partial(perform, request), -active.number, near)
            self._remote = not isinstance(self.workers(), InProcess)

    def _note(self, active: _Active, request: Request[Any], answer: Facts | Failure) -> None:
        active.answers[request.key] = answer
        self._credit(active, request.bar, request.share)

    def _credit(self, active: _Active, bar: str, share: float) -> None:
        share = min(share, 1 - active.credit[bar])
        active.credit[bar] += share  # type: ignore[assignment]
        self.tally.advance(bar, share)

    @staticmethod
    def _facts(active: _Active) -> list[Facts]:
        answers = (active.answers[request.key] for request in active.requests)
        return [answer for answer in answers if not isinstance(answer, Failure)]

    def _receive(self, finished: Finished) -> None:
        answer = finished.answer
        if isinstance(answer, Failure):
            _note_failure(finished.key, answer)
        else:
            self.tally.computed.add(finished.key)
        for active in self._waiting.pop(finished.key):
            request = next(request for request in active.requests if request.key == finished.key)
            self._note(active, request, answer)
            if not request.task.shared:
                active.worker = finished.worker
            if len(active.answers) == len(active.requests):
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
        for bar in self.bars:
            self._credit(active, bar, 1)
        self.on_end(active.number, result)
