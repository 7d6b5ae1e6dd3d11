"""How often the field posterior's intervals and regions hold the truth, through `massdist.run`.

Each mock is a catalogue that covers the middle of an N-body map, so that it has edges and is
sheared by matter beyond them. Half have 6 galaxies/arcmin² and half 30, and half have holes.
"""

import sys
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import massdist as md
from benchmarks import mocks
from benchmarks.parallel import in_parallel
from massdist.analyses.calibration.coverage import holds
from massdist.analyses.field.pooling import PoolField
from massdist.inference.arrays import Floats, Ints
from massdist.inference.filters.bootstrap import summit
from massdist.inference.peaks import countable_pixels, counts_above
from massdist.inference.posterior.field_counts import MODEL_ERROR, CountDraws, total_counts
from massdist.store.folder import Folder
from massdist.store.products import Products
from tests import skies
from tests.binned_skies import true_map
from tests.runs import run

CONFIDENCES = (0.68, 0.99)
THRESHOLDS = (0.01, 0.02, 0.03, 0.04, 0.06)
OBSERVED = 0.8  # of a map's side
TUNED_ON = ("kappaTNG", "kappaTNG 360²", "LensTools")


@dataclass(frozen=True)
class Simulation:
    truths: list[mocks.Truth]
    count: int
    smoothing_arcmin: float = 1.0
    thresholds: tuple[float, ...] = THRESHOLDS


@cache
def simulations() -> dict[str, Simulation]:
    return {
        "kappaTNG": Simulation(mocks.kappatng(), 80),
        "kappaTNG 360²": Simulation([mocks.kappatng_360()], 16),
        "LensTools": Simulation(mocks.lenstools(), 24),
        "Bolshoi": Simulation([mocks.bolshoi()], 24),
        "MICE": Simulation(mocks.mice(), 32, 6.0, tuple(np.divide(THRESHOLDS, 4))),
    }


@dataclass(frozen=True)
class Mock:
    """Its rows of `field_counts` and of `locations`, each with whether it `held` the truth."""

    density: int
    counts: pd.DataFrame
    regions: pd.DataFrame
    draws: CountDraws


def _regions(found: md.Run, kappa: Floats) -> pd.DataFrame:
    peaks = found.table("peaks").set_index("name")
    regions = found.table("locations", method="field")
    targets = [summit(kappa, peaks.loc[name, ["row", "col"]].tolist()) for name in regions.name]
    contours = map(np.column_stack, zip(regions.contour_row, regions.contour_col, strict=True))
    held = [holds(*pair, slack=0) for pair in zip(contours, targets, strict=True)]
    return regions[["confidence", "label"]].assign(held=np.array(held, bool))


def _draws(found: md.Run) -> CountDraws:
    """Those behind the run's counts, so that mocks can be summed as a survey's patches are."""
    key = found._job(0, None)["products"]["field"]
    return PoolField.result(Products(Folder.at(found.path)).facts(key)).draws


def observe(name: str, number: int) -> Mock:
    simulation, rng = simulations()[name], np.random.default_rng([len(name), number])
    truth = simulation.truths[number // 4 % len(simulation.truths)]
    density, side = (6, 30)[number % 2], OBSERVED * len(truth.kappa) * truth.pixel_arcmin
    places = skies.scattered(rng, side, density, holes=20 * (number // 2 % 2))
    table = skies.observed(rng, places, skies.from_map(places, truth.kappa, truth.pixel_arcmin))
    settings = {
        "field.enabled": True,
        "field.thresholds": list(simulation.thresholds),
        "peaks.smoothing_arcmin": simulation.smoothing_arcmin,
        "peaks.bounds": False,
        "locations": {"features": 0, "min_snr": 4, "methods": ["field"]},
        "mock.seed": number,
    }
    with tempfile.TemporaryDirectory() as folder:
        found = run(table, Path(folder, "out"), settings)
        maps, counts = found.maps(), found.table("field_counts")
        kappa = true_map(truth.kappa, maps, simulation.smoothing_arcmin, truth.pixel_arcmin)
        true_counts: Ints = counts_above(
            kappa, countable_pixels(maps.observed.values), counts.threshold.to_numpy()
        )
        counts = counts.assign(true_count=true_counts, density=density)
        counts["held"] = counts.true_count.between(counts.lower, counts.upper)
        return Mock(density, counts, _regions(found, kappa), _draws(found))


def share(rows: pd.DataFrame) -> str:
    return f"{rows.held.mean():.1%} of {len(rows):,}" if len(rows) else ""


def coverage_row(name: str, found: list[Mock]) -> list[object]:
    """Of what may be quoted. A 68% interval on a handful of peaks would cover by being whole."""
    counts, regions = (pd.concat(vars(m)[key] for m in found) for key in ("counts", "regions"))
    quoted = counts[counts.label.isin(["calibrated", "upper limit", "prior-dominated"])]
    narrow, wide = (quoted[quoted.confidence == level] for level in CONFIDENCES)
    plenty = wide[(wide.true_count >= 100) & (wide.density == 30)]
    widths = (plenty.upper - plenty.lower) / plenty.true_count
    calibrated = regions[regions.label == "calibrated"]
    return [
        name,
        len(found),
        f"{len(quoted) / len(counts):.0%}",
        share(narrow[narrow.true_count >= 10]),
        share(wide[(wide.true_count > 0) | (wide.upper > 0)]),
        f"{widths.median():.2f}, at most {widths.max():.2f}" if len(widths) else "",
        f"{len(calibrated) / max(len(regions), 1):.0%}",
        *(share(calibrated[calibrated.confidence == level]) for level in CONFIDENCES),
    ]


def total_of(found: list[Mock]) -> pd.DataFrame:
    total = total_counts([mock.draws for mock in found], 0.99, detected=True)
    truth = sum(mock.counts.query("confidence == 0.99").true_count.to_numpy() for mock in found)
    rows = pd.DataFrame({"lower": total.lower, "count": total.count, "upper": total.upper})
    return rows.assign(truth=truth, held=(total.lower <= truth) & (truth <= total.upper))


def report(results: dict[str, list[Mock]]) -> None:
    def pooled(names: list[str]) -> list[Mock]:
        return [mock for name in names for mock in results[name]]

    groups = results | {
        "**All**": pooled(list(results)),
        "Not tuned on": pooled([name for name in results if name not in TUNED_ON]),
    }
    header = ["Simulation", "Mocks", "Counts quotable", "68% counts", "99% counts", "99% width"]
    header += ["Regions calibrated", "68% regions", "99% regions"]
    mocks.print_table(
        header, (coverage_row(name, found) for name, found in groups.items() if found)
    )
    for key in ("counts", "regions"):
        rows = pd.concat(vars(mock)[key] for mock in groups["**All**"])
        print(f"The {key}, by label:", rows.groupby(["label", "confidence"]).apply(share), sep="\n")
    totals = {
        f"{name}, {density}": total_of([mock for mock in found if mock.density == density])
        for name, found in results.items()
        for density in (6, 30)
    }
    mocks.print_table(
        ["Total", *(f"κ > {k}" for k in THRESHOLDS)],
        (
            [
                name,
                *(
                    f"{r.truth} {'in' if r.held else '**not in**'} {r.lower}–{r.upper}"
                    for r in rows.itertuples()
                ),
            ]
            for name, rows in totals.items()
        ),
    )
    print(f"The 99% intervals hold {share(pd.concat(totals.values()))} totals.")
    deep = pd.concat(rows for name, rows in totals.items() if name.endswith("30"))
    errors = (deep["count"] / deep.truth - 1)[deep.truth >= 300]
    print(
        f"At 30 galaxies/arcmin², totals of 300 or more are off by "
        f"{np.sqrt(np.mean(np.square(errors))):.1%} rms, "
        f"noise and prior included. MODEL_ERROR is {MODEL_ERROR:.0%}"
    )


def gather(names: list[str]) -> dict[str, list[Mock]]:
    return {
        name: in_parallel(observe, [(name, number) for number in range(simulation.count)])
        for name, simulation in simulations().items()
        if name in names or not names
    }


if __name__ == "__main__":
    report(gather(sys.argv[1:]))
