"""The completeness and the purity of the catalogue, on mocks whose halos are known."""

from collections.abc import Iterator

import numpy as np

from massdist.analyses.base import Analysis, Piece
from massdist.analyses.detections.analysis import DETECTIONS
from massdist.analyses.matches.pairing import match_radii
from massdist.analyses.results import CaseResult, Results
from massdist.analyses.selection.schema import HIGHER_CUTS, PURITY, SELECTION
from massdist.analyses.selection.tasks import MASS_EDGES, REDSHIFT_EDGES, Matched, MatchHalos
from massdist.analyses.setup import Setup
from massdist.engine.tasks import Job
from massdist.forward.stand_ins import StandInPatch
from massdist.inference.arrays import Floats

PURITY_SNR = (3.0, 3.5, 4.0, 4.5, 5.0, 6.0, 7.0)


def _has_halos(setup: Setup) -> bool:
    task = setup.gridding.task
    return isinstance(task, StandInPatch) and bool(task.sky.cosmology) and not setup.case.bins


def _levels(setup: Setup) -> tuple[float, ...]:
    floor = setup.config.peaks.snr_floor
    return floor, *(level for level in PURITY_SNR if level > floor)


def _job(patch: CaseResult) -> Job[Matched]:
    setup, peaks = patch.setup, patch[DETECTIONS].peaks
    errors = peaks.position_error.astype(float)
    errors = np.where(np.isnan(errors), np.inf, errors)
    task = MatchHalos(
        grid_key=setup.gridding.key,
        places=np.column_stack([peaks.row, peaks.col]),
        radii=match_radii(errors, setup.smoothing),
        snr=peaks.snr,
        levels=_levels(setup),
    )
    return (yield from patch.ask("maps", task, share=0.05))[0]


def _share(part: Floats, whole: Floats) -> tuple[Floats, Floats]:
    """With a binomial error that is not zero for none or for all."""
    likely = (part + 1) / (whole + 2)
    return part / whole, np.sqrt(likely * (1 - likely) / (whole + 3))


def _tables(results: Results) -> Iterator[Piece]:
    mocks, levels = results.of(SELECTION_FUNCTION), _levels(results.setup)
    total = {name: np.sum([vars(m)[name] for m in mocks], axis=0) for name in vars(mocks[0])}
    masses, depths = np.nonzero(total["halos"])
    halos, found = total["halos"][masses, depths], total["found"][:, masses, depths]
    completeness, error = _share(found[0], halos)
    cuts = [cut for cut in HIGHER_CUTS if cut in levels]
    selection = {
        "mass_low": MASS_EDGES[masses],
        "mass_high": MASS_EDGES[masses + 1],
        "z_low": REDSHIFT_EDGES[depths],
        "z_high": REDSHIFT_EDGES[depths + 1],
        "halos": halos.astype(int),
        "completeness": completeness,
        "completeness_error": error,
        **{f"completeness_snr{cut}": found[levels.index(cut)] / halos for cut in cuts},
        "completeness_by_chance": total["covered"] / len(mocks),
    }
    yield SELECTION, selection

    reached = total["peaks"] > 0
    peaks = total["peaks"][reached]
    purity, error = _share(total["pure"][reached], peaks)
    yield (
        PURITY,
        {
            "snr": np.array(levels)[reached],
            "peaks": peaks,
            "purity": purity,
            "purity_error": error,
            "purity_by_chance": total["pure_by_chance"][reached] / peaks,
        },
    )


SELECTION_FUNCTION: Analysis[Matched] = Analysis(
    name="selection",
    bar="maps",
    section="peaks",
    job=_job,
    needs=(DETECTIONS,),
    enabled=_has_halos,
    seconds=lambda setup: 0.0,
    tables=_tables,
)
