"""Each case's n(z). It was read with the data, so there is no task."""

from collections.abc import Iterator

from massdist.analyses.base import Analysis, Piece
from massdist.analyses.redshifts.schema import REDSHIFTS
from massdist.analyses.results import CaseResult, Results
from massdist.engine.tasks import Job


def _job(patch: CaseResult) -> Job[None]:
    yield from ()


def _tables(results: Results) -> Iterator[Piece]:
    sources, case = results.setup.sources, results.setup.case
    if sources and (own := sources.bins[case.bins[0]] if case.is_bin else sources.whole):
        yield REDSHIFTS, {"z": own.z, "density": own.density}


SOURCE_REDSHIFTS: Analysis[None] = Analysis(
    name="source redshifts",
    bar="maps",
    section="redshift",
    job=_job,
    enabled=lambda setup: setup.sources is not None,
    tasks=lambda setup: 0,
    seconds=lambda setup: 0.0,
    tables=_tables,
)
