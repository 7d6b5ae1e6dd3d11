"""How often each method's intervals and regions held the truth, in a set of mocks."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from massdist.analyses.base import BuiltTables, Row
from massdist.analyses.locations.schema import REGIONS
from massdist.analyses.results import Results
from massdist.inference import fourier
from massdist.inference.arrays import Floats
from massdist.inference.filters import bootstrap
from massdist.inference.filters.bootstrap import summit
from massdist.inference.posterior import field_regions
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.store.schema import Table

if TYPE_CHECKING:  # workers have no use for it
    import pandas as pd

Measure = Callable[[Products, Results, BuiltTables], Iterator[Row]]
GROUPS = ["case", "method", "confidence"]
CALIBRATED_SNR = {"bootstrap": bootstrap.CALIBRATED_SNR, "field": field_regions.CALIBRATED_SNR}
LEAST_TRIALS = 10  # with fewer, the binomial error is far from normal
TOLERATED_SIGMAS = 2.5  # so that a calibrated method is misjudged about once in a hundred
WIDEST_TOLERANCE = 0.15  # too few mocks would find any coverage consistent
HALF_PIXEL = 0.5 * math.sqrt(2)  # an `hpd` contour joins the centres of whole pixels
_DIRECTIONS = np.array([(math.sin(a), math.cos(a)) for a in np.arange(128) * math.pi / 64]).T


def judged(
    method: str, confidence: float, coverage: float, independent: int, vacuous: float
) -> Row:
    """The `verdict` and its grounds. All the thresholds of one mock are one `independent` trial."""
    error = math.sqrt(confidence * (1 - confidence) / independent) if independent else math.nan
    chance = TOLERATED_SIGMAS * error
    if independent >= LEAST_TRIALS and coverage < confidence - chance:
        verdict = "overconfident"
    elif vacuous > 0.5:
        verdict = "vacuous"
    elif independent < LEAST_TRIALS:
        verdict = "inconclusive" if independent else "untested"
    # No number of mocks can show that a 99% interval which never missed is also tight.
    elif coverage > confidence + chance or (method == "hpd" and coverage == 1):
        verdict = "conservative"
    else:
        decisive = chance <= min(WIDEST_TOLERANCE, 3 * (1 - confidence))
        verdict = "calibrated" if decisive else "inconclusive"
    return {"verdict": verdict, "coverage_error": error, "independent": independent}


def _count_rows(counts: "pd.DataFrame") -> Iterator[Row]:
    # A threshold above every peak, true or possible, tests nothing.
    tested = counts[(counts["upper"] > 0) | (counts["true_count"] > 0)]
    for (case, method, confidence), rows in tested.groupby(GROUPS):
        truth, vacuous = rows["true_count"], (rows["label"] == "vacuous").mean()
        coverage, total = truth.between(rows["lower"], rows["upper"]).mean(), truth.sum() or np.nan
        yield {
            "case": case,
            "statistic": "count",
            "method": method,
            "confidence": confidence,
            "trials": len(rows),
            "coverage": coverage,
            "vacuous": vacuous,
            "width": (rows["upper"] - rows["lower"]).sum() / total,
            "bias": (rows["count"] - truth).sum() / total,
            **judged(method, confidence, coverage, rows["patch"].nunique(), vacuous),
        }


def holds(contour: Floats, point: Sequence[float], slack: float) -> bool:
    """Whether a point lies within `slack` of a convex contour, be that a line or a point."""
    return bool((point @ _DIRECTIONS <= (contour @ _DIRECTIONS).max(axis=0) + slack).all())


def _tested_regions(products: Products, results: Results, table: "pd.DataFrame") -> list[Row]:
    setups = [patch.setup for patch in results.patches]
    by_job, tested = {(s.patch.index, s.case.name): s for s in setups}, []
    for job, rows in table.groupby(["patch", "case"]):
        truth = load_maps(products, by_job[job].gridding.key, ["truth"])["truth"]
        smoothed = fourier.smooth(truth, by_job[job].smoothing)
        for row in rows.itertuples():
            faint = row.significance < CALIBRATED_SNR.get(row.method, 0)
            entry = {name: getattr(row, name) for name in GROUPS}
            entry["statistic"] = "faint location" if faint else "location"
            if row.label != "vacuous":
                position = np.clip((row.row, row.col), 0, np.subtract(truth.shape, 1))
                target = summit(truth if row.method == "hpd" else smoothed, position)
                contour = np.array([row.contour_row, row.contour_col]).T
                entry["held"] = holds(contour, target, HALF_PIXEL * (row.method == "hpd"))
                entry["radius"] = np.hypot(*(contour - position).T).mean()
                entry["offset"] = math.dist(target, position)
            tested.append(entry)
    return tested


def region_coverage(products: Products, results: Results, tables: BuiltTables) -> Iterator[Row]:
    import pandas as pd

    regions = _tested_regions(products, results, tables[REGIONS].to_pandas())
    table = pd.DataFrame(regions, columns=[*GROUPS, "statistic", "held", "radius", "offset"])
    for (case, method, confidence, statistic), rows in table.groupby([*GROUPS, "statistic"]):
        held, vacuous = rows["held"].dropna().astype(float), rows["held"].isna().mean()
        yield {
            "case": case,
            "statistic": statistic,
            "method": method,
            "confidence": confidence,
            "trials": len(held),
            "coverage": held.mean(),
            "vacuous": vacuous,
            "width": rows["radius"].dropna().median(),
            "bias": rows["offset"].dropna().median(),
            **judged(method, confidence, held.mean(), len(held), vacuous),
        }


def count_coverage(table: Table, *methods: str) -> Measure:
    def measure(products: Products, results: Results, tables: BuiltTables) -> Iterator[Row]:
        counts = tables[table].to_pandas()
        counts["method"] = counts.get("method", methods[0])
        return _count_rows(counts[counts["method"].isin(methods)])

    return measure
