"""The S/N map, its catalogue of peaks, and their counts beside two nulls."""

from collections.abc import Iterator

import numpy as np

from massdist.analyses.base import Analysis, Piece, Row
from massdist.analyses.detections.tables import (
    Settled,
    detection_tables,
    levels_of,
    settled,
    summary_columns,
)
from massdist.analyses.detections.tasks import Detections, DetectPeaks
from massdist.analyses.maps.analysis import MAPS
from massdist.analyses.results import CaseResult, Results
from massdist.engine.tasks import Job
from massdist.errors import RunError

# A peak's smoothed κ, above which reduced shear gets a note, and then a warning. For NFW halos it
# has by then raised that κ by about 7% and 15%. Only peaks that noise cannot make are looked at.
NOTED_KAPPA, WARNED_KAPPA, SURE_SNR = 0.15, 1 / 3, 5.0
NULL_PIXELS, MOST_NULLS = 1_500_000, 100  # a single field has no neighbours to add to its nulls


def _job(patch: CaseResult) -> Job[Detections]:
    setup, peaks = patch.setup, patch.setup.config.peaks
    # The patches of one run must have equally many nulls, and those of `calibrate` differ in size.
    alone = setup.is_real and not setup.patch.nside
    enough = min(NULL_PIXELS // setup.pixels, MOST_NULLS) if alone else 0
    task = DetectPeaks(
        fit_keys=patch[MAPS].fit_keys,
        patch=setup.patch,
        galaxies=setup.galaxies,
        seed=setup.seed,
        smoothing=setup.smoothing,
        floor=peaks.snr_floor,
        levels=levels_of(setup),
        nulls=max(peaks.noise_maps, enough),
        filter=peaks.filter,
        reduced_shear=setup.config.input.reduced_shear,
    )
    patch.publish("detections", task)
    return (yield from patch.ask("maps", task, share=0.2))[0]


def kappa_thresholds(patch: CaseResult) -> tuple[float, ...]:
    """`peaks.thresholds`, whose unit may be the MAP's rms or the S/N map's noise."""
    peaks, noise = patch.setup.config.peaks, patch[DETECTIONS].noise
    unit = {"sigma": patch[MAPS].rms, "kappa": 1.0, "noise": noise}[peaks.unit]
    if unit <= 1e-9 * noise:
        raise RunError(
            "the MAP is empty, so it has no rms to measure thresholds in. "
            "Set peaks.unit=noise, or choose a weaker prior"
        )
    return tuple(unit * threshold for threshold in peaks.thresholds)


def seams(results: Results) -> Settled:
    return settled(results, results.of(DETECTIONS))


def signal_summary(results: Results) -> Row:
    return summary_columns(results, results.of(DETECTIONS), results.once(seams))


def _tables(results: Results) -> Iterator[Piece]:
    return detection_tables(results, results.of(DETECTIONS), results.once(seams))


def _reduced_shear_advice(results: Results, low: float, high: float) -> Iterator[str]:
    if results.setup.case.is_mock or results.setup.config.input.reduced_shear:
        return
    whole = [each[DETECTIONS].peaks for each in results.patches if not each.setup.case.bins]
    # Only where noise could not have made it so high.
    sure = [each.kappa_smooth[each.kappa_smooth > SURE_SNR * each.kappa_error] for each in whole]
    if low < (highest := np.concatenate([[0], *sure]).max()) <= high:
        yield (
            f"The smoothed κ reaches {highest:.2f}. Galaxies measure the reduced shear, γ/(1 − κ), "
            "so such peaks come out too high. Unless these data are a simulation's plain shear, "
            "--set input.reduced_shear=true"
        )


DETECTIONS: Analysis[Detections] = Analysis(
    name="detections",
    bar="maps",
    section="peaks",
    job=_job,
    needs=(MAPS,),
    tables=_tables,
    notes=lambda results: _reduced_shear_advice(results, NOTED_KAPPA, WARNED_KAPPA),
    warnings=lambda results: _reduced_shear_advice(results, WARNED_KAPPA, np.inf),
    seconds=lambda setup: 3e-7 * setup.pixels * setup.config.peaks.noise_maps,
    row=lambda result: {"noise": result.noise, "detections": result.peaks.snr.size},
)
