"""The checks of the data, and the verdict that rests on them.

`SHAPE_CHECKS` need no MAP, so `inspect` makes them too. `VERDICT` adds those of the B mode.
"""

import math
from collections.abc import Iterator

from massdist.analyses.base import Analysis, Piece, Row
from massdist.analyses.checks.rows import has_psf, residual_checks, row_of, shape_checks
from massdist.analyses.checks.schema import CHECKS, SUMMARY
from massdist.analyses.checks.tasks import CheckResidual, CheckShapes, ShapeSums
from massdist.analyses.detections.analysis import signal_summary
from massdist.analyses.maps.analysis import MAPS
from massdist.analyses.results import CaseResult, Results
from massdist.analyses.setup import Setup
from massdist.engine.tasks import Job
from massdist.inference.checks.residual import ResidualSums
from massdist.inference.filters.significance import DETECTED_SIGMA

# The B mode's scatter may differ from the stated noise by this factor. It is a judgement.
NOISE_MISMATCH = 1.5


def _shapes_job(patch: CaseResult) -> Job[ShapeSums]:
    setup = patch.setup
    task = CheckShapes(
        grid_key=setup.gridding.key,
        grid=setup.patch.grid,
        galaxies=setup.galaxies,
        smoothing=setup.smoothing,
        padding=setup.padding,
        psf=has_psf(setup),
        columns=len(setup.config.checks.columns),
        maps=setup.checked_maps,
    )
    return (yield from patch.ask("maps", task, share=0))[0]


def _shape_rows(results: Results) -> list[Row]:
    if SHAPE_CHECKS not in results.patches[0]:
        return []
    found = shape_checks(results.setup, results.of(SHAPE_CHECKS))
    return [row_of(check, results.setup) for check in found]


def _unchecked(results: Results) -> Iterator[str]:
    """Of what was asked for, and could not be done."""
    setup, settings = results.setup, results.setup.config.checks
    whole = [each[SHAPE_CHECKS] for each in results.patches if each.setup.case == setup.case]
    made = {check.name for check in shape_checks(setup, whole)}
    asked = {"psf_leakage": "The PSF's shape"} if has_psf(setup) else {}
    asked |= {f"shapes_with_{name}": f'The column "{name}"' for name in settings.columns}
    asked |= {f"shapes_with_{name}_map": f'The map "{name}"' for name in settings.maps}
    for check, words in asked.items():
        if check not in made:
            yield f"{words} is missing or constant where there are data, so it was not checked."


SHAPE_CHECKS: Analysis[ShapeSums] = Analysis(
    name="shape checks",
    bar="maps",
    section="checks",
    job=_shapes_job,
    enabled=lambda setup: setup.is_real and not setup.case.is_mock,
    seconds=lambda setup: 2e-7 * setup.pixels,
    inspected=True,
    tables=lambda results: [(CHECKS, results.once(_shape_rows))],
    warnings=_unchecked,
)


def _residual_job(patch: CaseResult) -> Job[ResidualSums]:
    setup = patch.setup
    task = CheckResidual(
        fit_keys=patch[MAPS].fit_keys,
        grid=setup.patch.grid,
        smoothing=setup.smoothing,
        maps=setup.checked_maps,
        seed=setup.seed,
        galaxies=patch.grid.rows_inside if setup.galaxies and not setup.case.is_mock else 0,
    )
    return (yield from patch.ask("maps", task, share=0))[0]


def _residual_rows(setup: Setup, patches: list[ResidualSums]) -> list[Row]:
    return [row_of(check, setup) for check in residual_checks(setup, patches)]


def _verdict_tables(results: Results) -> Iterator[Piece]:
    rows, summary = _residual_rows(results.setup, results.of(VERDICT)), signal_summary(results)
    yield CHECKS, rows
    if not all(row["passed"] for row in rows + results.once(_shape_rows)):
        verdict = "suspect"
    elif summary["detection_sigma"] >= DETECTED_SIGMA:
        verdict = "detected"
    else:
        verdict = "consistent with noise"
    b_mode = {"b_mode_p": rows[0]["p_value"], "b_variance": rows[0]["value"]}
    yield SUMMARY, summary | b_mode | {"verdict": verdict}


def _noise_warning(results: Results) -> Iterator[str]:
    if results.setup.case.is_mock:
        return
    whole = [each[VERDICT] for each in results.patches if each.setup.case == results.setup.case]
    b_mode = _residual_rows(results.setup, whole)[0]
    ratio = math.sqrt(b_mode["value"])
    # Only beyond chance, so that this never contradicts the verdict.
    excess = ratio > NOISE_MISMATCH and not b_mode["passed"]
    shortfall = ratio < 1 / NOISE_MISMATCH and 1 - b_mode["value"] > 3 * b_mode["error"]
    if excess or shortfall:
        yield (
            f"The B mode scatters {ratio:.2g} times as much as the noise allows for, so S/N values "
            "may be wrong by that factor. Check the noise or weights, the signs, and that the "
            "shear was not smoothed already."
        )


VERDICT: Analysis[ResidualSums] = Analysis(
    name="verdict",
    bar="maps",
    section="checks",
    job=_residual_job,
    needs=(MAPS,),
    enabled=lambda setup: setup.is_real,
    seconds=lambda setup: 1e-6 * setup.pixels,
    tables=_verdict_tables,
    warnings=_noise_warning,
)
