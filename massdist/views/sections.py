"""The words and tables that the report and the dashboard share."""

import json
from collections.abc import Iterator, Mapping
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from massdist.errors import redact
from massdist.sky.healpix import separation, unit_vectors
from massdist.store.run import Run
from massdist.views import choices, findings
from massdist.views.markup import Html, cell_text, heading, join, table, tag

MOST_ROWS, MOST_CHARACTERS = 100, 2000
LABELS = {
    "conservative": "from the paper's credible region (hpd), which errs on the wide side.",
    "calibrated": "in simulations, it held the truth about as often as it says.",
    "uncalibrated": "it holds the truth less often than it says, or is untested. Do not quote it.",
    "prior-dominated": "the data hardly constrain it, so it is mostly what the prior expects.",
    "unmixed": "the sampling did not converge. Do not quote it.",
    "split": "the samples disagree on whether this peak is one of its own. Do not quote it.",
    "suspect": "the data failed a check, so no interval can be trusted. Do not quote it.",
    "upper limit": "the lower bound is zero, so only the upper one says anything.",
    "lower limit": "the upper bound ran out of peaks, so only the lower one says anything.",
    "selected": "it was chosen for being a high peak, so its mass is biased high.",
    "angular": "the sources have no redshifts, so the fit is in angles and gives no mass.",
    "vacuous": "the data are too noisy for this method to say anything.",
}


def run_name(run: Run) -> str:
    return PurePosixPath(redact(run.path)).name


def _short(text: object) -> str:
    words = redact(str(text))
    return words if len(words) <= MOST_CHARACTERS else f"{words[:MOST_CHARACTERS]}…"


def note(*words: object) -> Html:
    return tag("p", *words, class_="note")


def section(title: str, *parts: Html) -> Html:
    """Nothing, if it would be empty."""
    return tag("section", tag("h2", title), *parts) if any(parts) else Html()


def first_rows(frame: pd.DataFrame, name: str, most: int = MOST_ROWS) -> Html:
    """The start of a stored table, saying where the rest is."""
    if frame.empty:
        return Html()
    rest = note(f"The first {most} of {len(frame):,} rows; the {name} table has them all.")
    return join([table(frame.head(most)), rest if len(frame) > most else ""])


def _bullets(lines: list[str]) -> Html:
    more = [f"and {len(lines) - MOST_ROWS:,} more"] if len(lines) > MOST_ROWS else []
    items = [tag("li", _short(line)) for line in lines[:MOST_ROWS] + more]
    return tag("ul", *items) if items else Html()


def banner(run: Run) -> Html:
    """What a reader must know before trusting anything below it."""
    status, error = run.table("patches").status, run.record["error"]
    failed = f"{(status == 'failed').sum():,} of {len(status):,}"
    resume = "Run the same command again to carry on; finished work is kept."
    if run.state == "running":
        words = "This run is under way. Maps appear as patches finish, and tables at the end."
        return tag("div", tag("p", words), _progress(run), class_="banner")
    if run.state == "stopped":
        begun = "stopped before it finished" if run.record["started"] else "has not started"
        lines = [f"This run {begun}. {resume}", *([f"The cause: {_short(error)}"] if error else [])]
    elif run.state == "partial":
        lines = [f"Partial: {failed} maps failed and are left out of every total. {resume}"]
    elif not (status == "done").any():
        lines = ["No patch had enough data for a map. Check the input's selection and mask."]
    else:
        return Html()
    return tag("div", *(tag("p", line) for line in lines), class_="banner alarm")


def _progress(run: Run) -> Html:
    bars = [
        tag(
            "label",
            stage,
            tag("progress", value=done, max=total or 1),
            f"{int(done):,} of {total:,}",
        )
        for stage, (done, total) in run.record["progress"].items()
    ]
    return tag("div", *bars, class_="stages")


def verdict(run: Run, case: str) -> Html:
    word, reasons = findings.verdict(run, case)
    name = "Verdict" if len(run.cases) == 1 else f"Verdict for {case}"
    kind = "banner alarm" if word == "suspect" else "banner"
    return (
        tag("div", tag("h2", f"{name}: {word}"), tag("p", reasons), class_=kind) if word else Html()
    )


def finding(found: findings.Finding, *more: Html) -> Html:
    labels = glossary(found.table.label) if "label" in found.table else Html()
    shown = Html() if found.table.empty else table(found.table)
    return tag("section", tag("h2", found.title), *map(note, found.notes), shown, labels, *more)


def headline(run: Run) -> Html:
    patches = run.table("patches")
    done = patches[patches.status == "done"]
    if done.empty:
        return Html()
    first = done[done.case == done.case.iloc[0]]
    pixel, smoothing = done.pixel_arcmin.median(), done.smoothing_arcmin.median()
    area = first.area_deg2.sum()
    facts = {
        "Patches": f"{len(first):,}" if choices.is_survey(run) else None,
        "Area": f"{cell_text('area', float(area))} deg²" if area else None,
        "Pixel": f"{pixel:.3g}′" if pd.notna(pixel) else None,
        "Smoothing": choices.length_text(smoothing, pixel),
        "Prior": ", ".join(done.prior.dropna().unique()),
        "Cases" if len(run.cases) > 1 else "Case": _short(", ".join(run.cases)),
    }
    items = [tag("div", tag("dt", name), tag("dd", text)) for name, text in facts.items() if text]
    return tag("dl", *items, class_="facts")


def patch_facts(job: Mapping[str, Any]) -> Html:
    """One row of the `patches` table, as a list."""
    known = {name: value for name, value in job.items() if pd.notna(value)}
    if "smoothing_arcmin" in known and "pixel_arcmin" not in known:
        known["smoothing"] = choices.length_text(known.pop("smoothing_arcmin"), None)
    rows = [
        tag("tr", tag("th", heading(name)), tag("td", _short(cell_text(name, value))))
        for name, value in known.items()
    ]
    return tag("table", tag("tbody", *rows), class_="summary")


def peak_facts(peak: Mapping[str, Any]) -> Html:
    """One row of the `peaks` table, in words."""
    text = {name: cell_text(name, value) for name, value in peak.items() if pd.notna(value)}
    place = "RA {ra}°, Dec {dec}°" if "ra" in text else "Row {row}, column {col}"
    lines = [
        place
        + (" ± {position_error_arcmin}" + ("′" if "ra" in text else ""))
        * ("position_error_arcmin" in text),
        "S/N {snr}" + "".join(f"; {{{n}}} in {n[4:]}" for n in text if n.startswith("snr_z")),
        "Smoothed κ = {kappa_smooth} ± {kappa_error}" * ("kappa_smooth" in text),
        "Peaks this high that noise would give in the survey: {noise_peaks}"
        * ("noise_peaks" in text),
        "Above the flank of a higher peak: S/N {clear_snr}"
        * ("clear_snr" in text and peak["clear_snr"] < peak["snr"] - findings.FLANK_SHOWN),
        "Matched with {match}, {match_arcmin}′ away; the chance of that is {match_chance}"
        * ("match" in text),
        "Blended: it has a close neighbour or a flat top" * (peak["blended"] is True),
    ]
    return _bullets([line.format_map(text) for line in lines if line])


def region_lines(regions: pd.DataFrame) -> Html:
    lines = [
        f"{choices.percent(region.confidence)} {region.method} region: {region.label}"
        + f"; a true peak with probability {region.probability:.2f}" * pd.notna(region.probability)
        for region in regions.itertuples()
    ]
    return join([_bullets(lines), glossary(regions.label)])


def warnings(run: Run) -> Html:
    return section("Warnings", _bullets(run.warnings))


def failures(run: Run) -> Html:
    failed = run.table("patches", status="failed")[["patch", "case", "error"]]
    return section(
        "Failed patches", first_rows(failed.assign(error=failed.error.map(_short)), "patches")
    )


def calibration(run: Run) -> Html:
    if not run.finished:
        return Html()
    measured = run.table("calibration")
    if measured.empty:
        words = "The labels rest on N-body mocks. To test them with this run's own mask and noise: "
        return section("Calibration", note(words, tag("code", "massdist calibrate DIR")))
    words = "Coverage is how often an interval held the truth, on mocks with this mask and noise."
    return section("Calibration", note(words), first_rows(measured, "calibration"))


def glossary(labels: pd.Series) -> Html:
    items = [
        tag("li", tag("b", k), f": {words}") for k, words in LABELS.items() if k in set(labels)
    ]
    return tag("ul", *items, class_="note") if items else Html()


def counts(frame: pd.DataFrame) -> Html:
    """A table of counts as `choices.counts_table` gives it, at the highest confidence."""
    if frame.empty:
        return Html()
    partial = "partial" in frame and frame.partial.any()
    caveat = note(tag("mark", "Partial"), " Failed patches are left out.") if partial else ""
    if "snr" in frame:
        shown = frame.filter(["snr", "count", "jackknife_error", "b_count", "noise_count"])
        return join([caveat, first_rows(shown, "snr_counts")])
    direct = frame[frame.method != "hpd-rescaled"]
    shown = direct[direct.confidence == direct.confidence.max()].filter(
        [
            "threshold",
            "count",
            "jackknife_error",
            "true_count",
            "confidence",
            "lower",
            "upper",
            "label",
        ]
    )
    return join([caveat, first_rows(shown, "peak_counts")])


def _reach(region: Any) -> float:
    """From a position to its region's furthest corner: in arcminutes, or without a sky, pixels."""
    if region.contour_row is None or not len(region.contour_row):
        return np.nan
    if pd.isna(region.ra):
        return np.hypot(region.contour_row - region.row, region.contour_col - region.col).max()
    corners = unit_vectors(region.contour_ra, region.contour_dec)
    return 60 * separation(corners, unit_vectors(region.ra, region.dec)).max()


def locations(frame: pd.DataFrame) -> Html:
    on_sky = frame.ra.notna().any()
    place, reach = (["ra", "dec"], "reach_arcmin") if on_sky else (["row", "col"], "reach_pixels")
    frame = frame.assign(**{reach: [_reach(region) for region in frame.itertuples()]})
    columns = ["feature", "name", *place, "method", "confidence", reach, "significance"]
    best = choices.best_regions(frame)
    physical = ["physical"] if (best.method == "hpd").any() else []
    others = ["probability", "offset_arcmin", "offset_p", "blended", "label"]
    shown = first_rows(best[[*columns, *physical, *others]], "locations")
    methods = ", ".join(sorted(set(frame.method) - set(best.method)))
    said = "Each has its method's own centre, so quote a region with this position."
    said += f" The locations table also has the rows of {methods}." * bool(methods)
    return join([shown, glossary(best.label), note(said)])


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value is not None and value != []:
            yield f"{prefix}{key}", _short(json.dumps(value, ensure_ascii=False))


def about(run: Run) -> Html:
    return join(part(run) for part in (headline, warnings, failures, calibration, provenance))


def provenance(run: Run) -> Html:
    """What was chosen from the data, and all that is needed to repeat the run."""
    record = run.record
    lists = {
        "Settings": list(_flattened(run.settings)),
        "Input files": [(_short(name), mark) for name, mark in record["inputs"].items()],
        "Versions": list(record["versions"].items()),
        "Seconds by stage": [(name, f"{taken:.1f}") for name, taken in record["seconds"].items()],
    }
    folded = [
        tag("details", tag("summary", title), _pairs(pairs))
        for title, pairs in lists.items()
        if pairs
    ]
    return join(
        [section("Chosen from the data", _bullets(record["notes"])), section("Record", *folded)]
    )


def _pairs(pairs: list[tuple[str, str]]) -> Html:
    most = 3 * MOST_ROWS
    rows = [tag("tr", tag("th", name), tag("td", value)) for name, value in pairs[:most]]
    rest = note(f"And {len(pairs) - most:,} more, in run.json.") if len(pairs) > most else ""
    return join([tag("table", tag("tbody", *rows), class_="pairs"), rest])
