"""From the jobs' results to the run's tables, and to what its user must be warned of."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from massdist.inference.signs import CONTRADICTED, Signs, plausible_signs
from massdist.pipeline import catalogue_tables
from massdist.pipeline.count_tables import count_columns
from massdist.pipeline.jobs import Result, Setup
from massdist.pipeline.workers import Failure
from massdist.sky.grids import sky_positions
from massdist.store import tables
from massdist.store.schema import TABLES

Ending = Result | Failure
LOST_SHARE, REPEATED_SHARE = 0.05, 0.01
NOISE_MISMATCH = 1.5


def finished(endings: Sequence[Ending]) -> list[Result]:
    return [end for end in endings if isinstance(end, Result) and not end.grid["empty"]]


def patch_row(setup: Setup, ending: Ending | None) -> dict[str, Any]:
    """A job's row of the `patches` table, with the keys of its maps. NaN becomes null."""
    grid = setup.patch.grid
    ra, dec = sky_positions(grid, (np.array(grid.shape) - 1) / 2)
    row: dict[str, Any] = {
        "patch": setup.patch.index, "case": setup.case.name, "status": "pending",
        "ra": ra.item(), "dec": dec.item(), "pixel_arcmin": grid.pixel_arcmin,
        "smoothing_arcmin": round(setup.smoothing * (grid.pixel_arcmin or 1.0), 12),
        "prior": setup.solver.prior,
    }  # fmt: skip
    if isinstance(ending, Failure):
        row |= {"status": "failed", "error": ending.message}
    elif ending and ending.grid["empty"]:
        row |= {"status": "empty", "area_deg2": 0.0, "counted_deg2": 0.0, "seconds": ending.seconds}
    elif ending:
        row |= {
            "status": "done", "area_deg2": ending.grid["area"], "seconds": ending.seconds,
            "converged": ending.fit["fit"]["converged"], "mu": ending.fit["mu"],
            "noise": ending.detection["noise"], "detections": int(ending.peaks["owned"].sum()),
            "effective_samples": sum(chain["effective"] for chain in ending.chains) or None,
            "counted_deg2": ending.grid["counted_area"], "maps": ending.maps,
        }  # fmt: skip
    return {name: None if value != value else value for name, value in row.items()}


def build_tables(setups: Sequence[Setup], endings: Sequence[Ending]) -> dict[str, pa.Table]:
    """Every table but `patches` and `calibration`."""
    by_case: dict[str, list[Ending]] = defaultdict(list)
    for setup, ending in zip(setups, endings, strict=True):
        by_case[setup.case.name].append(ending)
    names = [name for name in TABLES if name not in ("patches", "calibration")]
    pieces = {name: [tables.as_table(name, {})] for name in names}
    for own in by_case.values():
        if not (results := finished(own)):
            continue
        for name, columns in count_columns(results, any(isinstance(e, Failure) for e in own)):
            pieces[name].append(tables.as_table(name, columns))
        kept = catalogue_tables.settle_borders(results)
        pieces["peaks"].append(
            tables.as_table("peaks", catalogue_tables.peak_columns(results, kept))
        )
        rows = list(catalogue_tables.location_rows(results, kept))
        pieces["locations"].append(tables.from_rows("locations", rows))
    return {name: pa.concat_tables(parts) for name, parts in pieces.items()}


def total_sign_evidence(grids: Sequence[dict[str, Any]]) -> np.ndarray | None:
    evidence = [grid["signs"] for grid in grids if grid.get("signs")]
    return np.sum(evidence, axis=0) if evidence else None


def signs_as_text(choices: Sequence[Signs]) -> str:
    return " or ".join(str(list(signs)) for signs in choices)


def _data_warnings(gridded: list[Result], results: list[Result]) -> Iterator[str]:
    rows, inside = (sum(each.grid[name] for each in gridded) for name in ("rows", "rows_inside"))
    if inside < (1 - LOST_SHARE) * rows:
        yield (
            f"{1 - inside / rows:.0%} of the data lie outside the footprint, in areas too thin or "
            "sparse for this grid, where no peak is counted. Try a larger patches.pixel_arcmin."
        )
    if doubled := sum(result.grid["repeated"] > REPEATED_SHARE for result in results):
        yield (
            f"In {doubled:,} map{'s' * (doubled > 1)}, some galaxies are listed more than "
            "once, which inflates the S/N. If files overlap, keep each galaxy in only one."
        )
    observed = [result for result in results if not result.setup.case.is_mock]
    areas = [result.grid["rows_inside"] for result in observed]
    ratio = np.average([r.detection["b_scatter"] for r in observed], weights=areas) if areas else 1
    if not 1 / NOISE_MISMATCH < ratio < NOISE_MISMATCH:
        yield (
            f"The B mode scatters {ratio:.2g} times as much as the noise allows for, so S/N values "
            "may be wrong by that factor. Check the noise or weights, the signs, and that the "
            "shear was not smoothed already."
        )


def run_warnings(endings: Sequence[Ending], signs: Signs) -> Iterator[str]:
    results, total = finished(endings), len(endings)
    if failed := sum(isinstance(ending, Failure) for ending in endings):
        yield f"{failed:,} of {total:,} maps failed, so the survey tables are partial."
    if not results:
        return
    config = results[0].setup.config
    evidence = total_sign_evidence([result.grid for result in results])
    if evidence is not None and signs not in (
        fit := plausible_signs(evidence, signs, CONTRADICTED)
    ):
        tries = [f'--set "input.signs={list(choice)}"' for choice in fit]
        yield (
            f"The data contradict input.signs = {list(signs)}: their E mode and its skewness "
            f"favour {signs_as_text(fit)}. Nothing was flipped. Check the convention of the data, "
            f"and {' or '.join(tries)}"
        )
    if any(result.grid["noise_guessed"] for result in results):
        yield "The shear map has no absolute noise, so its B mode stood in. Set input.noise."
    yield from _data_warnings([end for end in endings if isinstance(end, Result)], results)
    if unconverged := sum(not result.fit["fit"]["converged"] for result in results):
        yield f"{unconverged:,} of {total:,} maps did not converge: see `converged` in patches."
    if stuck := sum(not all(chain["mixed"] for chain in result.chains) for result in results):
        yield (
            f"The posterior chains of {stuck:,} of {total:,} maps have not mixed: see "
            "`effective_samples` in patches. Raise posterior.thin and posterior.burn_in."
        )
    needed = round(2 / (1 - config.peaks.confidence[-1]))
    if 0 < config.posterior.samples < needed:
        yield (
            f"{config.posterior.samples} samples are too few for {config.peaks.confidence[-1]:.3g} "
            f"limits, which come out too narrow. Set posterior.samples={needed} or more."
        )
    if not isinstance(given := config.locations.features, int):
        placed = {result.candidates[place] for result in results for place in result.located}
        if missed := [number for number in range(len(given)) if number not in placed]:
            listed = ", ".join(map(str, missed[:10])) + ", ..." * (len(missed) > 10)
            yield f"These locations.features, counted from 0, lie in no map's footprint: {listed}."
