"""Each patch's most probable map, the MAP."""

from collections.abc import Iterator
from dataclasses import dataclass

from massdist.analyses.base import Analysis
from massdist.analyses.maps.restoring import FitKeys
from massdist.analyses.maps.tasks import SolvePatch, Solver
from massdist.analyses.results import CaseResult, Results
from massdist.analyses.setup import Setup
from massdist.engine.tasks import Job
from massdist.survey.cases import prior_kind

# Peak use for each pixel solved. `python -m benchmarks.pipeline plan` checks them.
CLOSED_FORM_BYTES, ITERATIVE_BYTES = 160, 470
INTERPOLATING_BYTES = 350  # of gridding a HEALPix map, while the last patch's MAP is still cached


@dataclass(frozen=True)
class MapResult:
    fit_keys: FitKeys
    converged: bool
    rms: float
    mu: float | None


def _job(patch: CaseResult) -> Job[MapResult]:
    setup, config, prior = patch.setup, patch.setup.config, patch.setup.config.prior
    solver = Solver(
        prior=prior_kind(config, setup.case),
        wavelet=prior.wavelet,
        levels=prior.levels,
        mu=prior.mu,
        spectrum=setup.spectrum,
        padding=setup.padding,
        reduced_shear=config.input.reduced_shear,
    )
    seed = setup.seed if setup.case.is_mock else None
    task = SolvePatch(setup.gridding.key, setup.patch.grid, setup.case, seed, solver)
    (facts,) = yield from patch.ask("maps", task, share=0.7)
    patch.publish("fit", task)
    fit_keys = FitKeys(task.grid_key, patch.key(task))
    return MapResult(fit_keys, facts.fit["converged"], facts.rms, facts.mu)


def _memory(setup: Setup, masked: bool) -> float:
    white = setup.case.snr_db is not None and not masked
    closed_form = white and prior_kind(setup.config, setup.case) == "paper"
    solving = CLOSED_FORM_BYTES if closed_form else ITERATIVE_BYTES
    return setup.pixels * max(solving, INTERPOLATING_BYTES if setup.interpolated_nside else 0)


def _warnings(results: Results) -> Iterator[str]:
    if stuck := sum(not each.converged for each in results.of(MAPS)):
        yield f"{stuck:,} of {results.total:,} maps did not converge: see `converged` in patches."


MAPS: Analysis[MapResult] = Analysis(
    name="maps",
    bar="maps",
    section="prior",
    job=_job,
    memory=_memory,
    warnings=_warnings,
    row=lambda result: {"converged": result.converged, "mu": result.mu},
)
