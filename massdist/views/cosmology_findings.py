"""The words and tables for designs, constraints and the selection function."""

import math
from typing import Any

import numpy as np
import pandas as pd

from massdist.physics.parameters import SYSTEMATICS, of_which_bin, standard_name
from massdist.store.chains import ROOT
from massdist.store.run import Run, mock_sets
from massdist.store.sets import MOCK_SETS
from massdist.views import choices
from massdist.views.findings import Finding, mock_tests
from massdist.views.markup import cell_text

MOST_SETS_ALONE, MOST_SETS_LISTED = 4, 40
LEAST_HALOS = 5  # in a bin, for its completeness to be shown
CONSTRAINT_LABELS = {
    "suspect": "the data failed a check, so no interval can be trusted. Do not quote it.",
    "bad fit": "the data are unlike every set of mocks. Do not quote it.",
    "unmixed": "the sampling did not converge. Do not quote it.",
    "uncalibrated": "on left-out mocks, it held the truth less often than it says.",
    "edge": "the end of the sets' range, or of a flat prior, cuts the posterior or pushes it. The "
    "interval holds only if the truth lies within that range.",
    "prior-dominated": "the data hardly constrain it, so it is mostly what the prior expects.",
    "approximate": "the built-in sky is no N-body simulation, and its own error is not in the "
    "interval.",
    "calibrated": "on left-out mocks, it held the truth about as often as it says, or more often.",
}
CONSTRAINT_ADVICE = {
    "uncalibrated": "More sets of mocks may mend the coverage.",
    "approximate": "To publish, use simulations of your own, with `mocks --design`.",
}


def set_tests(run: Run, case: str | None = None) -> list[Finding]:
    """A finding for each set; or for many sets, one table."""
    names = list(mock_sets(run))
    if len(names) > MOST_SETS_ALONE:
        return [design(run, names)]
    return [mock_tests(run, name, case) for name in names]


def design(run: Run, names: list[str]) -> Finding:
    """Those sets, with the parameters in which they differ."""
    sets = run.table("mock_sets")
    sets = sets[sets["set"].isin(names)]
    parameters = [n for n in sets if n not in MOCK_SETS.columns and sets[n].nunique(False) > 1]
    table = sets[["set", "mocks", *parameters, *["stale"] * bool(sets.stale.any())]]
    notes = []
    if len(table) > MOST_SETS_LISTED:
        notes.append(f"These are the first {MOST_SETS_LISTED}; the table mock_sets has them all.")
    headings = {name: f"{name} " for name in parameters}  # a space keeps a name as it is written
    shown = table.head(MOST_SETS_LISTED).rename(columns=headings)
    advice = ("For the parameters of the data: massdist constrain DIR",)
    return Finding(f"{len(sets):,} sets of mocks", shown, notes, ", ".join(run.cases), advice)


def _rounded(value: float, error: float) -> str:
    """To the second figure of its error."""
    decimals = max(1 - math.floor(math.log10(error)), 0) if error > 0 else 4
    return f"{value:z.{decimals}f}".replace("-", "−")


def constraints(run: Run) -> list[Finding]:
    """None, or one."""
    rows, fits = run.table("constraints"), run.table("constraint_fit")
    if rows.empty or fits.empty:
        return []
    rows = rows.set_index("parameter").loc[in_order(run)].reset_index()
    table = pd.DataFrame(
        {
            "parameter": row.parameter,
            "mean": f"{_rounded(row.mean, row.std)} ± {_rounded(row.std, row.std)}",
            "68% interval": f"{_rounded(row.low, row.std)} to {_rounded(row.high, row.std)}",
            "prior": row.prior.replace("+/-", "±") if isinstance(row.prior, str) else None,
            "coverage": f"{100 * row.coverage:.0f} ± {100 * row.coverage_error:.0f}%",
            "labels": row.label,
        }
        for row in rows.itertuples()
    )
    held = {name for label in rows.label for name in label.split(", ")}
    glossary = [f"{name}: {words}" for name, words in CONSTRAINT_LABELS.items() if name in held]
    notes = _fit_notes(fits.iloc[0], rows)
    if set(run.table("summary").verdict) == {"consistent with noise"}:
        notes.insert(0, "The run detected no lensing, so any lower limit is mostly the design's.")
    advice = [words for name, words in CONSTRAINT_ADVICE.items() if name in held]
    advice.append(f"GetDist reads the samples from {ROOT} in the run's folder.")
    cases = fits.vector.iloc[0].rpartition(" in ")[2].partition(", from S/N")[0]
    return [Finding("Constraints", table, [*notes, *glossary], cases, tuple(advice))]


def in_order(run: Run) -> list[str]:
    """S8, and then the parameters as the design has them."""
    listed = set(run.table("constraints").parameter)
    return sorted((n for n in run.table("chains") if n in listed), key=lambda name: name != "S8")


def _fit_notes(fit: Any, rows: pd.DataFrame) -> list[str]:
    notes = [
        f"The data are {fit.vector}. Of those, {fit['size']:,} vary enough in the mocks to use.",
        f"The fit has χ² = {fit.chi2:,.0f}, where left-out mocks have about "
        f"{fit.expected_chi2:,.0f}; p is {cell_text('p_value', fit.p_value)}.",
        f"The emulator has {fit.mocks:,} mocks in {fit.sets.count(',') + 1:,} sets. Its error on "
        f"left-out sets is {fit.emulator_error:.2f} times the scatter between mocks, and the "
        "intervals include it." + " More sets would narrow them." * int(fit.emulator_error > 1),
        "Coverage is how often a 68% interval held the truth in left-out sets, under flat priors.",
    ]
    if isinstance(fit.held, str):
        notes.append(f"Held fixed: {fit.held}.")
    free = {of_which_bin(standard_name(name))[0] for name in rows.parameter}
    if ignored := [words for name, words in SYSTEMATICS.items() if name not in free]:
        notes.append(f"Not marginalised: {', '.join(ignored)}.")
    if isinstance(fit.warnings, str):
        notes.append(f"Warning: {fit.warnings}")
    return notes


def selection(run: Run, case: str | None = None) -> list[Finding]:
    """The completeness and the purity of that case, or of the first that has them."""
    rows, purity = run.table("selection"), run.table("purity")
    if rows.empty:
        return []
    case, floor = case or rows.case.iloc[0], run.settings["peaks"]["snr_floor"]
    rows, purity = rows[rows.case == case], purity[purity.case == case]
    cells = pd.DataFrame(
        {
            "log₁₀ M200c ": [
                f"{low:g} to {high:g}"
                for low, high in np.log10(rows[["mass_low", "mass_high"]].to_numpy()).round(2)
            ],
            "z": [f"z {row.z_low:g} to {row.z_high:g} " for row in rows.itertuples()],
            "share": _percentages(rows.completeness, rows.completeness_error),
        }
    )[rows.halos.to_numpy() >= LEAST_HALOS]
    table = cells.pivot(index="log₁₀ M200c ", columns="z", values="share")
    table = table.reindex(cells["log₁₀ M200c "].unique()).reset_index()
    notes = [
        f"Chance matches add at most {rows.completeness_by_chance.iloc[0]:.1%}. A bin with fewer "
        f"than {LEAST_HALOS} halos is left blank.",
        "The simulator's halos are round, and alike at one mass, so these are approximate.",
    ]
    pure = pd.DataFrame(
        {
            "snr_above": purity.snr,
            "peaks": purity.peaks,
            "purity": _percentages(purity.purity, purity.purity_error),
            "by chance": [f"{share:.0%}" for share in purity.purity_by_chance],
        }
    )
    others = "The other peaks are lighter halos, structure along the line of sight, or noise."
    named, advice = choices.case_title(run, case), ("More --mocks fill the blank bins.",)
    title = f"Completeness: halos that have a peak above S/N {floor:g}"
    return [
        Finding(title, table, notes, named, advice),
        Finding("Purity: peaks that have a halo of 1e14 M☉ or more", pure, [others], named),
    ]


def _percentages(shares: pd.Series, errors: pd.Series) -> list[str]:
    pairs = zip(100 * shares, 100 * errors, strict=True)
    return [f"{share:.0f} ± {max(error, 1):.0f}%" for share, error in pairs]
