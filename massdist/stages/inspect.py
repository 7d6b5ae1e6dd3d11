"""`massdist inspect`: what the data are like."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from massdist.errors import Advice
from massdist.inference.filters.signs import FAVOURED
from massdist.inputs.catalogue import Catalogue
from massdist.settings.loading import as_toml, public_settings
from massdist.sky import footprint as footprints
from massdist.sky import healpix
from massdist.stages.analyse import analyse
from massdist.stages.read import applied_signs, stop_on_failure
from massdist.stages.session import Observer
from massdist.stages.tabulate import build_tables, run_warnings
from massdist.stages.trial import Trial, fullest, open_trial, trial_setup
from massdist.store.rows import load_rows
from massdist.survey.dataset import Dataset
from massdist.survey.gridding import LEAST_GALAXIES, GridFacts
from massdist.survey.layers import merged_footprint
from massdist.survey.warnings import favoured_signs, removal_notes
from massdist.views.findings import typeset

TRIED_PATCHES = 12


@dataclass(frozen=True)
class Inspection:
    facts: dict[str, str]
    checks: list[dict[str, Any]]  # those rows of the table that need no map
    warnings: list[str]
    settings: str  # a TOML file


def inspect_input(dataset: Dataset, observer: Observer) -> Inspection:
    """What the data are like, beyond what a run says as it starts."""
    with open_trial(dataset, observer) as trial:
        session, data, mask, facts = trial.session, trial.layers.data, trial.layers.mask, {}
        if data.form != "flat":
            facts["Footprint"] = _footprint_text(trial)
        if data.calibration:
            facts["Shape noise"] = f"{_shape_noise(trial):.3f} per component"
        patches = fullest(trial, TRIED_PATCHES)
        setups = [trial_setup(trial, trial.setups[0], patch) for patch in patches]
        starts = [partial(analyse, setup, inspecting=True) for setup in setups]
        tried = session.drive(starts, ["maps"], stop_on_failure, here=True)
        grids, checks = [each.grid for each in tried], build_tables(setups, tried)["checks"]
        if data.kind == "shear":
            facts["Signs"] = _signs_text(trial, grids)
        whole = data.keys == trial.layers.whole and trial.cases
        if removed := " ".join(removal_notes(grids, data, mask, session.masked_rows * whole)):
            facts["Removed"] = removed
        if not whole:
            facts["Tried on"] = (
                f"{sum(grid.rows for grid in grids):,.0f} rows of {len(grids)} patches"
            )
        session.warn(*run_warnings(tried, applied_signs(dataset, data), mask))
        session.warn(*(typeset(row["finding"]) for row in checks.to_pylist() if not row["passed"]))
        warnings = session.manifest.warnings
        return Inspection(facts, checks.to_pylist(), warnings, _ready_settings(dataset, warnings))


def _ready_settings(dataset: Dataset, warnings: list[str]) -> str:
    """Those given, the columns that were found, and what the warnings advise."""
    advised = {key: v for w in warnings if isinstance(w, Advice) for key, v in w.settings.items()}
    first, given = dataset.sources[0], public_settings(dataset.config, changed_only=True)
    given.pop("output", None)
    alike = isinstance(first, Catalogue) and all(
        getattr(s, "columns", None) == first.columns for s in dataset.sources
    )
    if alike and isinstance(first, Catalogue) and "input.survey" not in advised:
        given["input"]["columns"] = first.measured_columns | given["input"].get("columns", {})
    return as_toml(given, advised)


def _footprint_text(trial: Trial) -> str:
    data, rows = trial.layers.data, trial.layers.account.rows
    footprint = merged_footprint(trial.session.products, data)
    footprint = footprint if data.nside else footprints.without_strays(footprint, LEAST_GALAXIES)
    area = (
        rows * healpix.pixel_area(data.nside)
        if data.nside
        else rows / footprints.density(footprint) / 3600
    )
    ra, dec, height, width = footprints.bounding_box(footprint)
    text = f"about {area:,.0f} deg²" if area >= 100 else f"about {area:.2g} deg²"
    if max(height, width) > 60 * 90 or data.plane:
        return text
    return (
        f"{text}, within {width / 60:.3g}° × {height / 60:.3g}° about RA {ra:.4f}°, Dec {dec:.4f}°"
    )


def _shape_noise(trial: Trial) -> float:
    calibration, scatter, weight = trial.layers.data.calibration, 0.0, 0.0
    assert calibration is not None
    for key in trial.layers.whole:
        rows = load_rows(trial.session.products, key, 0, np.array([[0, 12]]))
        shear = calibration.shear({name: rows[name] for name in rows.dtype.names or ()})
        scatter, weight = (
            scatter + rows["weight"] @ np.abs(shear) ** 2,
            weight + rows["weight"].sum(),
        )
    return math.sqrt(scatter / weight / 2) if weight else math.nan


def _signs_text(trial: Trial, grids: list[GridFacts]) -> str:
    applied = applied_signs(trial.dataset, trial.layers.data)
    choices = favoured_signs(grids, applied, FAVOURED)
    if len(choices) in (0, 4):
        return f"the data cannot tell; {list(applied)} is in use"
    verdict = "favour" if len(choices) == 1 else "cannot tell between"
    listed = " and ".join(str(list(signs)) for signs in choices)
    in_use = "which is in use" if choices == [applied] else f"and {list(applied)} is in use"
    return f"the data {verdict} {listed}, {in_use}"
