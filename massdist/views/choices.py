"""What a run has to show, and checks on what is asked of it."""

import pandas as pd

from massdist.errors import InputError, one_of
from massdist.store.run import Run, case_records, stale_sets

# The maps that can be drawn, with their titles.
LAYERS = {
    "kappa": "MAP convergence",
    "field_mean": "Convergence (field posterior)",
    "field_std": "Field posterior's deviation",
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
# What the value of a pixel is called, beside a colour bar or the pointer.
QUANTITIES = {
    "kappa": "MAP κ",
    "field_mean": "Posterior mean κ",
    "field_std": "Posterior deviation of κ",
    "truth": "True κ",
    "kappa_ks_smooth": "Kaiser-Squires κ, smoothed",
    "kappa_b_smooth": "B-mode κ, smoothed",
    "kappa_ks": "Kaiser-Squires κ",
    "kappa_b": "B-mode κ",
    "posterior_mean": "Sparse posterior's mean κ",
    "posterior_std": "Sparse posterior's deviation of κ",
    "sigma": "Shear noise",
    "detections": "Peaks in the patch",
    "noise": "Noise of the smoothed κ",
}
COLOURINGS = {
    "kappa": "Convergence",
    "status": "Status",
    "count": "Peaks in each patch",
    "noise": "Noise of the smoothed map",
}
STATISTICS = {
    "hpd": "Peaks of the MAP",
    "posterior": "Peaks of smoothed posterior samples",
    "field": "True peaks, from the field posterior",
    "snr": "Peaks of the S/N map, beside nulls",
}
TRUSTED = ("calibrated", "conservative")  # labels whose regions are drawn unbroken


def quantity(layer: str) -> str:
    return "S/N" if layer.startswith("snr") else QUANTITIES[layer]


def mapped_cases(run: Run) -> list[str]:
    """All but the unions of redshift bins, which have no MAP and no S/N map."""
    return [name for name, case in case_records(run).items() if not case.is_union]


def cases_of(run: Run, case: str | None) -> list[str]:
    """That case alone, or all of them."""
    if not run.cases:
        raise InputError("this run has no patches yet, so there is nothing to draw")
    return mapped_cases(run) if case is None else [one_of("case", case, mapped_cases(run))]


def finished_patches(run: Run, case: str) -> pd.DataFrame:
    return run.table("patches", case=case, status="done")


def noise_of(run: Run, case: str, patch: int | None = None) -> float:
    """Of the smoothed map: the patch's, or the survey's usual one."""
    done = finished_patches(run, case)
    return float((done if patch is None else done[done.patch == patch]).noise.median())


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


def noisy_cases(run: Run) -> list[str]:
    """The mapped ones that are at survey noise, where the paper's methods say little."""
    return [name for name in mapped_cases(run) if case_records(run)[name].is_noisy]


def current_mocks(run: Run, **equal: str) -> pd.DataFrame:
    """Rows of `mock_summary`, without the stale sets, which must not be drawn beside the data."""
    rows = run.table("mock_summary", **equal)
    return rows[~rows["set"].isin(list(stale_sets(run)))]


def has_field(run: Run, case: str | None = None) -> bool:
    enabled = run.settings.get("field", {}).get("enabled")
    cases = [each for name, each in case_records(run).items() if case in (None, name)]
    return enabled is True or (enabled == "auto" and any(each.snr_db is None for each in cases))


def best_map(run: Run, case: str) -> str:
    return "field_mean" if has_field(run, case) else "kappa"


def statistics_of(run: Run) -> list[str]:
    """Those that the run has, with the most useful first."""
    held = {
        "field": has_field(run),
        "hpd": run.settings.get("peaks", {}).get("bounds", True),
        "posterior": run.settings.get("posterior", {}).get("samples"),
        "snr": True,
    }
    noisy = noisy_cases(run) == mapped_cases(run)
    order = ("field", "snr", "hpd", "posterior") if noisy else ("hpd", "posterior", "field", "snr")
    return [name for name in order if held[name]]


def leading_statistics(run: Run, case: str) -> list[str]:
    """Those worth showing unasked."""
    if case_records(run)[case].is_union:
        return ["field"] * has_field(run, case)
    useful = ("field", "snr") if case in noisy_cases(run) else ("hpd", "posterior", "field")
    held = [name for name in statistics_of(run) if name != "field" or has_field(run, case)]
    return [name for name in useful if name in held] or ["snr"]


def best_regions(locations: pd.DataFrame) -> pd.DataFrame:
    """For each feature, the rows of the one method that says most."""
    rank = locations.method.map({"field": 0, "bootstrap": 2, "hpd": 4}).astype(int)
    rank += 3 * (locations.label == "unmixed") + 6 * (locations.label == "vacuous")
    keys = [locations[name] for name in ("patch", "case", "feature")]
    by_method = rank.groupby([*keys, locations.method]).transform("min")
    return locations[by_method == rank.groupby(keys).transform("min")]


def sprawling(regions: pd.DataFrame) -> pd.Series:
    """Faint peaks' outer rings, which only close-ups have room for."""
    return (regions.label == "uncalibrated") & (regions.confidence > regions.confidence.min())


def is_survey(run: Run) -> bool:
    """Whether it is cut into HEALPix patches, rather than being one field."""
    return run.record["nside"] is not None


def place_name(run: Run, patch: int | None, case: str) -> str:
    """For titles: "Patch 7 · 20dB", "Survey · 20dB" or "Field · 20dB"."""
    place = "Field" if not is_survey(run) else "Survey" if patch is None else f"Patch {patch}"
    return f"{place} · {case}"


def case_title(run: Run, case: str) -> str:
    """Its name and what it is, as in "z1 (0 ≤ z < 0.9)"."""
    record, bins = case_records(run)[case], run.settings.get("redshift", {})
    if record.snr_db is not None:
        return f"{case} (a mock with {record.snr_db:g} dB of signal over noise)"
    if record.density is not None:
        return f"{case} (a mock with {record.density:g} galaxies/arcmin²)"
    if record.is_bin and (edges := bins.get("edges")):
        below, above = ("<", "≤") if bins.get("closed") == "high" else ("≤", "<")
        return f"{case} ({edges[record.bins[0]]:g} {below} z {above} {edges[record.bins[0] + 1]:g})"
    if record.bins:
        return f"{case} ({'redshift bins joined' if record.is_union else 'a redshift bin'})"
    return f"{case} (all redshifts)" if len(run.cases) > 1 else case


def smoothing_text(run: Run) -> str:
    done = run.table("patches", status="done")
    return length_text(done.smoothing_arcmin.median(), done.pixel_arcmin.median())


def layer_title(run: Run, layer: str) -> str:
    is_smoothed = layer in ("snr", "kappa_ks_smooth", "kappa_b_smooth")
    return LAYERS[layer] + f" ({smoothing_text(run)})" * is_smoothed


def length_text(length: float, pixel_arcmin: float | None) -> str:
    """A stored length, which is in pixels if the map has no scale."""
    return f"{length:.3g}{'′' if pd.notna(pixel_arcmin) else ' px'}"


def percent(confidence: float) -> str:
    return f"{100 * confidence:.6g}%"
