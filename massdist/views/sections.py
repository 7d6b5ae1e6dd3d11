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


def folded(title: str, *parts: Html, is_open: bool = False) -> Html:
    """Details that the reader opens. Nothing, if it would be empty."""
    if not any(parts):
        return Html()
    return tag("details", tag("summary", title), *parts, open="" if is_open else None)


def first_rows(frame: pd.DataFrame, name: str, case: str = "") -> Html:
    """The start of a stored table, saying where the rest is."""
    if frame.empty:
        return Html()
    rest = note(f"The first {MOST_ROWS} of {len(frame):,} rows; the {name} table has them all.")
    return join([table(frame.head(MOST_ROWS), case=case), rest if len(frame) > MOST_ROWS else ""])


def bullets(lines: list[str]) -> Html:
    more = [f"and {len(lines) - MOST_ROWS:,} more"] if len(lines) > MOST_ROWS else []
    items = [tag("li", _short(line)) for line in lines[:MOST_ROWS] + more]
    return tag("ul", *items) if items else Html()


def banner(run: Run, *, with_advice: bool = True) -> Html:
    """What a reader must know before trusting anything below it."""
    status, error = run.table("patches").status, run.record["error"]
    failed = f"{(status == 'failed').sum():,} of {len(status):,}"
    resume = "Run the same command again to carry on; finished work is kept." * with_advice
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


def finding_body(found: findings.Finding) -> Html:
    """Its table, its notes, and what its labels mean."""
    labels = glossary(found.table.label) if "label" in found.table else Html()
    shown = Html() if found.table.empty else table(found.table, case=found.case)
    return join([shown, *map(note, found.notes), labels])


def finding(found: findings.Finding) -> Html:
    return join([tag("h3", found.title), finding_body(found)])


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


def warnings(run: Run) -> Html:
    return section("Warnings", bullets(run.warnings))


def failures(run: Run) -> Html:
    failed = run.table("patches", status="failed")[["patch", "case", "error"]]
    return first_rows(failed.assign(error=failed.error.map(_short)), "patches")


def calibration(run: Run) -> Html:
    if (measured := run.table("calibration")).empty:
        return Html()
    words = "Coverage is how often an interval held the truth, on mocks with this mask and noise."
    return join([note(words), first_rows(measured, "calibration")])


def glossary(labels: pd.Series) -> Html:
    items = [
        tag("li", tag("b", k), f": {words}") for k, words in LABELS.items() if k in set(labels)
    ]
    return tag("ul", *items, class_="note") if items else Html()


def _reach(region: Any) -> float:
    """From a position to its region's furthest corner: in arcminutes, or without a sky, pixels."""
    if region.contour_row is None or not len(region.contour_row):
        return np.nan
    if pd.isna(region.ra):
        return np.hypot(region.contour_row - region.row, region.contour_col - region.col).max()
    corners = unit_vectors(region.contour_ra, region.contour_dec)
    return 60 * separation(corners, unit_vectors(region.ra, region.dec)).max()


def locations(run: Run, patch: int, case: str) -> Html:
    if (frame := run.table("locations", patch=patch, case=case)).empty:
        return Html()
    on_sky = frame.ra.notna().any()
    place, reach = (["ra", "dec"], "reach_arcmin") if on_sky else (["row", "col"], "reach_pixels")
    frame = frame.assign(**{reach: [_reach(region) for region in frame.itertuples()]})
    columns = ["feature", "name", *place, "method", "confidence", reach, "significance"]
    best = choices.best_regions(frame)
    physical = ["physical"] if (best.method == "hpd").any() else []
    others = ["probability", "offset_arcmin", "offset_p", "blended", "label"]
    named = choices.case_title(run, case) + f", patch {patch}" * choices.is_survey(run)
    shown = first_rows(best[[*columns, *physical, *others]], "locations", named)
    methods = ", ".join(sorted(set(frame.method) - set(best.method)))
    said = "Each position is its region's own centre, and differs a little from the peak's."
    said += f" The locations table also has the rows of {methods}." * bool(methods)
    return join([shown, glossary(best.label), note(said)])


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value is not None and value != []:
            yield f"{prefix}{key}", _short(json.dumps(value, ensure_ascii=False))


def about(run: Run) -> Html:
    """All that whoever made the run may want to know of it."""
    seconds = [(name, f"{taken:.1f}") for name, taken in run.record["seconds"].items()]
    untested = note(
        "The labels rest on N-body mocks. To test them with this run's own mask and noise: ",
        tag("code", "massdist calibrate DIR"),
    )
    return join(
        [
            headline(run),
            warnings(run),
            section("Failed patches", failures(run)),
            section("Calibration", calibration(run) or untested) if run.finished else "",
            section("Chosen from the data", bullets(run.record["notes"])),
            section("Record", provenance(run), folded("Seconds by stage", _pairs(seconds))),
        ]
    )


def provenance(run: Run) -> Html:
    """All that is needed to repeat the run."""
    lists = {
        "Settings": list(_flattened(run.settings)),
        "Input files": [(_short(name), mark) for name, mark in run.record["inputs"].items()],
        "Versions": list(run.record["versions"].items()),
    }
    return join(folded(title, _pairs(pairs)) for title, pairs in lists.items())


def _pairs(pairs: list[tuple[str, str]]) -> Html:
    if not pairs:
        return Html()
    most = 3 * MOST_ROWS
    rows = [tag("tr", tag("th", name), tag("td", value)) for name, value in pairs[:most]]
    rest = note(f"And {len(pairs) - most:,} more, in run.json.") if len(pairs) > most else ""
    return join([tag("table", tag("tbody", *rows), class_="pairs"), rest])
