"""How often each method's intervals and regions held the truth, in a set of mocks."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from massdist.inference import fourier
from massdist.inference.arrays import Floats
from massdist.inference.bootstrap import summit
from massdist.pipeline.jobs import Setup
from massdist.store.maps import load_maps
from massdist.store.products import Products

Row = dict[str, Any]
GROUPS = ["case", "method", "confidence"]
LEAST_TRIALS = 10
TOLERATED_SIGMAS = 2.5
WIDEST_TOLERANCE = 0.15  # too few mocks would find any coverage consistent
HALF_PIXEL = 0.5 * math.sqrt(2)  # an `hpd` contour joins the centres of whole pixels
_DIRECTIONS = np.array([(math.sin(a), math.cos(a)) for a in np.arange(128) * math.pi / 64]).T


def judged(method: str, confidence: float, coverage: float, trials: int, vacuous: float) -> Row:
    """The `verdict` and `coverage_error`. `trials` counts only independent ones."""
    error = math.sqrt(confidence * (1 - confidence) / trials) if trials else math.nan
    chance = TOLERATED_SIGMAS * error
    if trials >= LEAST_TRIALS and coverage < confidence - chance:
        verdict = "overconfident"
    elif vacuous > 0.5:
        verdict = "vacuous"
    elif trials < LEAST_TRIALS:
        verdict = "untested"
    # No number of mocks can show that a 99% interval which never missed is also tight.
    elif coverage > confidence + chance or (method == "hpd" and coverage == 1):
        verdict = "conservative"
    else:
        decisive = chance <= min(WIDEST_TOLERANCE, 3 * (1 - confidence))
        verdict = "calibrated" if decisive else "untested"
    return {"verdict": verdict, "coverage_error": error}


def _count_rows(counts: pd.DataFrame) -> Iterator[Row]:
    # A threshold above every peak, true or possible, tests nothing.
    tested = counts[(counts["upper"] > 0) | (counts["true_count"] > 0)]
    for (case, method, confidence), rows in tested.groupby(GROUPS):
        truth, vacuous = rows["true_count"], (rows["label"] == "vacuous").mean()
        coverage, total = truth.between(rows["lower"], rows["upper"]).mean(), truth.sum() or np.nan
        yield {
            "case": case, "statistic": "count", "method": method, "confidence": confidence,
            "trials": len(rows), "coverage": coverage, "vacuous": vacuous,
            "width": (rows["upper"] - rows["lower"]).sum() / total,
            "bias": (rows["count"] - truth).sum() / total,
            **judged(method, confidence, coverage, rows["patch"].nunique(), vacuous),
        }  # fmt: skip


def holds(contour: Floats, point: Sequence[float], slack: float) -> bool:
    """Whether a point lies within `slack` of a convex contour, be that a line or a point."""
    return bool((point @ _DIRECTIONS <= (contour @ _DIRECTIONS).max(axis=0) + slack).all())


def _tested_regions(products: Products, setups: Sequence[Setup], table: pd.DataFrame) -> list[Row]:
    by_job, tested = {(s.patch.index, s.case.name): s for s in setups}, []
    for job, rows in table.groupby(["patch", "case"]):
        truth = load_maps(products, by_job[job].gridding.key, ["truth"])["truth"]
        targets = {"hpd": truth, "bootstrap": fourier.smooth(truth, by_job[job].smoothing)}
        for row in rows.itertuples():
            faint = row.method == "bootstrap" and not row.physical
            entry = {name: getattr(row, name) for name in GROUPS}
            entry["statistic"] = "faint location" if faint else "location"
            if row.label != "vacuous":
                position = np.clip((row.row, row.col), 0, np.subtract(truth.shape, 1))
                target = summit(targets[row.method], position)
                contour = np.array([row.contour_row, row.contour_col]).T
                entry["held"] = holds(contour, target, HALF_PIXEL * (row.method == "hpd"))
                entry["radius"] = np.hypot(*(contour - position).T).mean()
                entry["offset"] = math.dist(target, position)
            tested.append(entry)
    return tested


def _location_rows(regions: list[Row]) -> Iterator[Row]:
    table = pd.DataFrame(regions, columns=[*GROUPS, "statistic", "held", "radius", "offset"])
    for (case, method, confidence, statistic), rows in table.groupby([*GROUPS, "statistic"]):
        held, vacuous = rows["held"].dropna().astype(float), rows["held"].isna().mean()
        yield {
            "case": case, "statistic": statistic, "method": method, "confidence": confidence,
            "trials": len(held), "coverage": held.mean(), "vacuous": vacuous,
            "width": rows["radius"].dropna().median(), "bias": rows["offset"].dropna().median(),
            **judged(method, confidence, held.mean(), len(held), vacuous),
        }  # fmt: skip


def coverage_rows(
    products: Products, setups: Sequence[Setup], tables: dict[str, pa.Table]
) -> list[Row]:
    """The rows of the `calibration` table."""
    regions = _tested_regions(products, setups, tables["locations"].to_pandas())
    return [*_count_rows(tables["peak_counts"].to_pandas()), *_location_rows(regions)]
