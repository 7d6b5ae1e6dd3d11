"""The S/N map, its catalogue of peaks, their counts beside two nulls, and the verdict."""

from collections.abc import Iterator

import numpy as np

from massdist.analyses.base import Analysed, Analysis, Piece, Results
from massdist.analyses.detections.tables import Settled, detection_tables, levels_of, settled
from massdist.analyses.detections.tasks import Detections, DetectPeaks
from massdist.analyses.maps import MAPS
from massdist.engine.tasks import Job
from massdist.errors import RunError

NOISE_MISMATCH = 1.5
NULL_PIXELS, MOST_NULLS = 1_500_000, 100  # a single field has no neighbours to add to its nulls


def _job(patch: Analysed) -> Job[Detections]:
    setup, peaks = patch.setup, patch.setup.config.peaks
    enough = 0 if setup.patch.nside else min(NULL_PIXELS // setup.pixels, MOST_NULLS)
    task = DetectPeaks(
        patch[MAPS].solved, setup.patch, setup.galaxies, setup.seed, setup.smoothing,
        peaks.snr_floor, levels_of(setup), max(peaks.noise_maps, enough), peaks.filter,
    )  # fmt: skip
    patch.maps.append(patch.key(task))
    return (yield from patch.ask("maps", task, share=0.2))[0]


def kappa_thresholds(patch: Analysed) -> tuple[float, ...]:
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


def _tables(results: Results) -> Iterator[Piece]:
    return detection_tables(results, results.of(DETECTIONS), results.once(seams))


def _warnings(results: Results) -> Iterator[str]:
    observed = [patch for patch in results.patches if not patch.setup.case.is_mock]
    rows = [patch.grid.rows_inside for patch in observed]
    ratio = np.average([p[DETECTIONS].b_scatter for p in observed], weights=rows) if rows else 1
    if not 1 / NOISE_MISMATCH < ratio < NOISE_MISMATCH:
        yield (
            f"The B mode scatters {ratio:.2g} times as much as the noise allows for, so S/N values "
            "may be wrong by that factor. Check the noise or weights, the signs, and that the "
            "shear was not smoothed already."
        )


DETECTIONS: Analysis[Detections] = Analysis(
    "detections", "maps", "peaks", _job, needs=(MAPS,), tables=_tables, warnings=_warnings,
    seconds=lambda setup: 3e-7 * setup.pixels * setup.config.peaks.noise_maps,
    row=lambda result: {"noise": result.noise, "detections": result.peaks.snr.size},
)  # fmt: skip
