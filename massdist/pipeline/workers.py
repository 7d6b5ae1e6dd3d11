"""Performing a task, wherever that happens, and the simplest place: this process."""

import heapq
import itertools
import time
import traceback
from dataclasses import dataclass
from typing import Literal, Protocol

from massdist.errors import InputError, RunError, redact
from massdist.pipeline.model import Task
from massdist.pipeline.warm import ensure_compiled
from massdist.store.folder import StorageFullError
from massdist.store.maps import save_maps
from massdist.store.products import DamagedProductError, Facts, Products


@dataclass(frozen=True)
class Failure:
    """A `passing` one is worth another try, and a `fatal` one stops the whole run."""

    message: str
    kind: Literal["input", "passing", "fatal", "lasting"] = "lasting"
    details: str = ""


@dataclass(frozen=True)
class Finished:
    key: str
    answer: Facts | Failure
    worker: str | None = None


def failure_of(error: Exception) -> Failure:
    explained = isinstance(error, InputError | RunError)
    message = redact(str(error) if explained else f"{type(error).__name__}: {error}")
    details = redact("".join(traceback.format_exception(error)))
    if isinstance(error, StorageFullError):
        return Failure(message, "fatal", details)
    if isinstance(error, OSError | DamagedProductError):
        return Failure(message, "passing", details)
    return Failure(message, "input" if isinstance(error, InputError) else "lasting", details)


def perform(products: Products, task: Task) -> Facts | Failure:
    """Make and store a task's product. Doing so twice is harmless."""
    try:
        if task.kind != "read":
            ensure_compiled()
        started = time.perf_counter()
        outcome = task.function(products, *task.arguments)
        facts = outcome.facts | {"seconds": time.perf_counter() - started}
        if outcome.maps:
            return save_maps(products, task.key, facts, outcome.maps)
        return products.save(task.key, facts, needs=outcome.needs)
    except Exception as error:
        return failure_of(error)


class Workers(Protocol):
    @property
    def threads(self) -> int: ...

    def submit(self, task: Task, priority: int, near: str | None) -> None:
        """Higher priorities go first. `near` names a worker that has the task's MAP in memory."""

    def wait(self) -> Finished | None:
        """The next task to finish, or None if none does within a moment."""


class InProcess:
    threads = 1

    def __init__(self, products: Products) -> None:
        self._products, self._numbers = products, itertools.count()
        self._queue: list[tuple[int, int, Task]] = []

    def submit(self, task: Task, priority: int, near: str | None) -> None:
        heapq.heappush(self._queue, (-priority, next(self._numbers), task))

    def wait(self) -> Finished:
        task = heapq.heappop(self._queue)[2]
        return Finished(task.key, perform(self._products, task))
