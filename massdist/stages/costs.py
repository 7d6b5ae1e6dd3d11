"""What the analyses will need, judged from the pixels alone."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from massdist.analyses import all_analyses
from massdist.analyses.base import Analysis
from massdist.analyses.setup import Setup
from massdist.engine.memory import PROCESS_BYTES, Need
from massdist.sky.grids import FlatGrid

TASK_SECONDS = 0.01


def wanted(setup: Setup) -> list[Analysis[Any]]:
    """The analyses that are on for one case of a patch."""
    return [analysis for analysis in all_analyses() if analysis.is_on(setup)]


def unlike(setups: Iterable[Setup]) -> Iterable[Setup]:
    """One for each case and shape of grid, as the others cost the same."""
    return {(setup.case, setup.patch.grid.shape): setup for setup in setups}.values()


def largest_task(setups: Sequence[Setup], masked: bool) -> Need:
    """The memory that each worker needs."""
    size, (rows, cols) = max(
        (each.memory(setup, masked), setup.patch.grid.shape)
        for setup in unlike(setups)
        for each in wanted(setup)
    )
    return Need(
        size=PROCESS_BYTES + size,
        purpose=f"a patch of {rows} × {cols} pixels",
        way_out=_smaller_patches(setups[0]),
    )


def _smaller_patches(setup: Setup) -> str:
    """By the setting that has made them as large as they are."""
    asked = setup.config.patches
    if isinstance(setup.patch.grid, FlatGrid):
        return "Give a smaller map, or lower patches.padding"
    if asked.pixels:
        return "Lower patches.pixels"
    if asked.pixel_arcmin or not setup.config.peaks.smoothing_arcmin:
        return "Raise patches.nside or patches.pixel_arcmin"
    return "Raise patches.nside or peaks.smoothing_arcmin"


def memory_needs(setups: Sequence[Setup], masked: bool) -> list[Need]:
    """That of the largest patch, and those of any tasks that take the whole survey."""
    of_survey = (need for analysis in all_analyses() for need in analysis.survey_needs(setups))
    return [largest_task(setups, masked), *of_survey]


def core_seconds(setups: Sequence[Setup]) -> float:
    """Roughly, for all the patches."""
    alike = Counter((setup.case, setup.patch.grid.shape) for setup in setups)
    return sum(
        alike[setup.case, setup.patch.grid.shape]
        * (each.seconds(setup) + TASK_SECONDS * each.tasks(setup))
        for setup in unlike(setups)
        for each in wanted(setup)
    )
