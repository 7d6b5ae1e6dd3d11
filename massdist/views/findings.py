"""What a run found, in the order and the words in which every view gives it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from massdist.likelihood.vector import NO_USABLE_BIN, too_few
from massdist.store.run import Run, mock_sets, stale_sets
from massdist.store.sets import stale_message
from massdist.views import choices, counted
from massdist.views.markup import cell_text

SECURE = 0.05  # a peak stands clear if noise would give fewer so high: the usual one in twenty
SHOWN_SNR, SHOWN_THRESHOLDS = (3, 4, 5, 6), 6
FLANK_SHOWN = 0.05  # in S/N: a lower flank makes no difference that can be seen
NEAR_MISS = 0.05  # a check that passes with a lower p-value is explained
DOUBTS = {
    "consistent with noise": "That is a hint, not a detection.",
    "suspect": "But the fault that the checks found can make peaks too.",
}


@dataclass(frozen=True)
class Finding:
    """`case` says which data it is of. `advice` is for whoever runs massdist, not for a report."""

    title: str
    table: pd.DataFrame
    notes: list[str]
    case: str = ""
    advice: tuple[str, ...] = ()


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
    return [replace(check_table(rows), case=choices.case_title(run, case))] if len(rows) else []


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
    notes = ["Each row gives the peak that is reached by climbing the map from that position."]
    if "offset_p" in table:
        notes.append(
            "A small offset p means that noise cannot explain the distance between the two."
        )
    if run.table("patches").pixel_arcmin.isna().all():
        table = table.rename(columns={"offset_arcmin": "offset_pixels"})
    title = "The positions that were asked about"
    return [Finding(title, table, notes, choices.case_title(run, case))]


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
    top = peaks.nlargest(most, "snr")
    top = top.assign(clear_snr=top.clear_snr.where(top.clear_snr < top.snr - FLANK_SHOWN))
    top = top[
        [*columns, "clear_snr", "noise_peaks", "blended", "match", *peaks.filter(like="snr_z")]
    ]
    if run.table("patches").pixel_arcmin.isna().all():
        top = top.rename(columns={"position_error_arcmin": "position_error_pixels"})
    if peaks.empty:
        return Finding(f"No peak is above {floor}", top, [])
    secure, notes = int((peaks.noise_peaks < SECURE).sum()), []
    if peaks.noise_peaks.notna().all():
        notes = [
            (f"{_peaks(secure)} stand{'s' * (secure == 1)}" if secure else "No peak stands")
            + " clear of the noise. That means that noise would make "
            + f"fewer than {SECURE} peaks so high in this area."
        ]
        if secure and (doubt := DOUBTS.get(verdict(run, case)[0])):
            notes[0] += f" {doubt}"
        if top.clear_snr.notna().any():
            notes.append(
                "A peak on the flank of a higher one has a clear S/N, which is its height above "
                "that flank. Only that is compared with the noise."
            )
    title = f"The highest of {_peaks(len(peaks))}" if len(peaks) > most else _peaks(len(peaks))
    shown = top.dropna(axis="columns", how="all")
    return Finding(f"{title} above {floor}", shown, notes, choices.case_title(run, case))


def _with_errors(counts: pd.DataFrame) -> list[str]:
    return [
        cell_text("count", count) + (f" ± {cell_text('jackknife_error', error)}" * (error > 0))
        for count, error in zip(counts["count"].tolist(), counts.error.tolist(), strict=True)
    ]


def _bounded_counts(counts: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """A row for each threshold, and a column for each confidence."""
    counts = counts[counts.method != "hpd-rescaled"]
    widest = counts[counts.confidence == counts.confidence.max()].reset_index(drop=True)
    is_field = counts.method.iloc[0] == "field"
    table = pd.DataFrame(
        {
            "kappa_above" if is_field else "threshold": widest.threshold,
            "count": _with_errors(widest),
        }
    )
    for confidence, rows in counts.groupby("confidence"):
        table[f"{choices.percent(confidence)} interval"] = [
            f"{row.lower:,.0f} to {row.upper:,.0f}" + "+" * row.upper_clipped
            for row in rows.itertuples()
        ]
    table = table.join(widest[["true_count", "label"]])
    notes = []
    if counts.groupby("threshold").label.nunique().max() > 1:
        notes.append(f"Labels are those of the {choices.percent(confidence)} intervals.")
    if widest["count"].isna().any():
        notes.append(counted.NO_MEDIAN)
    if is_field and (widest.lower.diff() > 0).any():
        notes.append(
            "Each interval is found by itself. A lower limit holds at all lower thresholds too."
        )
    if counts.upper_clipped.any():
        notes.append(
            "An upper limit with a + ran out of peaks to raise, so the truth may be higher."
        )
    return table.dropna(axis="columns", how="all"), notes


def _snr_counts(run: Run, case: str, counts: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    table = pd.DataFrame({"snr_above": counts.snr, "count": _with_errors(counts)})
    excess = counts.b_count > counts.noise_count + 3 * np.sqrt(counts.noise_count)
    notes = []
    if excess.any() and verdict(run, case)[0] == "detected":
        notes.append(
            "These B peaks include what edges and holes leak from the signal. The verdict does not."
        )
    return table.join(counts[["b_count", "noise_count"]]), notes


def _some_thresholds(counts: pd.DataFrame, method: str) -> pd.DataFrame:
    if method == "snr":
        return counts[counts.snr.isin(SHOWN_SNR)] if counts.snr.isin(SHOWN_SNR).any() else counts
    thresholds = counts.threshold.unique()
    step = 1 if method == "field" else -(-len(thresholds) // SHOWN_THRESHOLDS)
    return counts[counts.threshold.isin(thresholds[::step])]


def counts_by(
    run: Run, case: str, method: str, patch: int | None = None, *, briefly: bool = False
) -> Finding | None:
    """One method's counts, if it has any: at every threshold, or `briefly` at a few."""
    if (counts := counted.counts_table(run, patch, case, method)).empty:
        return None
    title = counted.what_is_counted(run, method, counts)
    counts = _some_thresholds(counts, method) if briefly else counts
    if method == "snr":
        table, notes = _snr_counts(run, case, counts)
        title += ", beside two nulls"
    else:
        table, notes = _bounded_counts(counts)
        title += ", from the field posterior" if method == "field" else f", with {method} limits"
    if method in ("hpd", "posterior"):
        table = table.rename(columns={"threshold": f"{counted.threshold_label(run, method)} "})
    if counts.is_rough.any():
        notes.append(counted.ROUGH_JACKKNIFE)
    if "partial" in counts and counts.partial.any():
        notes.insert(0, "Partial: failed patches are left out.")
    where = "" if patch is None or not choices.is_survey(run) else f", patch {patch}"
    return Finding(title, table, notes, choices.case_title(run, case) + where)


def counts(run: Run, case: str) -> list[Finding]:
    """Those worth showing unasked. What is left out, or was not made, gets a line."""
    methods = choices.leading_statistics(run, case)
    found = [each for name in methods if (each := counts_by(run, case, name, briefly=True))]
    if not found or case not in choices.noisy_cases(run):
        return found
    advice = []
    if "field" not in methods:
        found[-1].notes.append("These counts include peaks of noise.")
        advice.append("For the true counts: --set field.enabled=true")
    if "hpd" in choices.statistics_of(run):
        advice.append(
            "The bounds of Price et al. (hpd) say little at this noise, so they are left in the "
            "table peak_counts. To skip them: --set peaks.bounds=false"
        )
    return [*found[:-1], replace(found[-1], advice=tuple(advice))]


def mock_tests(
    run: Run, name: str, case: str | None = None, *, with_origin: bool = True
) -> Finding:
    """p-values of that case. By default, of all together if the mocks allow, or of the first."""
    record, rows = mock_sets(run)[name], run.table("mock_tests", set=name)
    if reason := stale_sets(run).get(name):
        title = f"{record.mocks:,} stale mocks, `{name}`"
        return Finding(title, rows[:0], [f"{stale_message(name, reason)}."])
    count, parts, notes = int(rows.mocks.iloc[0]), rows[rows["filter"] != "all"], []
    together = case is None and parts.chi2[parts.case == "all"].notna().any()
    case = case or run.cases[0]
    shown = parts[parts.case == ("all" if together else case)]
    table = shown.pivot(index="filter", columns="measure", values="p_value").map(
        lambda value: cell_text("p_value", value)
    )
    whole = rows.loc[rows["size"].idxmax()]
    if pd.notna(whole.chi2):
        numbers = f"{whole['size']:,} number{'s' * int(whole['size'] > 1)}"
        notes.append(
            f"The whole data vector: χ² = {whole.chi2:,.1f} for {numbers}; p is "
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
    which = "all cases together" if together else choices.case_title(run, case)
    title = f"p-values of the data against {count:,} mocks, `{name}`"
    return Finding(title, table.reset_index(), notes, which)
