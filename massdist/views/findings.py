"""What a run found, in the order and the words in which every view gives it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from massdist.likelihood.vector import NO_USABLE_BIN, too_few
from massdist.store.run import Run, mock_sets, stale_sets
from massdist.store.sets import stale_message
from massdist.views import choices
from massdist.views.markup import cell_text

SECURE = 0.05  # a peak stands clear if noise would give fewer so high: the usual one in twenty
SHOWN_SNR, LEAST_PATCHES = (3, 4, 5, 6), 16
FLANK_SHOWN = 1.0  # in S/N: a lower flank is allowed for, but not mentioned
NEAR_MISS = 0.05  # a check that passes with a lower p-value is explained
DOUBTS = {
    "consistent with noise": "That is a hint, not a detection.",
    "suspect": "But the fault that the checks found can make peaks too.",
}


@dataclass(frozen=True)
class Finding:
    title: str
    table: pd.DataFrame
    notes: list[str]


def _peaks(count: int) -> str:
    return f"{count:,} peak{'s' * (count != 1)}"


def typeset(finding: str) -> str:
    """The `checks` table holds its words in ASCII."""
    return finding.replace("+/-", "±").replace(" degrees from", "° from")


def _faults(run: Run, case: str, chance: str) -> str:
    """Why a case is suspect."""
    failed = run.table("checks", case=case, passed=False)
    if failed.empty:  # an earlier release's run, which tested only this
        return (
            f"The B mode, which lensing cannot make, exceeds the noise ({chance}). "
            "Check the shapes' signs and angles, their flags and the noise before using any peak."
        )
    # The B mode is a symptom of the others, so it comes last.
    findings = failed.sort_values("check", key=lambda names: names == "b_mode", kind="stable")
    return " ".join(
        [*map(typeset, findings.finding), "Use no peak or count until this is settled."]
    )


def verdict(run: Run, case: str) -> tuple[str, str]:
    """The verdict and its reasons. Both are empty for a run that has none."""
    for row in run.table("summary", case=case).itertuples():
        # Rounded down, so that a near miss is not shown as the 3.0σ that would be a detection.
        tenths = np.floor(10 * max(row.detection_sigma, 0))
        sigma = "over 30σ" if row.detection_sigma > 30 else f"{tenths / 10:.1f}σ"
        chance = "p < 0.001" if row.b_mode_p < 0.001 else f"p = {row.b_mode_p:.2g}"
        b_mode = f"The B mode is consistent with noise ({chance})."
        if row.verdict == "suspect":
            return row.verdict, _faults(run, case, chance)
        summary = run.table("summary")
        others = ", ".join(summary.case[summary.verdict == "suspect"])
        if others and len(run.table("checks")):
            b_mode += f" But the checks fail in {others}, so every label of this run is `suspect`."
        if row.verdict == "detected":
            return row.verdict, f"The lensing signal stands at {sigma} above the noise. {b_mode}"
        return row.verdict, f"No lensing signal is detected ({sigma}). {b_mode}"
    return "", ""


def check_table(rows: pd.DataFrame, title: str = "Checks of the data") -> Finding:
    """From rows of the `checks` table."""
    table = rows[["check", "value", "error", "p_value"]].assign(
        result=np.where(rows.passed, "passed", "failed")
    )
    notes = []
    if len(near_misses := rows[rows.passed & (rows.p_value < NEAR_MISS)]):
        closest = near_misses.loc[near_misses.p_value.idxmin()]
        notes.append(
            f"{closest.check} would fail below p = {closest.p_limit:.2g}. By chance, one p-value "
            f"in twenty is below {NEAR_MISS}."
        )
    return Finding(title, table, notes)


def checks(run: Run, case: str) -> list[Finding]:
    rows = run.table("checks", case=case)
    return [check_table(rows)] if len(rows) else []


def asked_positions(run: Run, case: str) -> list[Finding]:
    """The regions of the positions in `locations.features`, at the lowest confidence."""
    asked = run.settings.get("locations", {}).get("features", 0)
    rows = run.table("locations", case=case)
    if isinstance(asked, int) or (rows := rows[rows.feature < len(asked)]).empty:
        return []
    best = choices.best_regions(rows).sort_values(["feature", "confidence"])
    best = best.drop_duplicates("feature")
    place = ["ra", "dec"] if best.ra.notna().any() else ["row", "col"]
    columns = ["feature", "name", *place, "significance", "offset_arcmin", "offset_p"]
    table = best[[*columns, "method", "label"]].dropna(axis="columns", how="all")
    notes = ["Each place is the centre of the region that lies uphill from your position."]
    if "offset_p" in table:
        notes.append(
            "Offset p is the chance that the true peak is as far from it as that position."
        )
    if run.table("patches").pixel_arcmin.isna().all():
        table = table.rename(columns={"offset_arcmin": "offset_pixels"})
    return [Finding("The positions that you asked about", table, notes)]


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
        [*columns, "noise_peaks", "blended", "match", *peaks.filter(like="snr_z")]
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
        if secure and (doubt := DOUBTS.get(verdict(run, case)[0])):
            notes[0] += f" {doubt}"
        if on_flanks := int((peaks.clear_snr < peaks.snr - FLANK_SHOWN).sum()):
            notes.append(
                f"{_peaks(on_flanks)} lie{'s' * (on_flanks == 1)} on the flank of a higher one. "
                "There, only the height above the flank is compared with the noise."
            )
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
    table["count"] = table["count"].where(rows.lower.to_numpy() > 0)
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
    excess = counts.b_count > counts.noise_count + 3 * np.sqrt(counts.noise_count)
    if excess.any() and verdict(run, case)[0] == "detected":
        notes.append(
            "These B peaks include what edges and holes leak from the signal. The verdict does not."
        )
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


def mock_tests(run: Run, name: str, *, with_origin: bool = True) -> Finding:
    """p-values: of all cases together if there are mocks enough, and otherwise of the first."""
    record, rows = mock_sets(run)[name], run.table("mock_tests", set=name)
    if reason := stale_sets(run).get(name):
        title = f"{record.mocks:,} stale mocks, `{name}`"
        return Finding(title, rows[:0], [f"{stale_message(name, reason)}."])
    count, parts, notes = int(rows.mocks.iloc[0]), rows[rows["filter"] != "all"], []
    together = parts.chi2[parts.case == "all"].notna().any()
    shown = parts[parts.case == ("all" if together else run.cases[0])]
    table = shown.pivot(index="filter", columns="measure", values="p_value").map(
        lambda value: cell_text("p_value", value)
    )
    whole = rows.loc[rows["size"].idxmax()]
    if pd.notna(whole.chi2):
        numbers = f"{whole['size']:,} number{'s' * int(whole['size'] > 1)}"
        notes.append(
            f"The whole vector: χ² = {whole.chi2:,.1f} for {numbers}; p is "
            f"{cell_text('p_value', whole.p_value)}."
        )
    elif whole["size"]:
        notes.append(f"The whole vector has no χ²: {too_few(count, whole['size'])}.")
    else:
        notes.append(
            f"There is no χ², as {NO_USABLE_BIN if count > 1 else 'one mock has no scatter'}."
        )
    if shown.p_value.count() > 1:
        notes.append("By chance, one p-value in twenty is below 0.05. All are in mock_tests.")
    if with_origin:
        notes.append(f"Their sky: {record.sky.removesuffix('.')}.")
        notes += [f"Warning: {warning}" for warning in record.warnings]
    which = "all cases together" if together else run.cases[0]
    title = f"p-values of the data ({which}) against {count:,} mocks, `{name}`"
    return Finding(title, table.reset_index(), notes)
