"""What a run has to show, and checks on what is asked of it."""

from collections.abc import Sequence

import pandas as pd

from massdist.errors import InputError
from massdist.store.run import Run

# The maps that can be drawn, with their titles.
LAYERS = {
    "kappa": "MAP convergence",
    "truth": "True convergence",
    "snr": "Signal-to-noise ratio",
    "kappa_ks_smooth": "Kaiser-Squires E, smoothed",
    "kappa_b_smooth": "Kaiser-Squires B, smoothed",
    "kappa_ks": "Kaiser-Squires E",
    "kappa_b": "Kaiser-Squires B",
    "posterior_mean": "Posterior mean",
    "posterior_std": "Posterior standard deviation",
    "sigma": "Shear noise per pixel",
}
COLOURINGS = {
    "kappa": "MAP convergence",
    "status": "Status",
    "count": "Detections",
    "noise": "Noise of the smoothed map",
}
STATISTICS = {
    "hpd": "Peaks of the MAP",
    "posterior": "Peaks of smoothed posterior samples",
    "snr": "Peaks of the S/N map, beside nulls",
}
TRUSTED = ("calibrated", "conservative")  # labels whose regions are drawn unbroken


def one_of(name: str, value: str, allowed: Sequence[str]) -> str:
    if value not in allowed:
        raise InputError(f'there is no {name} "{value}" here. Choose one of {", ".join(allowed)}')
    return value


def cases_of(run: Run, case: str | None) -> list[str]:
    """That case alone, or all of them."""
    if not run.cases:
        raise InputError("this run has no patches yet, so there is nothing to draw")
    return run.cases if case is None else [one_of("case", case, run.cases)]


def finished_patches(run: Run, case: str) -> pd.DataFrame:
    return run.table("patches", case=case, status="done")


def showpiece(run: Run, case: str) -> int | None:
    """The finished patch with the most detections."""
    done = finished_patches(run, case)
    return None if done.empty else int(done.patch.iloc[done.detections.fillna(0).argmax()])


def chosen_patch(run: Run, patch: int | None, case: str) -> int:
    if patch is None and (patch := showpiece(run, case)) is None:
        raise InputError(f"no patch of case {case} has finished, so there is no map to draw")
    return known_patch(run, patch)


def known_patch(run: Run, patch: int) -> int:
    if run.table("patches", patch=patch).empty:
        raise InputError(f'this run has no patch {patch}. table("patches") lists its patches')
    return patch


def statistics_of(run: Run) -> list[str]:
    sampled = run.settings.get("posterior", {}).get("samples")
    return [name for name in STATISTICS if name != "posterior" or sampled]


def counts_table(run: Run, patch: int | None, case: str, method: str) -> pd.DataFrame:
    name = "snr_counts" if method == "snr" else "peak_counts"
    if patch is None:
        table = run.table(f"survey_{name}", case=case)
    else:
        table = run.table(name, patch=known_patch(run, patch), case=case)
    return table if method == "snr" else table[table.method.str.startswith(method)]


def is_survey(run: Run) -> bool:
    """Whether it is cut into HEALPix patches, rather than being one field."""
    return run.record["nside"] is not None


def place_name(run: Run, patch: int | None, case: str) -> str:
    """For titles: "Patch 7 · 20dB", "Survey · 20dB" or "Field · 20dB"."""
    place = "Field" if not is_survey(run) else "Survey" if patch is None else f"Patch {patch}"
    return f"{place} · {case}"


def length_text(length: float, pixel_arcmin: float | None) -> str:
    """A stored length, which is in pixels if the map has no scale."""
    return f"{length:.3g}{'′' if pd.notna(pixel_arcmin) else ' px'}"


def percent(confidence: float) -> str:
    return f"{100 * confidence:.6g}%"
