"""One self-contained page to send to a colleague, laid out as a paper's results are.

Its size does not grow with the survey's.
"""

import re

import pandas as pd

from massdist import __version__
from massdist.errors import redact
from massdist.store.run import Run
from massdist.views import chapters, choices, findings, sections
from massdist.views.atlas import Atlas
from massdist.views.markup import Html, join, static, table, tag
from massdist.views.sections import folded, note, section

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# A run's notes are stored as plain text. These are about its cost, or tell its user what to type.
FOR_THE_OPERATOR = re.compile(r"core-(seconds|minutes|hours)|--set |`massdist ")


def report_html(run: Run) -> str:
    name = sections.run_name(run)
    head = [
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=POLICY),
        tag("title", f"{name} · massdist"),
        tag("style", static("style.css")),
    ]
    day = (run.record["started"] or "")[:10]
    body = [
        tag("h1", name),
        note(f"A weak-lensing analysis by massdist {__version__}", f" · {day}" if day else ""),
        sections.banner(run, with_advice=False),
    ]
    if cases := _cases_in_order(run):
        case, *others = cases
        body += [sections.verdict(run, case), _other_verdicts(run, others), sections.headline(run)]
        body += [sections.warnings(run), results(run, case, others)]
    body.append(_details(run))
    page = tag("html", tag("head", *head), tag("body", tag("main", *body)), lang="en")
    return f"<!doctype html>\n{page}\n"


def _cases_in_order(run: Run) -> list[str]:
    """The report is mostly of the first: one that has maps, at survey noise if there is any."""
    cases = dict.fromkeys([*choices.noisy_cases(run), *choices.mapped_cases(run)])
    return sorted(cases, key=lambda case: choices.showpiece(run, case) is None)


def results(run: Run, case: str, others: list[str]) -> Html:
    """One case's map, objects and counts, and what follows from them."""
    atlas = Atlas(run, case, forgiving=True)
    parts = [chapters.mass_map(atlas)]
    if run.finished and not atlas.done.empty:
        parts += [chapters.halos(atlas), chapters.peaks(atlas), chapters.counts(run, case, others)]
        parts += [chapters.constraints(run) if case == run.cases[0] or others else Html()]
        parts += [chapters.selection(run, case)]
    damage = [note(tag("mark", "Not drawn"), f" {redact(text)}") for text in atlas.damage[:10]]
    return join([*damage, *parts])


def _other_verdicts(run: Run, cases: list[str]) -> Html:
    verdicts = {case: findings.verdict(run, case) for case in cases}
    rows = [
        {"case": choices.case_title(run, case), "verdict": word, "reasons": reasons}
        for case, (word, reasons) in verdicts.items()
        if word == "suspect" or (word and case in choices.noisy_cases(run))
    ]
    return table(pd.DataFrame(rows)) if rows else Html()


def _details(run: Run) -> Html:
    notes = [text for text in run.record["notes"] if not FOR_THE_OPERATOR.search(text)]
    checks = chapters.checks(run, choices.noisy_cases(run))
    parts = [
        folded("Checks of the data", checks, is_open=not run.table("checks").passed.all()),
        folded("Failed patches", sections.failures(run)),
        chapters.statistics(run),
        folded("Coverage of the intervals", sections.calibration(run)),
        folded("How the data were treated", sections.bullets(notes)),
        sections.provenance(run),
    ]
    return section("Details", *parts)
