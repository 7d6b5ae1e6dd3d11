"""The `locations` table's rows for one patch."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from massdist.analyses.base import Row
from massdist.analyses.detections.tables import peak_names
from massdist.analyses.detections.tasks import Peaks
from massdist.analyses.locations.tasks import SNAP_LENGTHS, Candidate, Located, UnionPeaks
from massdist.analyses.setup import Setup
from massdist.inference.arrays import Flags
from massdist.inference.filters import bootstrap
from massdist.inference.hpd.locations import contour_about
from massdist.inference.posterior.field_regions import CALIBRATED_SNR
from massdist.sky.grids import SkyGrid, sky_positions
from massdist.survey.patches import Point

STAND_IN_FEATURES = 4
LIKELY = 0.95  # a `field` peak this probable is called physical, by the usual convention


def wanted_peaks(features: object) -> int:
    return features if isinstance(features, int) else STAND_IN_FEATURES


def location_rows(
    setup: Setup, located: Located, peaks: Peaks | UnionPeaks, kept: Flags, least_snr: float
) -> Iterator[Row]:
    """`kept` says which of the patch's peaks were not given to a neighbour."""
    features, rows = setup.config.locations.features, []
    names = np.full(len(kept), None)  # a union's peaks are in no catalogue
    if isinstance(peaks, Peaks):
        names = peak_names(peaks, setup.config.peaks.acronym)
    named = dict(itertools.compress(zip(peaks.points, names, strict=True), kept))
    # Peaks are numbered on from any listed positions.
    number = 0 if isinstance(features, int) or setup.positions is None else len(features)
    for place, each in located.inside.items():
        own = [
            row | {"patch": setup.patch.index}
            for method in (_hpd_rows, _bootstrap_rows, _field_rows)
            for row in method(setup, located, place)
        ]
        if each.peak is None:
            rows += [row | _about_position(setup, row, each, named) for row in own]
        elif kept[each.peak] and (
            number < wanted_peaks(features) or peaks.snr[each.peak] >= least_snr
        ):
            keys = {"feature": number, "name": names[each.peak], "offset_p": None}
            rows, number = rows + [row | keys for row in own], number + 1
    return _placed(setup, rows)


def _about_position(setup: Setup, row: Row, asked: Candidate, named: dict[Point, str]) -> Row:
    """How far a row's centre is from the position that was asked about, and whose peak it is."""
    grid, centre = setup.patch.grid, row["points"][0]
    nearest = min(named, key=lambda point: math.dist(point, centre), default=None)
    near = nearest is not None and math.dist(nearest, centre) <= SNAP_LENGTHS * setup.smoothing
    pixel = grid.pixel_arcmin or 1.0
    if isinstance(grid, SkyGrid):
        pixel /= float(grid.stretch(*centre))
    # A vacuous region has no centre of its own.
    offset = None if row["label"] == "vacuous" else pixel * math.dist(centre, asked.point)
    name = named[nearest] if nearest and near else None
    return {"feature": asked.listed, "name": name, "offset_arcmin": offset}


def _hpd_rows(setup: Setup, located: Located, place: int) -> Iterator[Row]:
    config = setup.config
    for tested in located.examined.hpd[place : place + 1]:
        for level, margin in enumerate(tested.margins):
            points, label = [tested.position], "vacuous"
            if margin > 0:
                shifts = [s for batch in located.followed for s in batch.shifts[place][level]]
                points += contour_about(tested.position, shifts).tolist()
                label = "uncalibrated" if config.posterior.level == "sampled" else "conservative"
            yield {
                "method": "hpd",
                "confidence": config.peaks.confidence[level],
                "points": points,
                "physical": margin > 0,
                "margin": margin,
                "label": label,
            }


def _bootstrap_rows(setup: Setup, located: Located, place: int) -> Iterator[Row]:
    for found in located.examined.bootstrap[place : place + 1]:
        high = found.contours[0].size > 0 and found.significance >= bootstrap.CALIBRATED_SNR
        trusted = high and not found.blended
        for confidence, contour in zip(setup.config.peaks.confidence, found.contours, strict=True):
            yield {
                "method": "bootstrap",
                "confidence": confidence,
                "points": [found.position, *contour],
                "physical": high,
                "significance": found.significance,
                "blended": found.blended,
                "offset_p": found.offset_p,
                "label": "calibrated" if trusted else "uncalibrated" if contour.size else "vacuous",
            }


def _field_rows(setup: Setup, located: Located, place: int) -> Iterator[Row]:
    for found in located.regions[place : place + 1]:
        label = "calibrated"
        if not located.mixed:
            label = "unmixed"
        elif found.significance < CALIBRATED_SNR:
            label = "uncalibrated"
        elif found.split:
            label = "split"
        for confidence, contour in zip(setup.config.peaks.confidence, found.contours, strict=True):
            yield {
                "method": "field",
                "confidence": confidence,
                "points": [found.position, *contour],
                "physical": found.probability >= LIKELY,
                "probability": found.probability,
                "significance": found.significance,
                "offset_p": found.offset_p,
                "label": label,
            }


def _placed(setup: Setup, rows: list[Row]) -> Iterator[Row]:
    """Turn each row's `points`, its position and then its contour, into columns."""
    if not rows:
        return
    grid, pieces = setup.patch.grid, [row.pop("points") for row in rows]
    points = np.concatenate(pieces).astype(float)
    every = np.array([*points.T, *sky_positions(grid, points)])
    ends = np.cumsum([len(piece) for piece in pieces])
    names = ("row", "col", "ra", "dec") if grid.wcs else ("row", "col")
    for row, own in zip(rows, np.split(every, ends[:-1], axis=1), strict=True):
        for name, values in zip(names, own, strict=False):
            row |= {name: values[0], f"contour_{name}": values[1:]}
        yield row
