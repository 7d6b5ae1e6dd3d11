"""One self-contained page to send to a colleague. Its size does not grow with the survey's."""

import base64
from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure
from PIL.Image import Image

from massdist import __version__
from massdist.errors import RunError, redact
from massdist.store.run import Run
from massdist.store.schema import STACK_NAME
from massdist.views import choices, cosmology_findings, findings, halo_findings, sections
from massdist.views.figures import canvas, plot_locations, plot_patch
from massdist.views.figures.checks import checks_figure
from massdist.views.figures.corner import plot_constraints
from massdist.views.figures.counts import leading_image, leading_rows
from massdist.views.figures.planes import plot_planes
from massdist.views.figures.profile import plot_profile
from massdist.views.figures.selection import plot_selection
from massdist.views.figures.sky import sky_figure
from massdist.views.figures.statistics import TITLES, plot_statistics
from massdist.views.markup import Html, join, static, tag
from massdist.views.mosaic import Mosaic
from massdist.views.sections import note, section

TOP_PEAKS, TOP_HALOS = 10, 20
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
        summary(run),
        sections.calibration(run),
        _selection(run),
        sections.provenance(run),
    ]
    page = tag("html", tag("head", *head), tag("body", tag("main", *body)), lang="en")
    return f"<!doctype html>\n{page}\n"


def _picture(description: str, draw: Callable[[], Figure | Image]) -> Html:
    try:
        drawn = draw()
    except RunError as error:  # a damaged map should not cost the reader the rest
        return note(tag("mark", "Not drawn"), f" {redact(str(error))}")
    image = canvas.image_of(drawn) if isinstance(drawn, Figure) else drawn
    data = base64.b64encode(canvas.png_of(image)).decode()
    width = round(100 * image.width / canvas.DPI)
    return tag("img", src=f"data:image/png;base64,{data}", alt=description, width=width)


def summary(run: Run) -> Html:
    """At survey noise: verdict, catalogue, counts and maps. A clean mock leads with its curves."""
    noisy = choices.noisy_cases(run)
    parts = [sections.verdict(run, case) for case in noisy]
    parts += [sections.warnings(run), sections.failures(run), _constraints(run), _clusters(run)]
    parts += [sections.headline(run), _checks(run)]
    # Maps are shown for one case: the first that has any.
    pieces = ((case, choices.showpiece(run, case)) for case in [*noisy, *choices.mapped_cases(run)])
    case, patch = next((pair for pair in pieces if pair[1] is not None), (None, None))
    if case is not None and run.finished:
        peaks = sections.finding(findings.catalogue(run, case, TOP_PEAKS))
        counts = [*map(sections.finding, findings.counts(run, case))] if noisy else []
        asked = map(sections.finding, findings.asked_positions(run, case))
        parts += [peaks, *asked, *counts, _counts(run)] if noisy else [_counts(run), peaks]
    parts.append(_statistics(run))
    if choices.mapped_cases(run) and choices.is_survey(run):
        parts.append(_sky(run, case or choices.mapped_cases(run)[0]))
    if case is not None and patch is not None:
        parts += [_maps(run, patch, case), _locations(run, patch, case), _planes(run, patch)]
    return join(parts)


def _constraints(run: Run) -> Html:
    draw = partial(plot_constraints, run)
    return join(
        sections.finding(found, _picture("The posterior of each parameter and pair", draw))
        for found in cosmology_findings.constraints(run)
    )


def _selection(run: Run) -> Html:
    if not (found := cosmology_findings.selection(run)):
        return Html()
    picture = _picture("Completeness and purity", partial(plot_selection, run))
    return join([section("Selection function", picture), *map(sections.finding, found)])


def _clusters(run: Run) -> Html:
    """The halos, with the map and the profile of the first; and then the matches."""
    if not run.cases or not (found := halo_findings.clusters(run, run.cases[0], TOP_HALOS)):
        return Html()
    (first, *others), pictures = found, []
    if len(run.table("profiles")):
        from massdist.views.figures.halo_map import plot_cluster

        if run.table("halos").ra.notna().any():
            pictures.append(_picture("The mass on the sky", partial(plot_cluster, run)))
        pictures.append(_picture("The first halo's shear profile", partial(plot_profile, run)))
    if len(run.table("stack")):
        pictures.append(_picture("The stacked profile", partial(plot_profile, run, STACK_NAME)))
    return join([sections.finding(first, *pictures), *map(sections.finding, others)])


def _checks(run: Run) -> Html:
    """Every case is plotted. The first is put into words, as is whatever failed."""
    rows = run.table("checks")
    rows = rows[rows.case.isin(choices.noisy_cases(run)) | ~rows.passed.astype(bool)]
    if rows.empty:
        return Html()
    words = "Each point is the chance that clean data would show as much. "
    words += "A check fails if that is to the right of its bar."
    picture = _picture("The checks' p-values", lambda: checks_figure(rows))
    worded = rows[(rows.case == rows.case.iloc[0]) | ~rows.passed]
    table = findings.check_table(worded).table.assign(
        case=worded.case, finding=worded.finding.map(findings.typeset)
    )
    shown = table[["case", "check", "p_value", "result", "finding"]]
    return section("Checks of the data", note(words), picture, sections.first_rows(shown, "checks"))


def _statistics(run: Run) -> Html:
    if not (
        measures := sorted(set(run.table("survey_statistics").measure), key=list(TITLES).index)
    ):
        return Html()
    first, *others = (
        _picture(TITLES[name], partial(plot_statistics, run, measure=name)) for name in measures
    )
    folded = [
        tag("details", tag("summary", TITLES[name]), picture)
        for name, picture in zip(measures[1:], others, strict=True)
    ]
    tests = map(sections.finding, cosmology_findings.set_tests(run))
    return join([section("Statistics", first, *folded), *tests])


def _sky(run: Run, case: str) -> Html:
    mosaic = Mosaic(run, case)
    whole = mosaic.fill(run, MOSAIC_SECONDS)
    colour = "status" if not mosaic.read else "kappa" if whole else "count"
    why = "This survey takes too long to stitch here. The dashboard shows its convergence."
    picture = _picture("The survey on the sky", lambda: sky_figure(run, mosaic, colour))
    return section("The sky", picture, Html() if whole else note(why))


def _maps(run: Run, patch: int, case: str) -> Html:
    which = f"Patch {patch} has the most detections. " if choices.is_survey(run) else ""
    words = "The colours span at least five times the noise. Lensing makes no B mode, "
    words += "so that map shows what noise and systematics look like."
    picture = _picture("Maps of the convergence", lambda: plot_patch(run, patch, case))
    return section("Maps", note(which, words), picture)


def _planes(run: Run, patch: int) -> Html:
    if run.table("field_planes", patch=patch).empty:
        return Html()
    words = "The field posterior splits the line of sight into lens planes, and these are their "
    words += "mean maps. Do not read a redshift off them. Each title gives the share of the "
    words += "plane's variance that its map holds."
    picture = _picture("Each lens plane's mean map", lambda: plot_planes(run, patch))
    return section("In depth", note(words), picture)


def _counts(run: Run) -> Html:
    rows = leading_rows(run)
    parts = [_picture("Peak counts above each threshold", lambda: leading_image(run))]
    if len(choices.mapped_cases(run)) > len(cases := {case for case, _ in rows}):
        parts.append(note(f"The first {len(cases)} of {len(choices.mapped_cases(run))} cases."))
    bounded = run.table("survey_peak_counts")
    parts.append(sections.glossary(bounded.label[~bounded.case.isin(choices.noisy_cases(run))]))
    for case, name in rows:
        summary = tag("summary", f"{choices.STATISTICS[name]}: {case}")
        if numbers := sections.counts(choices.counts_table(run, None, case, name)):
            parts.append(tag("details", summary, numbers))
    return section("Peak counts", *parts)


def _locations(run: Run, patch: int, case: str) -> Html:
    regions = run.table("locations", patch=patch, case=case)
    if regions.empty:
        return Html()
    picture = _picture("Close-ups of the features", lambda: plot_locations(run, patch, case))
    place = note(choices.place_name(run, patch, case))
    return section("Locations", place, picture, sections.locations(regions))
