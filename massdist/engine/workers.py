"""Performing a task, wherever that happens, and the simplest place: this process."""

import heapq
import itertools
import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

from massdist.engine.memory import Need
from massdist.engine.tasks import Request
from massdist.errors import InputError, RunError, UnreachableError, out_of_memory, redact
from massdist.outages import OUTAGE_SECONDS, outlasting
from massdist.store.folder import StorageError
from massdist.store.maps import save_maps
from massdist.store.products import DamagedProductError, Facts, Products

Work = Callable[[Products], Any]  # which returns a `Failure` rather than raise


@dataclass(frozen=True)
class Failure:
    """A `passing` one is worth another try, and a `fatal` one stops the whole run."""

    message: str
    kind: Literal["input", "passing", "fatal", "lasting", "memory"] = "lasting"
    details: str = ""


@dataclass(frozen=True)
class Finished:
    key: str
    answer: Any
    worker: str | None = None


def failure_of(error: Exception) -> Failure:
    explained = isinstance(error, InputError | RunError)
    message = redact(str(error) if explained else f"{type(error).__name__}: {error}")
    details = redact("".join(traceback.format_exception(error)))
    if isinstance(error, MemoryError):
        return Failure(out_of_memory(error), "memory", details)
    if isinstance(error, StorageError):
        return Failure(message, "fatal", details)
    if isinstance(error, OSError | DamagedProductError):
        return Failure(message, "passing", details)
    return Failure(message, "input" if isinstance(error, InputError) else "lasting", details)


def perform(request: Request[Any], products: Products) -> Facts | Failure:
    """Make and store a task's product. Doing so twice is harmless."""
    try:
        request.task.prepare()
        started = time.perf_counter()
        outcome = outlasting(
            lambda: request.task.run(products),
            OUTAGE_SECONDS,
            lambda error: isinstance(error, UnreachableError),
        )
        facts = vars(outcome.result) | {"seconds": time.perf_counter() - started}
        if outcome.maps:
            return save_maps(products, request.key, facts, outcome.maps)
        return products.save(request.key, facts, needs=outcome.needs)
    except Exception as error:
        return failure_of(error)


class Workers(Protocol):
    @property
    def threads(self) -> int: ...

    def submit(self, key: str, work: Work, priority: int, near: str | None) -> None:
        """Higher priorities go first. `near` names a worker that has its inputs in memory."""

    def wait(self) -> Finished | None:
        """The next work to finish, or None if none does within a moment."""

    def check_memory(self, needs: Sequence[Need]) -> None:
        """Refuse tasks that need more bytes than a worker is allowed."""


class InProcess:
    threads = 1

    def __init__(self, products: Products) -> None:
        self._products, self._numbers = products, itertools.count()
        self._queue: list[tuple[int, int, str, Work]] = []

    def submit(self, key: str, work: Work, priority: int, near: str | None) -> None:
        heapq.heappush(self._queue, (-priority, next(self._numbers), key, work))

    def check_memory(self, needs: Sequence[Need]) -> None:
        """This process has the whole machine, which `local_workers` checks."""

    def wait(self) -> Finished:
        key, work = heapq.heappop(self._queue)[2:]
        return Finished(key, work(self._products))
