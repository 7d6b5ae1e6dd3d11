"""The illustrated parts of the report, which the dashboard's tabs show too."""

from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from massdist.store.run import Run, case_records
from massdist.store.schema import STACK_NAME
from massdist.views import choices, cosmology_findings, counted, findings, halo_findings, sections
from massdist.views.atlas import Atlas
from massdist.views.figures.checks import checks_figure
from massdist.views.figures.corner import plot_constraints
from massdist.views.figures.counts import leading_image
from massdist.views.figures.locations import objects_figure, plot_locations
from massdist.views.figures.planes import plot_planes
from massdist.views.figures.profile import plot_profile
from massdist.views.figures.selection import plot_selection
from massdist.views.figures.sky import MOST_SIDE_BY_SIDE, layers_figure, sky_figure
from massdist.views.figures.statistics import plot_statistics
from massdist.views.markup import Html, cell_text, join
from massdist.views.pictures import picture, side_by_side
from massdist.views.sections import finding, finding_body, folded, note, section

TOP_PEAKS, TOP_HALOS, MOST_PROFILES, MOST_OTHER_CASES = 10, 12, 3, 6
ROW_OF_CLOSE_UPS, CLEAR_HALO = 4, 3.0  # the latter in σ
STITCHING_SECONDS = 20.0  # a survey that takes longer to read is drawn patch by patch instead


def _first_rows(objects: pd.DataFrame, is_clear: pd.Series) -> pd.DataFrame:
    """One row of close-ups, or two if that many objects stand out."""
    return objects.head(ROW_OF_CLOSE_UPS * (2 if is_clear.sum() > ROW_OF_CLOSE_UPS else 1))


def _best_halos(run: Run, case: str) -> pd.DataFrame:
    halos = run.table("halos")
    return _first_rows(halos, halos.significance >= CLEAR_HALO)[
        : None if case == run.cases[0] else 0
    ]


def _best_peaks(run: Run, case: str) -> pd.DataFrame:
    """None, if all that stand out are shown as halos already."""
    peaks = run.table("peaks", case=case).nlargest(2 * ROW_OF_CLOSE_UPS, "snr")
    is_clear, shown = peaks.noise_peaks < findings.SECURE, _best_halos(run, case).name
    is_shown = peaks.name.isin(shown) | peaks.match.isin(shown)
    return peaks[:0] if len(shown) and is_shown[is_clear].all() else _first_rows(peaks, is_clear)


def _numbered(run: Run, case: str) -> pd.DataFrame:
    """The objects that the map marks."""
    peaks = _best_peaks(run, case)
    return peaks if len(peaks) else _best_halos(run, case)


def mass_map(atlas: Atlas) -> Html:
    """One map, with the others folded away."""
    run, case = atlas.run, atlas.case
    if atlas.done.empty:
        if not atlas.nside:
            return Html()
        return section("Patches", picture("The patches", lambda: sky_figure(atlas, "status")[0]))
    numbered = _numbered(run, case) if case in choices.noisy_cases(run) else None
    is_too_slow = False

    def draw() -> Figure:
        nonlocal is_too_slow
        figure, lacking = sky_figure(atlas, "kappa", seconds=STITCHING_SECONDS, numbered=numbered)
        is_too_slow = lacking > 0
        return sky_figure(atlas, "count")[0] if is_too_slow else figure

    shown = picture("The map of the convergence", draw, _map_caption(atlas, numbered))
    why = "This survey takes too long to stitch, so each patch shows its number of peaks instead."
    parts = [shown, note(why) if is_too_slow else Html(), _other_maps(atlas), _planes(atlas)]
    return section("The mass map", *parts)


def _map_caption(atlas: Atlas, numbered: pd.DataFrame | None) -> str:
    run, case = atlas.run, atlas.case
    is_mean = choices.best_map(run, case) == "field_mean"
    estimate = "the mean of the field posterior" if is_mean else "the most probable map (MAP)"
    words = f"The convergence κ of case {choices.case_title(run, case)}, as {estimate}."
    if case in choices.noisy_cases(run):
        words += " It shrinks peaks towards zero. The colours span at least five times the noise."
    words += " North is up and east is to the left." * atlas.has_sky
    if numbered is not None and len(numbered):
        kind = "most significant halos" if "mass" in numbered else "highest peaks"
        words += f" Circles mark the {kind}, which are shown close up below."
    return words


def _other_maps(atlas: Atlas) -> Html:
    has_truth = case_records(atlas.run)[atlas.case].is_mock
    layers = [*["truth"] * has_truth, "snr", "kappa_ks_smooth", "kappa_b_smooth"]
    words = f"Case {atlas.case}"
    if len(atlas.done) > MOST_SIDE_BY_SIDE:
        words += f", about patch {atlas.example}, which has the most peaks"
    words += ". Lensing makes no B mode, so that map shows what noise and systematics look like."
    drawn = picture(
        "The S/N map, and the E and B modes", partial(layers_figure, atlas, layers), words
    )
    return folded("The S/N map, and the E and B modes", drawn)


def _planes(atlas: Atlas) -> Html:
    run, patch = atlas.run, atlas.example
    if atlas.case != run.cases[0] or run.table("field_planes", patch=patch).empty:
        return Html()
    words = "The field posterior splits the line of sight into lens planes, and these are their "
    words += (
        f"mean maps{f' in patch {patch}' * bool(atlas.nside)}. Do not read a redshift off them. "
    )
    words += "Each title gives the share of the plane's variance that its map holds."
    drawn = picture("Each lens plane's mean map", partial(plot_planes, run, patch), words)
    return folded("In depth: the lens planes", drawn)


def _on_the_snr_map(atlas: Atlas) -> str:
    return f"on the S/N map of case {atlas.case}, smoothed by {choices.smoothing_text(atlas.run)}."


def _peaks_close_up(atlas: Atlas) -> Html:
    if (peaks := _best_peaks(atlas.run, atlas.case)).empty:
        return Html()
    words = [
        f"S/N {peak.snr:.2f}"
        + f"; noise gives {cell_text('noise_peaks', peak.noise_peaks)}" * pd.notna(peak.noise_peaks)
        for peak in peaks.itertuples()
    ]
    caption = f"The highest peaks, {_on_the_snr_map(atlas)} “Noise gives” is how many peaks so "
    caption += "high pure noise would make in the whole area."
    draw = partial(objects_figure, atlas, peaks, words, numbered=True)
    return picture("Close-ups of the peaks", draw, caption)


def halos(atlas: Atlas) -> Html:
    run, case = atlas.run, atlas.case
    if case != run.cases[0] or not (found := halo_findings.halos(run, TOP_HALOS)):
        return Html()
    if (best := _best_halos(run, case)).empty:
        return section("Cluster masses", finding(found[0]))
    words = [*map(halo_findings.headline, best.itertuples())]
    draw = partial(objects_figure, atlas, best, words, numbered=_best_peaks(run, case).empty)
    caption = f"The most significant halos, {_on_the_snr_map(atlas)}"
    stack = [STACK_NAME] * len(run.table("stack"))
    names = [*best.name.head(MOST_PROFILES - len(stack)), *stack]
    profiles = side_by_side(*(profile(run, name) for name in names))
    close_ups = picture("Close-ups of the halos", draw, caption)
    if len(best) == 1:
        parts = [finding(found[0]), side_by_side(close_ups, profiles)]
    else:
        parts = [close_ups, finding(found[0]), profiles]
    return section("Cluster masses", *parts, profile_words(profiles))


def profile(run: Run, name: str) -> Html:
    if name not in set(run.table("profiles").name):
        return Html()
    description = "The stacked profile" if name == STACK_NAME else f"The shear profile of {name}"
    return picture(description, partial(plot_profile, run, name))


def profile_words(profiles: Html) -> Html:
    words = "The profiles give the tangential shear in rings, and below it the cross shear, which "
    words += "lensing leaves at zero. The shaded error is correlated between rings."
    return note(words) if profiles else Html()


def peaks(atlas: Atlas) -> Html:
    run, case, patch = atlas.run, atlas.case, atlas.example
    regions = sections.locations(run, patch, case)
    if case not in choices.noisy_cases(run):
        words = f"Features of {choices.place_name(run, patch, case)}, with their error regions."
        draw = partial(plot_locations, run, patch, case)
        close_ups = picture("Close-ups", draw, words) if regions else Html()
    else:
        close_ups = _peaks_close_up(atlas)
    return section(
        "Peaks",
        close_ups,
        finding(findings.catalogue(run, case, TOP_PEAKS)),
        *map(finding, findings.asked_positions(run, case)),
        *(folded(found.title, finding_body(found)) for found in halo_findings.matches(run, case)),
        folded("Error regions for the peaks' positions", regions),
    )


def _counts_of(run: Run, case: str) -> Html:
    if not (found := findings.counts(run, case)):
        return Html()
    words = f"The number of peaks above each threshold, in case {choices.case_title(run, case)}."
    drawn = picture("Peak counts above each threshold", partial(leading_image, run, case), words)
    return join([drawn, *map(finding, found)])


def counts(run: Run, case: str, others: list[str]) -> Html:
    """Those of the `others` are folded away."""
    more = [
        folded(f"Counts of case {name}", _counts_of(run, name))
        for name in others[:MOST_OTHER_CASES]
    ]
    if len(others) > MOST_OTHER_CASES:
        more.append(note(f"The run's tables have {len(others) - MOST_OTHER_CASES} more cases."))
    return section("Peak counts", _counts_of(run, case), *more)


def statistics(run: Run) -> Html:
    """Of every case. All of it is folded away."""
    pictures = [
        picture(counted.MEASURES[name], partial(plot_statistics, run, measure=name))
        for name in counted.measures_of(run)
    ]
    return join(
        [
            folded("Statistics of the filtered maps", *pictures),
            *(folded(each.title, finding_body(each)) for each in cosmology_findings.set_tests(run)),
        ]
    )


def constraints(run: Run) -> Html:
    if not (found := cosmology_findings.constraints(run)):
        return Html()
    words = "The posterior of each parameter, and of each pair. The shades hold 68% and 95%."
    drawn = picture(
        "The posterior of each parameter and pair", partial(plot_constraints, run), words
    )
    return section("Constraints", finding_body(found[0]), drawn)


def selection(run: Run, case: str, *, is_open: bool = False) -> Html:
    if run.table("selection", case=case).empty:
        return Html()
    words = f"How many halos the peaks of case {case} find, and how many of those peaks are halos. "
    words += "Both were measured on mocks that have the survey's own mask and noise."
    drawn = picture("Completeness and purity", partial(plot_selection, run, case), words)
    tables = [
        folded(found.title, finding_body(found), is_open=is_open)
        for found in cosmology_findings.selection(run, case)
    ]
    return section("Selection function", drawn, *tables)


def checks(run: Run, cases: list[str]) -> Html:
    """Those cases are plotted. The first is put into words, as is whatever failed in any case."""
    rows = run.table("checks")
    if (rows := rows[rows.case.isin(cases) | ~rows.passed.astype(bool)]).empty:
        return Html()
    words = "Each point is the chance that clean data would show as much. "
    words += "A check fails if that is to the right of its bar."
    drawn = picture("The checks' p-values", partial(checks_figure, rows), words)
    worded = rows[rows.case.isin(cases[:1]) | ~rows.passed]
    table = findings.check_table(worded).table.assign(
        case=worded.case, finding=worded.finding.map(findings.typeset)
    )
    shown = table[["case", "check", "p_value", "result", "finding"]]
    return join([drawn, sections.first_rows(shown, "checks")])
