"""What an analysis is."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic

import pyarrow as pa

from massdist.analyses.results import Results, Scope
from massdist.analyses.setup import Setup
from massdist.engine.memory import Need
from massdist.engine.tasks import Job, R
from massdist.store.products import Products
from massdist.store.schema import Table

Row = dict[str, Any]
Piece = tuple[Table, Mapping[str, Any] | list[Row]]  # columns that broadcast, or rows
Choice = tuple[dict[str, Any], list[str]]  # values for a section's keys, and what to tell the user
BuiltTables = dict[Table, pa.Table]


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysis(Generic[R]):
    """One question that a run answers. Its result, `R`, is whatever its `job` returns."""

    name: str
    bar: str  # the progress bar that it fills
    section: str  # of the settings, on which its tables depend

    # What it does. By its scope, the job is given a `CaseResult`, a `PatchResult` or `Results`.
    scope: Scope = Scope.CASE
    job: Callable[[Any], Job[R]]
    needs: tuple["Analysis[Any]", ...] = ()  # which go first, where they are on

    # When it is on.
    enabled: Callable[[Setup], bool] = lambda setup: True
    for_unions: bool = False  # of redshift bins
    inspected: bool = False  # it needs only the gridded data, and `inspect` runs it too
    choose: Callable[[Sequence[Setup]], Choice] = lambda setups: ({}, [])  # what was left open

    # What one case of a patch costs, for the plan: the most tasks; the bytes that one needs, given
    # whether the data have holes; and roughly the seconds of one core.
    tasks: Callable[[Setup], int] = lambda setup: 1
    memory: Callable[[Setup, bool], float] = lambda setup, masked: 0.0
    seconds: Callable[[Setup], float] = lambda setup: 1.5e-6 * setup.pixels
    at_once: int = 1  # workers that one patch keeps busy
    survey_needs: Callable[[Sequence[Setup]], Iterable[Need]] = lambda setups: ()  # of memory

    # What it reports. In the case scope, `tables` is called for each case, and the `case` column
    # is filled in. Otherwise it is called once, with all cases, as `warnings` and `notes` are.
    tables: Callable[[Results], Iterable[Piece]] = lambda results: ()
    row: Callable[[R], Row] = lambda result: {}  # its columns of the `patches` table
    warnings: Callable[[Results], Iterable[str]] = lambda results: ()
    notes: Callable[[Results], Iterable[str]] = lambda results: ()  # of no fault
    # Its rows of the `calibration` table, from mocks and the tables made of them.
    coverage: Callable[[Products, Results, BuiltTables], Iterable[Row]] = lambda *given: ()

    def is_on(self, setup: Setup) -> bool:
        """Whether it is wanted for that case of that patch."""
        return (self.for_unions or not setup.case.is_union) and self.enabled(setup)
