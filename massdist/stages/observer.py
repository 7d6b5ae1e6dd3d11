"""How the terminal and Prefect follow a command."""

from collections.abc import Callable
from typing import TypeVar

from massdist.store.run import Run

T = TypeVar("T")


class Observer:
    """Watches a run. The terminal and Prefect each have one; this one does nothing."""

    def stage(self, name: str, work: Callable[[], T]) -> T:
        """Do one stage's work."""
        return work()

    def say(self, text: str) -> None:
        """What the run has chosen, or is waiting for."""

    def warn(self, text: str) -> None:
        """What is doubtful about a simulation. A run's own warnings are kept in its record."""

    def progress(self, stages: dict[str, tuple[float, int]]) -> None:
        """The jobs done and wanted, by stage."""

    def finished(self, run: Run, table: str, plot: bytes | None) -> None:
        """The tables are written. `table` is the one to show, and `plot` a PNG of the findings."""
