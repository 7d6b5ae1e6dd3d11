"""`massdist inspect`: what the data are like."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from massdist.analyses import all_analyses
from massdist.analyses.checks.schema import CHECKS
from massdist.errors import Advice
from massdist.inference.filters.signs import FAVOURED, Signs, likeliest_signs
from massdist.inputs.catalogues.catalogue import Catalogue
from massdist.settings.loading import as_toml, public_settings
from massdist.sky import footprint as footprints
from massdist.sky import healpix
from massdist.stages.analyse import analyse_case, rounds_of
from massdist.stages.findings import run_warnings
from massdist.stages.observer import Observer
from massdist.stages.outcomes import Outcomes
from massdist.stages.read import applied_signs, stop_on_failure
from massdist.stages.tabulate import build_tables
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


@dataclass(frozen=True)
class _SignVerdict:
    """`choices` are those that the data leave, and none if they are not shear."""

    applied: Signs
    choices: list[Signs]
    likeliest: Signs

    @classmethod
    def of(cls, grids: list[GridFacts], applied: Signs) -> "_SignVerdict":
        evidence = [grid.signs for grid in grids if grid.signs is not None]
        likeliest = likeliest_signs(np.sum(evidence, axis=0), applied) if evidence else applied
        return cls(applied, favoured_signs(grids, applied, FAVOURED), likeliest)

    @property
    def contradicted(self) -> bool:
        return bool(self.choices) and self.applied not in self.choices

    @property
    def _listed(self) -> str:
        return " and ".join(str(list(signs)) for signs in self.choices)

    def text(self) -> str:
        if len(self.choices) in (0, 4):
            return f"the data cannot tell; {list(self.applied)} is in use"
        verdict = "favour" if len(self.choices) == 1 else "cannot tell between"
        in_use = "which" if self.choices == [self.applied] else f"and {list(self.applied)}"
        return f"the data {verdict} {self._listed}, {in_use} is in use"

    def remark(self) -> str:
        """For the settings file, beside the likeliest signs."""
        found = f"The data contradict {list(self.applied)}"
        if len(self.choices) == 1:
            return f"{found}. Check this against the catalogue's documents."
        return f"A GUESS. {found}, and cannot tell between {self._listed}. Check before you run."


def inspect_input(dataset: Dataset, observer: Observer) -> Inspection:
    """What the data are like, beyond what a run says as it starts."""
    with open_trial(dataset, observer) as trial:
        session, data, mask, facts = trial.session, trial.layers.data, trial.layers.mask, {}
        patches = fullest(trial, TRIED_PATCHES)
        setups = [trial_setup(trial, trial.setups[0], patch) for patch in patches]
        inspected = rounds_of(each for each in all_analyses() if each.inspected)[0]
        starts = [partial(analyse_case, setup, inspected) for setup in setups]
        tried = Outcomes(setups, session.drive(starts, ["maps"], stop_on_failure, here=True))
        grids, checks = [each.grid for each in tried.finished], build_tables(tried)[CHECKS]
        every_patch = len(patches) * trial.cases == len(trial.setups)
        whole = every_patch and data.keys == trial.layers.whole
        signs = _SignVerdict.of(grids, applied_signs(dataset, data))
        if data.form != "flat":
            facts["Footprint"] = _footprint_text(trial, grids if whole else None)
        if data.calibration:
            facts["Shape noise"] = f"{_shape_noise(trial):.3f} per component"
        if data.kind == "shear":
            facts["Signs"] = signs.text()
        if removed := " ".join(removal_notes(grids, data, mask, trial.masked_rows * whole)):
            facts["Removed"] = removed
        if not whole:
            facts["Tried on"] = (
                f"{sum(grid.rows for grid in grids):,.0f} rows of {len(grids)} patches"
            )
        session.record.warn(*run_warnings(tried, signs.applied, mask))
        session.record.warn(
            *(typeset(row["finding"]) for row in checks.to_pylist() if not row["passed"])
        )
        warnings = session.record.manifest.warnings
        settings = _ready_settings(dataset, warnings, signs)
        return Inspection(facts, checks.to_pylist(), warnings, settings)


def _ready_settings(dataset: Dataset, warnings: list[str], signs: _SignVerdict) -> str:
    """Those given, the columns that were found, and what the warnings and the signs advise."""
    advised = {key: v for w in warnings if isinstance(w, Advice) for key, v in w.settings.items()}
    remarks = {}
    if signs.contradicted:
        advised["input.signs"], remarks["input.signs"] = list(signs.likeliest), signs.remark()
    first, given = dataset.sources[0], public_settings(dataset.config, changed_only=True)
    given.pop("output", None)
    alike = isinstance(first, Catalogue) and all(
        getattr(s, "columns", None) == first.columns for s in dataset.sources
    )
    if alike and isinstance(first, Catalogue) and "input.survey" not in advised:
        given["input"]["columns"] = first.measured_columns | given["input"].get("columns", {})
    return as_toml(given, advised, remarks)


def _footprint_text(trial: Trial, grids: list[GridFacts] | None) -> str:
    """With the `grids` of all the data, the area is the run's own."""
    data, rows = trial.layers.data, trial.layers.account.rows
    footprint = merged_footprint(trial.session.products, data)
    footprint = footprint if data.nside else footprints.without_strays(footprint, LEAST_GALAXIES)
    if grids:
        area, rough = sum(grid.area for grid in grids), ""
    else:
        area = rows * healpix.pixel_area(data.nside) if data.nside else footprints.area(footprint)
        rough = " before any mask or small holes"
    text = f"about {area:,.0f} deg²{rough}" if area >= 100 else f"about {area:.3g} deg²{rough}"
    ra, dec, height, width = footprints.bounding_box(footprint)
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
        scatter = scatter + rows["weight"] @ np.abs(shear) ** 2
        weight = weight + rows["weight"].sum()
    return math.sqrt(scatter / weight / 2) if weight else math.nan
