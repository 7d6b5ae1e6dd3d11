"""What the analyses will need, judged from the pixels alone."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from massdist.analyses import all_analyses
from massdist.analyses.base import Analysis
from massdist.analyses.setup import Setup
from massdist.engine.memory import PROCESS_BYTES

TASK_SECONDS = 0.01


def wanted(setup: Setup) -> list[Analysis[Any]]:
    """The analyses that are on for one case of a patch."""
    return [analysis for analysis in all_analyses() if analysis.is_on(setup)]


def unlike(setups: Iterable[Setup]) -> Iterable[Setup]:
    """One for each case and shape of grid, as the others cost the same."""
    return {(setup.case, setup.patch.grid.shape): setup for setup in setups}.values()


def largest_task(setups: Sequence[Setup], masked: bool) -> float:
    """The memory, in bytes, that a worker needs."""
    needs = (each.memory(setup, masked) for setup in unlike(setups) for each in wanted(setup))
    return PROCESS_BYTES + max(needs)


def core_seconds(setups: Sequence[Setup]) -> float:
    """Roughly, for all the patches."""
    alike = Counter((setup.case, setup.patch.grid.shape) for setup in setups)
    return sum(
        alike[setup.case, setup.patch.grid.shape]
        * (each.seconds(setup) + TASK_SECONDS * each.tasks(setup))
        for setup in unlike(setups)
        for each in wanted(setup)
    )
