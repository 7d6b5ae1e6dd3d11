"""How each patch's analyses ended, and the ways in which the later stages look at that."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from massdist.analyses import all_analyses
from massdist.analyses.base import Analysis, Row
from massdist.analyses.results import CaseResult, Results
from massdist.analyses.setup import Setup
from massdist.engine.workers import Failure
from massdist.sky.grids import sky_positions
from massdist.store.cases import Case
from massdist.survey.cases import prior_kind
from massdist.survey.gridding import GridFacts

CaseOutcome = CaseResult | Failure


@dataclass(frozen=True)
class Outcomes:
    """`cases` has one for each of the `setups`. The rest is of the whole survey's analyses."""

    setups: list[Setup]
    cases: list[CaseOutcome]
    survey_products: dict[str, dict[str, str]] = field(default_factory=dict)
    survey_failures: dict[str, Failure] = field(default_factory=dict)  # by the analysis's name

    @property
    def finished(self) -> list[CaseResult]:
        """Those that did not fail, though they may be empty."""
        return [each for each in self.cases if isinstance(each, CaseResult)]

    @property
    def failures(self) -> list[Failure]:
        """Those of the patches, and then those of the survey."""
        of_patches = [each for each in self.cases if isinstance(each, Failure)]
        return [*of_patches, *self.survey_failures.values()]

    @property
    def grids(self) -> list[GridFacts]:
        """Each once, as cases may share one; and of all the galaxies, not of a bin."""
        whole = (each for each in self.finished if not each.setup.case.bins)
        return list({each.products["grid"]: each.grid for each in whole}.values())

    def by_case(self) -> dict[Case, "Outcomes"]:
        """Each case's own."""
        grouped: dict[Case, Outcomes] = {}
        for setup, outcome in zip(self.setups, self.cases, strict=True):
            own = grouped.setdefault(setup.case, Outcomes([], []))
            own.setups.append(setup)
            own.cases.append(outcome)
        return grouped

    def by_analysis(self) -> Iterator[tuple[Analysis[Any], Results]]:
        """Each analysis, with the patches that have its result."""
        finished, total = self.finished, len(self.cases)
        derived: dict[Any, Any] = {}
        for analysis in all_analyses():
            if patches := [each for each in finished if analysis in each]:
                yield analysis, Results(patches, total, len(finished) < total, derived=derived)


def patch_row(setup: Setup, outcome: CaseOutcome | None) -> Row:
    """A job's row of the `patches` table, with the keys of its maps. NaN becomes null."""
    grid = setup.patch.grid
    ra, dec = sky_positions(grid, (np.array(grid.shape) - 1) / 2)
    row: Row = {
        "patch": setup.patch.index,
        "case": setup.case.name,
        "status": "pending",
        "ra": ra.item(),
        "dec": dec.item(),
        "pixel_arcmin": grid.pixel_arcmin,
        "smoothing_arcmin": setup.smoothing_arcmin,
        "prior": prior_kind(setup.config, setup.case),
    }
    if isinstance(outcome, Failure):
        row |= {"status": "failed", "error": outcome.message}
    elif outcome:
        row |= _finished_columns(outcome)
    return {name: None if value != value else value for name, value in row.items()}


def _finished_columns(result: CaseResult) -> Row:
    grid = result.grid
    row: Row = {
        "area_deg2": grid.area,
        "counted_deg2": grid.counted_area,
        "seconds": result.seconds,
    }
    if grid.empty:
        return row | {"status": "empty"}
    for analysis in all_analyses():
        if analysis in result:
            row |= analysis.row(result[analysis])
    return row | {"status": "done", "products": result.products}
