"""Maps of the whole survey on the sphere, which hold the modes that patches lose."""

from collections.abc import Iterator, Sequence

import numpy as np

from massdist.analyses.base import Analysis, Choice
from massdist.analyses.results import CaseResult, Results, Scope
from massdist.analyses.setup import Setup
from massdist.analyses.sphere.tasks import BinOnSphere, SolveSphere
from massdist.engine.limits import GB
from massdist.engine.memory import PROCESS_BYTES, Need
from massdist.engine.tasks import Job
from massdist.errors import InputError
from massdist.sky import healpix
from massdist.sky.grids import enclosing_disc
from massdist.survey.gridding import GridPatch

USUAL_NSIDE, SMOOTHINGS_PER_PIXEL = 1024, 1.5  # the finest that is chosen unasked
# At the peak: for each pixel of the whole sky, and more for each in the survey's band of latitude.
SKY_BYTES, BAND_BYTES = 45, 110


def _input(setup: Setup) -> GridPatch | None:
    """None for a mock of a patch, or a flat map: neither has rows on the sky."""
    task = setup.gridding.task
    return (
        task
        if isinstance(task, GridPatch) and task.data.form != "flat" and not task.data.plane
        else None
    )


def _enabled(setup: Setup) -> bool:
    return bool(setup.config.sphere.nside and _input(setup))


def _needed_bytes(setups: Sequence[Setup], nside: int) -> float:
    discs = [enclosing_disc(setup.patch.grid) for setup in setups]
    middle = np.degrees(np.arcsin([centre[2] for centre, _ in discs]))
    radius = max(radius for _, radius in discs)
    band = np.ptp(
        np.sin(np.radians(np.clip([middle.min() - radius, middle.max() + radius], -90, 90)))
    )
    return 12 * nside**2 * (SKY_BYTES + BAND_BYTES * float(band) / 2)


def _survey_needs(setups: Sequence[Setup]) -> Iterator[Need]:
    if nside := setups[0].config.sphere.nside:
        yield Need(
            size=PROCESS_BYTES + _needed_bytes(setups, nside),
            purpose=f"a map on the sphere at nside {nside}",
            way_out=f"Set sphere.nside={nside // 2} (0 makes none)",
            alone=True,
        )


def _choose(setups: Sequence[Setup]) -> Choice:
    first, config = setups[0], setups[0].config
    task, nside = _input(first), config.sphere.nside
    if task is None or config.patches.layout == "inscribed":
        if nside:
            raise InputError(
                "maps on the sphere need a catalogue or a HEALPix map, in the `cover` layout. "
                "Remove sphere.nside"
            )
        return {"nside": 0}, []
    if nside is None:
        several = len({setup.patch.index for setup in setups}) > 1
        wanted = several and any(setup.case.snr_db is None for setup in setups)
        fitting = healpix.pixel_arcmin(1) / (SMOOTHINGS_PER_PIXEL * first.smoothing_arcmin)
        # Rotated pixels would leave gaps among others of their own size.
        own = task.data.nside and task.data.nside // (2 if task.data.frame else 1)
        natural = own or 2 ** max(int(np.log2(fitting)), 3)
        nside = min(natural, USUAL_NSIDE) if wanted and natural >= 8 else 0
    if task.data.nside and nside > task.data.nside:
        raise InputError(f"the input map has nside {task.data.nside}. Set sphere.nside to no more")
    if not nside:
        return {"nside": 0}, []
    needed = _needed_bytes(setups, nside)
    memory = f", which take about {needed / GB:.0f} GB of one worker" * (needed > GB)
    return {"nside": nside}, [f"Whole-survey maps at nside {nside}{memory}."]


def _binning_job(patch: CaseResult) -> Job[str | None]:
    gridded = _input(patch.setup)
    assert gridded is not None
    task = BinOnSphere(
        gridded.patch, gridded.data, gridded.mask, patch.setup.config.sphere.nside or 0
    )
    (binned,) = yield from patch.ask("maps", task, share=0)
    return patch.key(task) if binned.pixels else None


BINNED: Analysis[str | None] = Analysis(
    name="binning on the sphere",
    bar="maps",
    section="sphere",
    job=_binning_job,
    enabled=_enabled,
    choose=_choose,
)


def _solving_job(survey: Results) -> Job[list[str]]:
    """Returns the names of the cases whose Wiener map did not converge."""
    by_case, unconverged = survey.by_case(), []
    for case, patches in by_case.items():  # in turn, as each may take most of a machine's memory
        setup, gridded = patches[0].setup, _input(patches[0].setup)
        assert gridded is not None
        task = SolveSphere(
            keys=tuple(filter(None, (patch[BINNED] for patch in patches))),
            nside=setup.config.sphere.nside or 0,
            form=gridded.data.form,
            has_noise=gridded.data.has_noise,
            case=case,
            seed=setup.config.mock.seed,
            spectrum=setup.spectrum,
        )
        (solution,) = yield from survey.ask("sphere", task, share=1 / len(by_case))
        survey.publish(case, "sphere", task)
        if not solution.converged:
            unconverged.append(case.name)
    return unconverged


def _warnings(results: Results) -> Iterator[str]:
    for name in results.of(SPHERE)[0]:
        yield f"The Wiener map of {name} on the sphere did not converge. Use `kappa_ks`."


SPHERE: Analysis[list[str]] = Analysis(
    name="maps on the sphere",
    bar="sphere",
    section="sphere",
    scope=Scope.SURVEY,
    job=_solving_job,
    needs=(BINNED,),
    enabled=_enabled,
    tasks=lambda setup: 0,  # one for each case, which is few beside the patches'
    seconds=lambda setup: 0.0,
    survey_needs=_survey_needs,
    warnings=_warnings,
)
