"""One self-contained page to send to a colleague. Its size does not grow with the survey's."""

import base64
from collections.abc import Callable

from matplotlib.figure import Figure

from massdist import __version__
from massdist.errors import RunError, redact
from massdist.store.run import Run
from massdist.views import choices, sections
from massdist.views.figures import canvas, plot_locations, plot_patch
from massdist.views.figures.counts import MOST_ROWS, counts_figure
from massdist.views.figures.sky import sky_figure
from massdist.views.markup import Html, static, table, tag
from massdist.views.mosaic import Mosaic
from massdist.views.sections import note, section

TOP_PEAKS = 20
MOSAIC_SECONDS = 20.0  # a survey that takes longer to read is drawn patch by patch instead
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def report_html(run: Run) -> str:
    name = sections.run_name(run)
    head = [
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=POLICY),
        tag("title", f"{name} · massdist"),
        tag("style", static("style.css")),
    ]
    started = run.record["started"]
    body = [
        tag("h1", name),
        note(f"massdist {__version__}", f" · started {started}" if started else ""),
        sections.banner(run),
        sections.headline(run),
        sections.warnings(run),
        sections.failures(run),
        *(_results(run) if run.cases else []),
        sections.calibration(run),
        sections.provenance(run),
    ]
    page = tag("html", tag("head", *head), tag("body", tag("main", *body)), lang="en")
    return f"<!doctype html>\n{page}\n"


def _picture(description: str, draw: Callable[[], Figure]) -> Html:
    try:
        figure = draw()
    except RunError as error:  # a damaged map should not cost the reader the rest
        return note(tag("mark", "Not drawn"), f" {redact(str(error))}")
    data = base64.b64encode(canvas.encoded(figure)).decode()
    width = round(100 * figure.get_figwidth())
    return tag("img", src=f"data:image/png;base64,{data}", alt=description, width=width)


def _results(run: Run) -> list[Html]:
    # Maps are shown for one case: the first that has any.
    pieces = ((case, choices.showpiece(run, case)) for case in run.cases)
    case, patch = next((pair for pair in pieces if pair[1] is not None), (run.cases[0], None))
    parts = [_sky(run, case)] if choices.is_survey(run) else []
    if patch is not None:
        parts.append(_maps(run, patch, case))
    if patch is not None and run.finished:
        parts += [_counts(run, case), _peaks(run, case), _locations(run, patch, case)]
    return parts


def _sky(run: Run, case: str) -> Html:
    mosaic = Mosaic(run, case)
    whole = mosaic.fill(run, MOSAIC_SECONDS)
    colour = "status" if not mosaic.read else "kappa" if whole else "count"
    why = "This survey takes too long to stitch here. The dashboard shows its convergence."
    picture = _picture("The survey on the sky", lambda: sky_figure(run, mosaic, colour))
    return section("The sky", picture, Html() if whole else note(why))


def _maps(run: Run, patch: int, case: str) -> Html:
    which = f"Patch {patch} has the most detections. " if choices.is_survey(run) else ""
    words = "Lensing makes no B mode, so that map shows what noise and systematics look like."
    picture = _picture("Maps of the convergence", lambda: plot_patch(run, patch, case))
    return section("Maps", note(which, words), picture)


def _counts(run: Run, shown: str) -> Html:
    cases = run.cases[:MOST_ROWS]
    methods = [name for name in choices.statistics_of(run) if name != "snr"]
    rows = [*((case, name) for name in methods for case in cases), (shown, "snr")]
    parts = [_picture("Peak counts above each threshold", lambda: counts_figure(run, None, rows))]
    if len(run.cases) > len(cases):
        parts.append(note(f"The first {len(cases)} of {len(run.cases)} cases."))
    parts.append(sections.glossary(run.table("survey_peak_counts").label))
    for case, name in rows:
        summary = tag("summary", f"{choices.STATISTICS[name]}: {case}")
        if numbers := sections.counts(choices.counts_table(run, None, case, name)):
            parts.append(tag("details", summary, numbers))
    return section("Peak counts", *parts)


def _peaks(run: Run, case: str) -> Html:
    peaks = run.table("peaks", case=case)
    floor = f"S/N {run.settings['peaks']['snr_floor']:g}"
    if peaks.empty:
        return section("Highest peaks", note(f"Case {case} has no peak above {floor}."))
    top = peaks.nlargest(TOP_PEAKS, "snr")[["patch", "ra", "dec", "row", "col", "snr", "kappa"]]
    words = f"Case {case} has {len(peaks):,} above {floor}."
    shown = top if choices.is_survey(run) else top.drop(columns="patch")
    return section("Highest peaks", note(words), table(shown))


def _locations(run: Run, patch: int, case: str) -> Html:
    regions = run.table("locations", patch=patch, case=case)
    if regions.empty:
        return Html()
    picture = _picture("Close-ups of the features", lambda: plot_locations(run, patch, case))
    place = note(choices.place_name(run, patch, case))
    return section("Locations", place, picture, sections.locations(regions))
