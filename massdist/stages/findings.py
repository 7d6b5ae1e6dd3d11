"""What a run says, and warns of, once its patches have been analysed."""

from collections.abc import Iterator

from massdist.errors import InputError
from massdist.inference.filters.signs import Signs
from massdist.stages.outcomes import Outcomes
from massdist.stages.read import Layers
from massdist.survey.layers import Layer
from massdist.survey.warnings import grid_warnings, removal_notes, sparse_bin_warning


def run_notes(outcomes: Outcomes, layers: Layers, masked_rows: int) -> Iterator[str]:
    """Raises `InputError` if no patch had enough data to be mapped."""
    if grids := outcomes.grids:
        yield from removal_notes(grids, layers.data, layers.mask, masked_rows)
    if not outcomes.failures and all(each.grid.empty for each in outcomes.finished):
        raise InputError(
            "no patch holds enough data for a map: 30 galaxies, or 3 × 3 observed pixels. "
            "Check input.mask and input.select, or choose larger patches and pixels"
        )
    for analysis, results in outcomes.by_analysis():
        yield from analysis.notes(results)


def run_warnings(outcomes: Outcomes, signs: Signs, mask: Layer | None) -> Iterator[str]:
    """Of failures, of the input, and then of each analysis."""
    total = len(outcomes.cases)
    if failed := total - len(outcomes.finished):
        yield f"{failed:,} of {total:,} maps failed, so the survey tables are partial."
    for name, failure in outcomes.survey_failures.items():
        yield f"The whole survey's {name} failed: {failure.message}"
    yield from grid_warnings(outcomes.grids, signs, mask)
    yield from _sparse_bin_warnings(outcomes)
    for analysis, results in outcomes.by_analysis():
        yield from analysis.warnings(results)


def _sparse_bin_warnings(outcomes: Outcomes) -> Iterator[str]:
    area = sum(grid.area for grid in outcomes.grids)
    for case, own in outcomes.by_case().items():
        if case.is_bin and (finished := own.finished):
            rows = sum(each.grid.rows for each in finished)
            yield from sparse_bin_warning(case.name, rows, area, finished[0].setup.smoothing_arcmin)
