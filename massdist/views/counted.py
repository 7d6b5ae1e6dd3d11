"""Counts and statistics as every view shows them, with the words that say what they are."""

import numpy as np
import pandas as pd

from massdist.store.run import Run
from massdist.views import choices

LEAST_PATCHES = 16  # for a jackknife's error to be shown as it is
ROUGH_JACKKNIFE = "A jackknife of so few patches is rough, so these errors are at least Poisson's."
NO_MEDIAN = "No count is given where the data allow there to be no peak at all."
COUNTS_LABEL = "Peaks above the threshold (cumulative)"
THRESHOLDS = {
    "sigma": "Threshold (rms of the MAP)",
    "kappa": "Threshold (κ)",
    "snr": "Threshold (S/N)",
    "noise": "Threshold (noise of the smoothed map)",
}
MEASURES = {
    "peaks": "Peaks",
    "minima": "Minima",
    "pdf": "Area",
    "l1": "ℓ1 norm",
    "v0": "V0: area above",
    "v1": "V1: boundary",
    "v2": "V2: Euler characteristic",
}
MEASURE_LABELS = {
    "peaks": "Peaks in each bin",
    "minima": "Minima in each bin",
    "pdf": "Area in each bin (deg²)",
    "l1": "Sum of |S/N| in each bin",
    "v0": "Area above the S/N (deg²)",
    "v1": "Boundary length (°)",
    "v2": "Euler characteristic",
}


def _with_error(table: pd.DataFrame, counts: pd.Series, patches: int) -> pd.DataFrame:
    """With the `error` to show in place of `jackknife_error`, and whether it `is_rough`."""
    is_rough = 1 < patches < LEAST_PATCHES
    error = table.jackknife_error
    if is_rough:
        error = np.fmax(error, np.sqrt(counts.astype(float)))
    return table.drop(columns="jackknife_error").assign(error=error, is_rough=is_rough)


def stored_counts(run: Run, patch: int | None, case: str, method: str) -> pd.DataFrame:
    """The survey's counts, or one patch's, from whichever table has that method's."""
    name = f"{method}_counts" if method in ("snr", "field") else "peak_counts"
    if patch is None:
        table = run.table(f"survey_{name}", case=case)
    else:
        table = run.table(name, patch=choices.known_patch(run, patch), case=case)
    if method == "field":
        return table.assign(method=method, lower_clipped=False, upper_clipped=False)
    return table if method == "snr" else table[table.method.str.startswith(method)]


def counts_table(run: Run, patch: int | None, case: str, method: str) -> pd.DataFrame:
    """`stored_counts`, with the `count` and the `error` that are to be shown."""
    table = stored_counts(run, patch, case, method)
    if method == "field":
        # A median would read as a measurement where the data allow no peak at all.
        lowest = table.groupby("threshold").lower.min()
        highest_seen = lowest.index[lowest > 0].max()  # a peak above it is above the lower ones too
        table = table.assign(count=table["count"].where(table.threshold <= highest_seen))
    if method == "field" or patch is not None or table.empty:  # its interval is its only error
        return table.assign(error=np.nan, is_rough=False)
    return _with_error(table, table["count"], table.patches.max())


def statistics_table(run: Run, case: str, measure: str) -> pd.DataFrame:
    rows = run.table("survey_statistics", case=case, measure=measure)
    if measure not in ("peaks", "minima"):
        return rows.rename(columns={"jackknife_error": "error"}).assign(is_rough=False)
    return _with_error(rows, rows.value, len(choices.finished_patches(run, case)))


def measures_of(run: Run) -> list[str]:
    held = set(run.table("survey_statistics").measure)
    return [name for name in MEASURES if name in held]


def error_words(table: pd.DataFrame) -> str:
    return "jackknife or Poisson error" if table.is_rough.any() else "jackknife error"


def threshold_label(run: Run, method: str) -> str:
    unit = {"snr": "snr", "field": "kappa"}.get(method, run.settings["peaks"]["unit"])
    return THRESHOLDS[unit]


def filter_words(name: str) -> str:
    """From its name in the settings, or in a table."""
    kind, scale, *band = name.split(":")
    if kind == "starlet":
        return f"starlet band {band[0]} of {scale}" if band else f"a starlet of {scale} bands"
    return f"the {kind.capitalize()} filter of {scale}′"


def what_is_counted(run: Run, method: str, table: pd.DataFrame) -> str:
    if method == "hpd":
        return "Peaks of the MAP, unsmoothed"
    if method == "snr":
        if name := run.settings["peaks"].get("filter"):
            return f"Peaks of the S/N map of {filter_words(name)}"
        return f"Peaks of the S/N map, smoothed by {choices.smoothing_text(run)}"
    pixel = run.table("patches").pixel_arcmin.median()
    smoothing = choices.length_text(table.smoothing_arcmin.iloc[0], pixel)
    what = "True peaks of κ" if method == "field" else "Peaks of the samples"
    return f"{what}, smoothed by {smoothing}"


def what_is_measured(measure: str, name: str) -> str:
    if measure in ("v0", "v1", "v2"):
        kind = "Each point is for all the sky above its S/N, so the curve is cumulative."
    else:
        kind = "Each point is for one bin of S/N, so the curve is not cumulative."
    return f"The S/N is that of {filter_words(name)}. {kind}"
