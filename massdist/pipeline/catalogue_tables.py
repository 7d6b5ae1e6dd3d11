"""The tables of peaks and locations, with each peak on a boundary given to one patch."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from massdist.inference.arrays import Flags
from massdist.inference.locations import contour_about
from massdist.pipeline.detect import match_radius
from massdist.pipeline.jobs import Result
from massdist.sky import healpix
from massdist.sky.grids import sky_positions

Row = dict[str, Any]
PEAK_COLUMNS = ("snr", "ra", "dec", "row", "col", "kappa")


def _joined(results: list[Result], name: str) -> np.ndarray:
    return np.concatenate([result.peaks[name] for result in results])


def _patch_of_each_peak(results: list[Result]) -> np.ndarray:
    sizes = [result.peaks["snr"].size for result in results]
    return np.repeat([result.setup.patch.index for result in results], sizes)


def settle_borders(results: list[Result]) -> Flags:
    """Which of all the patches' peaks to keep.

    Two patches see a peak on their boundary at slightly different places, so both may claim it,
    or neither. Such sightings are matched, and one is kept: an owner's, and then the highest.
    """
    owned, setup = _joined(results, "owned").astype(bool), results[0].setup
    border, kept = np.flatnonzero(_joined(results, "border")), owned.copy()
    if not border.size or setup.patch.nside is None:
        return kept
    patch = _patch_of_each_peak(results)[border]
    vectors = healpix.unit_vectors(*(_joined(results, name)[border] for name in ("ra", "dec")))
    home = healpix.pixel_of(setup.patch.nside, vectors)
    radius = math.radians(match_radius(setup.smoothing) * (setup.patch.grid.pixel_arcmin or 0) / 60)
    neighbours = KDTree(vectors).query_ball_point(vectors, radius)
    settled = np.zeros(border.size, bool)
    for one in np.lexsort((patch, -_joined(results, "snr")[border], ~owned[border])).tolist():
        if settled[one]:
            continue
        nearest_last = sorted(neighbours[one], key=lambda other: vectors[other] @ vectors[one])
        group = {patch[other]: other for other in nearest_last if not settled[other]}
        members = list((group | {patch[one]: one}).values())
        settled[members], kept[border[members]] = True, False
        kept[border[one]] = home[one] in group
    return kept


def peak_columns(results: list[Result], kept: Flags) -> dict[str, Any]:
    columns = {name: _joined(results, name)[kept] for name in PEAK_COLUMNS}
    case = np.full(kept.sum(), results[0].setup.case.name)
    return columns | {"patch": _patch_of_each_peak(results)[kept], "case": case}


def location_rows(results: list[Result], kept: Flags) -> Iterator[Row]:
    ends = np.cumsum([result.peaks["snr"].size for result in results])
    for result, own_kept in zip(results, np.split(kept, ends[:-1]), strict=True):
        setup, numbers = result.setup, {place: result.candidates[place] for place in result.located}
        if isinstance(wanted := setup.config.locations.features, int):
            surviving = [place for place, peak in numbers.items() if own_kept[peak]]
            numbers = {place: number for number, place in enumerate(surviving[:wanted])}
        rows = [
            row | {"patch": setup.patch.index, "case": setup.case.name, "feature": number}
            for place, number in numbers.items()
            for row in (*_hpd_rows(result, place), *_bootstrap_rows(result, place))
        ]
        yield from _placed(result, rows)


def _hpd_rows(result: Result, place: int) -> Iterator[Row]:
    config = result.setup.config
    for entry in result.features.get("hpd", [])[place : place + 1]:
        for level, margin in enumerate(entry["margins"]):
            points, label = [entry["position"]], "vacuous"
            if margin > 0:
                shifts = [shift for batch in result.shifts for shift in batch[place][level]]
                points += contour_about(entry["position"], shifts).tolist()
                label = "uncalibrated" if config.posterior.level == "sampled" else "conservative"
            yield {
                "method": "hpd", "confidence": config.peaks.confidence[level], "points": points,
                "physical": margin > 0, "margin": margin, "label": label,
            }  # fmt: skip


def _bootstrap_rows(result: Result, place: int) -> Iterator[Row]:
    confidences = result.setup.config.peaks.confidence
    for entry in result.features.get("bootstrap", [])[place : place + 1]:
        trusted = entry["calibrated"] and not entry["blended"]  # a blend's region is too small
        for confidence, contour in zip(confidences, entry["contours"], strict=True):
            yield {
                "method": "bootstrap", "confidence": confidence,
                "points": [entry["position"], *contour], "physical": entry["calibrated"],
                "significance": entry["significance"], "blended": entry["blended"],
                "label": "calibrated" if trusted else "uncalibrated" if contour else "vacuous",
            }  # fmt: skip


def _placed(result: Result, rows: list[Row]) -> Iterator[Row]:
    """Turn each row's `points`, its position and then its contour, into columns."""
    if not rows:
        return
    grid, pieces = result.setup.patch.grid, [row.pop("points") for row in rows]
    points = np.concatenate(pieces).astype(float)
    every = np.array([*points.T, *sky_positions(grid, points)])
    ends = np.cumsum([len(piece) for piece in pieces])
    names = ("row", "col", "ra", "dec") if grid.wcs else ("row", "col")
    for row, own in zip(rows, np.split(every, ends[:-1], axis=1), strict=True):
        for name, values in zip(names, own, strict=False):
            row |= {name: values[0], f"contour_{name}": values[1:]}
        yield row
