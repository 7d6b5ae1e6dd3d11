"""What a run found, in the order and the words in which every view gives it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from massdist.store.run import Run
from massdist.views import choices
from massdist.views.markup import cell_text
from massdist.views.vector import too_few

SECURE = 0.05  # a peak stands clear of noise if that would give fewer so high
SHOWN_SNR, LEAST_PATCHES = (3, 4, 5, 6), 16


@dataclass(frozen=True)
class Finding:
    title: str
    table: pd.DataFrame
    notes: list[str]


def _peaks(count: int) -> str:
    return f"{count:,} peak{'s' * (count != 1)}"


def verdict(run: Run, case: str) -> tuple[str, str]:
    """The verdict and its reasons. Both are empty for a run that has none."""
    for row in run.table("summary", case=case).itertuples():
        # Rounded down, so that a near miss is not shown as the 3.0σ that would be a detection.
        tenths = np.floor(10 * max(row.detection_sigma, 0))
        sigma = "over 30σ" if row.detection_sigma > 30 else f"{tenths / 10:.1f}σ"
        chance = "p < 0.001" if row.b_mode_p < 0.001 else f"p = {row.b_mode_p:.2g}"
        b_mode = f"The B mode is consistent with noise ({chance})."
        return row.verdict, {
            "detected": f"The lensing signal stands at {sigma} above the noise. {b_mode}",
            "consistent with noise": f"No lensing signal is detected ({sigma}). {b_mode}",
            "suspect": f"The B mode, which lensing cannot make, exceeds the noise ({chance}). "
            "Check the shapes' signs and angles, their flags and the noise before using any peak.",
        }[row.verdict]
    return "", ""


def catalogue(run: Run, case: str, most: int) -> Finding:
    peaks, floor = run.table("peaks", case=case), f"S/N {run.settings['peaks']['snr_floor']:g}"
    place = (
        ["ra", "dec"]
        if peaks.ra.notna().any()
        else ["x", "y"]
        if peaks.x.notna().any()
        else ["row", "col"]
    )
    columns = ["name", *place, "position_error_arcmin", "snr", "kappa_smooth", "kappa_error"]
    top = peaks.nlargest(most, "snr")[
        [*columns, "noise_peaks", "blended", *peaks.filter(like="snr_z")]
    ]
    if run.table("patches").pixel_arcmin.isna().all():
        top = top.rename(columns={"position_error_arcmin": "position_error_pixels"})
    if peaks.empty:
        return Finding(f"No peak is above {floor}", top, [])
    secure, notes = int((peaks.noise_peaks < SECURE).sum()), []
    if peaks.noise_peaks.notna().all():
        notes = [
            (f"{_peaks(secure)} stand{'s' * (secure == 1)}" if secure else "No peak stands")
            + f" clear of the noise, which would give fewer than {SECURE} so high in this area."
        ]
        if secure and verdict(run, case)[0] == "consistent with noise":
            notes[0] += " That is a hint, not a detection."
    title = f"The highest of {_peaks(len(peaks))}" if len(peaks) > most else _peaks(len(peaks))
    return Finding(f"{title} above {floor}", top.dropna(axis="columns", how="all"), notes)


def _field_counts(run: Run, case: str) -> Finding:
    counts = run.table("survey_field_counts", case=case)
    table = counts.drop_duplicates("threshold")[["threshold", "count"]].rename(
        columns={"threshold": "kappa_above"}
    )
    for confidence, rows in counts.groupby("confidence"):
        limits = zip(rows.lower, rows.upper, strict=True)
        table[f"{choices.percent(confidence)} interval"] = [
            f"{a:,.0f} to {b:,.0f}" for a, b in limits
        ]
    table["true_count"], table["label"] = rows.true_count.to_numpy(), rows.label.to_numpy()
    # A median would read as a measurement where the data allow none at all.
    table["count"] = table["count"].where(table.label != "upper limit")
    smoothing = choices.length_text(
        rows.smoothing_arcmin.iloc[0], run.table("patches").pixel_arcmin.median()
    )
    title = f"True peaks of κ smoothed by {smoothing}, from the field posterior"
    notes = []
    if counts.groupby("threshold").label.nunique().max() > 1:
        notes = [f"Labels are those of the {choices.percent(confidence)} intervals."]
    return Finding(title, table.dropna(axis="columns", how="all"), notes)


def _snr_counts(run: Run, case: str) -> Finding:
    counts = run.table("survey_snr_counts", case=case)
    counts = counts[counts.snr.isin(SHOWN_SNR)] if counts.snr.isin(SHOWN_SNR).any() else counts
    table = pd.DataFrame({"snr_above": counts.snr})
    errors, notes = counts.jackknife_error, []
    if 1 < counts.patches.max() < LEAST_PATCHES:
        errors = np.fmax(errors, np.sqrt(counts["count"]))
        notes = ["A jackknife of so few patches is rough, so these errors are at least Poisson's."]
    table["count"] = [
        f"{count:,}" + (f" ± {cell_text('jackknife_error', error)}" if error > 0 else "")
        for count, error in zip(counts["count"], errors, strict=True)
    ]
    table = table.join(counts[["b_count", "noise_count"]])
    return Finding("Peaks of the S/N map, beside two nulls", table, notes)


def counts(run: Run, case: str) -> list[Finding]:
    """At survey noise. What is left out, or was not made, gets a line."""
    if run.table("survey_snr_counts", case=case).empty:
        return []
    field = not run.table("survey_field_counts", case=case).empty
    found = [*([_field_counts(run, case)] if field else []), _snr_counts(run, case)]
    if not field:
        found[-1].notes.append("These include noise. For the true counts: --set field.enabled=true")
    if "hpd" in choices.statistics_of(run):
        found[-1].notes.append(
            "The paper's hpd limits say little at this noise, and stay in their tables. "
            "To skip them: --set peaks.bounds=false"
        )
    return found


def mock_tests(run: Run, name: str) -> Finding:
    """p-values: of all cases together if there are mocks enough, and otherwise of the first."""
    rows = run.table("mock_tests", set=name)
    count, parts, notes = int(rows.mocks.iloc[0]), rows[rows["filter"] != "all"], []
    together = parts.chi2[parts.case == "all"].notna().any()
    shown = parts[parts.case == ("all" if together else run.cases[0])]
    table = shown.pivot(index="filter", columns="measure", values="p_value").map(
        lambda value: cell_text("p_value", value)
    )
    whole = rows.loc[rows["size"].idxmax()]
    if pd.notna(whole.chi2):
        notes.append(
            f"The whole vector: χ² = {whole.chi2:,.1f} for {whole['size']:,} numbers; p is "
            f"{cell_text('p_value', whole.p_value)}."
        )
    elif whole["size"]:
        notes.append(f"The whole vector has no χ²: {too_few(count, whole['size'])}.")
    if len(shown) > 1:
        notes.append("By chance, one p-value in twenty is below 0.05. All are in mock_tests.")
    which = "all cases together" if together else run.cases[0]
    title = f"p-values of the data ({which}) against {count:,} mocks, `{name}`"
    return Finding(title, table.reset_index(), notes)
