"""The third stage: every analysis of every patch, each as soon as those that it needs are done."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from massdist.analyses import ANALYSES
from massdist.analyses.base import Analysed, Analysis, Results, Row, Setup
from massdist.engine.memory import PROCESS_BYTES
from massdist.engine.tasks import Job, together
from massdist.engine.workers import Failure
from massdist.sky.grids import sky_positions
from massdist.stages.session import Session
from massdist.survey.cases import prior_kind

Ending = Analysed | Failure
TASK_SECONDS = 0.01


def wanted(setup: Setup) -> list[Analysis[Any]]:
    union = len(setup.case.bins) > 1
    return [
        analysis
        for analysis in ANALYSES
        if (analysis.for_unions or not union) and analysis.tasks(setup)
    ]


def _unlike(setups: Iterable[Setup]) -> Iterable[Setup]:
    return {(setup.case, setup.patch.grid.shape): setup for setup in setups}.values()


def largest_task(setups: Sequence[Setup], masked: bool) -> float:
    """The memory, in bytes, that a worker needs."""
    return PROCESS_BYTES + max(a.memory(s, masked) for s in _unlike(setups) for a in wanted(s))


def core_seconds(setups: Sequence[Setup]) -> float:
    """Roughly, from the pixels alone."""
    alike = Counter((setup.case, setup.patch.grid.shape) for setup in setups)
    return sum(
        alike[s.case, s.patch.grid.shape] * (a.seconds(s) + TASK_SECONDS * a.tasks(s))
        for s in _unlike(setups)
        for a in wanted(s)
    )


def _recorded(patch: Analysed, analysis: Analysis[Any]) -> Job[None]:
    patch.results[analysis.name] = yield from analysis.job(patch)


def analyse(setup: Setup, *, inspecting: bool = False) -> Job[Analysed]:
    (facts,) = yield [setup.gridding]
    grid = setup.gridding.task.result(facts)
    patch = Analysed(setup, grid, facts["seconds"], [setup.gridding.key])
    waiting = [] if grid.empty else [a for a in wanted(setup) if a.inspected or not inspecting]
    while waiting:
        ready = [each for each in waiting if not any(need in waiting for need in each.needs)]
        yield from together([_recorded(patch, analysis) for analysis in ready])
        waiting = [each for each in waiting if each not in patch]
    return patch


def analyse_all(
    session: Session,
    setups: Sequence[Setup],
    on_end: Callable[[int, Ending], None] = lambda number, ending: None,
) -> list[Ending]:
    bars = dict.fromkeys(each.bar for setup in _unlike(setups) for each in wanted(setup))
    starts, patches = [partial(analyse, setup) for setup in setups], {s.patch.index for s in setups}
    return session.drive(starts, list(bars), on_end, group=len(setups) // len(patches))


def by_analysis(endings: Sequence[Ending]) -> Iterator[tuple[Analysis[Any], Results]]:
    """Each analysis, with the patches that have its result."""
    partial = any(isinstance(end, Failure) for end in endings)
    known: dict[Any, Any] = {}
    for analysis in ANALYSES:
        if patches := [end for end in endings if isinstance(end, Analysed) and analysis in end]:
            yield analysis, Results(patches, len(endings), partial, known)


def by_case(setups: Sequence[Setup], endings: Sequence[Ending]) -> dict[str, list[Ending]]:
    grouped: dict[str, list[Ending]] = {}
    for setup, ending in zip(setups, endings, strict=True):
        grouped.setdefault(setup.case.name, []).append(ending)
    return grouped


def analyse_whole(
    session: Session, setups: Sequence[Setup], endings: Sequence[Ending]
) -> list[Failure]:
    """What needs all of a case's patches at once. Returns what failed."""
    jobs = [
        (case, analysis.name, partial(analysis.whole, results))
        for case, own in by_case(setups, endings).items()
        for analysis, results in by_analysis(own)
        if analysis.whole
    ]
    failures = []
    for case, bar, start in jobs:  # one at a time, as each may take most of a machine's memory
        (made,) = session.drive([start], [bar])
        if isinstance(made, Failure):
            failures.append(made)
            session.warn(f"The whole-survey maps of {case} failed: {made.message}")
        else:
            session.manifest.sky_maps[case] = made.key
            session.warn(*made.warnings)
    return failures


def patch_row(setup: Setup, ending: Ending | None) -> Row:
    """A job's row of the `patches` table, with the keys of its maps. NaN becomes null."""
    grid = setup.patch.grid
    ra, dec = sky_positions(grid, (np.array(grid.shape) - 1) / 2)
    row: Row = {
        "patch": setup.patch.index, "case": setup.case.name, "status": "pending",
        "ra": ra.item(), "dec": dec.item(), "pixel_arcmin": grid.pixel_arcmin,
        "smoothing_arcmin": setup.smoothing_arcmin, "prior": prior_kind(setup.config, setup.case),
    }  # fmt: skip
    if isinstance(ending, Failure):
        row |= {"status": "failed", "error": ending.message}
    elif ending:
        row |= {"area_deg2": ending.grid.area, "counted_deg2": ending.grid.counted_area}
        row |= {"status": "empty"} if ending.grid.empty else {"status": "done", "maps": ending.maps}
        row["seconds"] = ending.seconds
        for analysis in ANALYSES:
            row |= analysis.row(ending[analysis]) if analysis in ending else {}
    return {name: None if value != value else value for name, value in row.items()}
