"""What the tables of counts share: the survey's sums, and their jackknife covariance."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from massdist.analyses.base import Piece, Row
from massdist.analyses.hpd_counts.schema import COUNT_COVARIANCE, PEAK_COUNTS, SURVEY_PEAK_COUNTS
from massdist.analyses.results import Results
from massdist.inference.arrays import Flags, Floats
from massdist.inference.hpd.count_bounds import PeakBounds
from massdist.likelihood.covariance import BLOCKS, jackknife_covariance

BOUND_COLUMNS = ("lower", "count", "upper", "lower_clipped", "upper_clipped", "confidence")


def blocks_of(countable: Flags, *, everywhere: bool = False) -> np.ndarray:
    """Each pixel's block, of equal area: strips of rows, each cut into columns. −1 if uncounted."""

    def parts(counts: np.ndarray) -> np.ndarray:
        before = np.cumsum(counts) - counts
        return np.minimum(BLOCKS * before // max(counts.sum(), 1), BLOCKS - 1)

    strip, blocks = parts(countable.sum(axis=1)), np.empty(countable.shape, np.int8)
    for each in range(BLOCKS):
        blocks[strip == each] = BLOCKS * each + parts(countable[strip == each].sum(axis=0))
    return blocks if everywhere else np.where(countable, blocks, np.int8(-1))


def _covariance(results: Results, counts: np.ndarray) -> Floats | None:
    """`counts` has a row for each patch; or, for a single field, for each of its equal blocks."""
    areas = np.array([patch.grid.counted_area for patch in results.patches])
    return jackknife_covariance(counts, areas if areas.size > 1 else np.ones(len(counts)))


def survey_columns(results: Results, counts: np.ndarray) -> Row:
    covariance = _covariance(results, counts)
    return {
        "patches": len(results.patches),
        "area_deg2": sum(patch.grid.area for patch in results.patches),
        "counted_deg2": np.sum([patch.grid.counted_area for patch in results.patches]),
        "jackknife_error": None if covariance is None else np.sqrt(np.diag(covariance)),
        "partial": results.partial,
    }


def covariance_pieces(
    results: Results, statistic: str, thresholds: tuple[float, ...], counts: np.ndarray
) -> Iterator[Piece]:
    if (covariance := _covariance(results, counts)) is not None:
        pairs = {"threshold": np.array(thresholds)[:, None], "other_threshold": thresholds}
        yield COUNT_COVARIANCE, {"statistic": statistic, "covariance": covariance, **pairs}


def band_pieces(
    results: Results,
    method: str,
    bands: list[tuple[PeakBounds, Any]],
    counted: list[Any],
    smoothing_arcmin: float = 0.0,
) -> Iterator[Piece]:
    """One method at one confidence. `bands` are the patches' bounds and labels, then the sum's.

    Each of `counted` has a patch's `thresholds` in κ and its `true_count`.
    """
    own: Row
    own, total = (
        {name: getattr(bounds, name) for name in BOUND_COLUMNS}
        | {"label": labels, "method": method, "smoothing_arcmin": smoothing_arcmin}
        | {"threshold": results.setup.config.peaks.thresholds}
        for bounds, labels in bands
    )
    if all(each.true_count is not None for each in counted):
        own["true_count"] = np.array([each.true_count for each in counted])
        total["true_count"] = own["true_count"].sum(axis=0)
    own["kappa_threshold"] = np.array([each.thresholds for each in counted])
    yield PEAK_COUNTS, own | {"patch": results.indices[:, None]}
    yield SURVEY_PEAK_COUNTS, total | survey_columns(results, own["count"])
