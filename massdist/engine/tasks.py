"""Tasks, which make stored products, and jobs, which ask for tasks. Maps never travel."""

from collections.abc import Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Annotated, Any, ClassVar, Generic, TypeVar, get_args, get_type_hints

import numpy as np
from pydantic import PlainValidator, TypeAdapter

from massdist.store.keys import product_key
from massdist.store.products import Facts, Products

R = TypeVar("R")
Array = Annotated[np.ndarray, PlainValidator(np.array)]  # for the fields of a result


@dataclass(frozen=True)
class Outcome(Generic[R]):
    """What a task made. It stays valid for as long as the products that it `needs` do."""

    result: R
    maps: dict[str, np.ndarray] = field(default_factory=dict)
    needs: Sequence[str] = ()


class Task(Generic[R]):
    """A frozen data class whose fields are its arguments, and whose result `R` is another."""

    kind: ClassVar[str]  # the folder of its products
    version: ClassVar[int]  # raise it when the results change, and they are made afresh
    shared: ClassVar[bool] = False  # by several jobs, which should spread out from its worker

    def prepare(self) -> None:
        """Whatever must come first, but is not part of the task's time."""

    def run(self, products: Products) -> Outcome[R]:
        raise NotImplementedError

    def key(self, label: str) -> str:
        """A hash of the values of all the arguments, so that none can be forgotten."""
        return product_key(self.kind, label, self.version, self)

    @classmethod
    def result(cls, facts: Facts) -> R:
        """From what was stored."""
        return _reader(cls.run).validate_python(facts)


@cache
def _reader(run: Any) -> TypeAdapter[Any]:
    return TypeAdapter(get_args(get_type_hints(run)["return"])[0])


@dataclass(frozen=True)
class Request(Generic[R]):
    """A task to be stored under `key`. It fills `share` of its job's progress `bar`."""

    task: Task[R]
    key: str
    bar: str
    share: float = 1.0


# A job yields the tasks that it needs next, is sent what they stored, and returns its result.
Job = Generator[list[Request[Any]], list[Facts], R]


def only(request: Request[R]) -> Job[R]:
    return request.task.result((yield [request])[0])


def together(jobs: Sequence[Job[Any]]) -> Job[None]:
    """Take jobs a round at a time, side by side."""
    answers: dict[Job[Any], Any] = dict.fromkeys(jobs)
    while True:
        rounds = {}
        for job, answer in answers.items():
            with suppress(StopIteration):
                rounds[job] = job.send(answer)
        if not rounds:
            return
        facts = iter((yield [request for own in rounds.values() for request in own]))
        answers = {job: [next(facts) for _ in own] for job, own in rounds.items()}
