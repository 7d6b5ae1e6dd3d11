"""One visitor's page: tabs that are made when first opened, and that follow a run as it goes."""

from collections.abc import Callable
from functools import partial
from typing import Any
from urllib.parse import parse_qsl

from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models import TabPanel, Tabs

from massdist.errors import InputError, RunError, redact
from massdist.views import chapters, choices, halo_findings, report, sections
from massdist.views.dashboard import curves
from massdist.views.dashboard.address import Address, Browser
from massdist.views.dashboard.catalogue import CataloguePane
from massdist.views.dashboard.halos import halos_pane
from massdist.views.dashboard.session import WatchedRun
from massdist.views.dashboard.sky import SkyPane
from massdist.views.dashboard.widgets import scrolling, words
from massdist.views.markup import Html, join, static, tag

POLL_MS = 2000
FILLING = {"sizing_mode": "stretch_both"}
NO_MAP = (
    "This case joins redshift bins. It has no map or verdict of its own: see those of its bins."
)


class Page:
    def __init__(self, session: WatchedRun, document: Document) -> None:
        self._session, self._document = session, document
        asked = document.session_context.request.arguments
        values = {name: given[0].decode(errors="replace") for name, given in asked.items()}
        self._address = Address(values, browser := Browser(document))
        self._header, self._body = words(name="header"), column(**FILLING)
        self._version, self._cases = "", list[str]()
        self._shape: tuple[object, ...] = ()
        self._sky: SkyPane | None = None
        document.template = str(static("dashboard.html"))
        document.title = f"{sections.run_name(session.run)} · massdist"
        self._follow()
        document.add_root(column(self._body, *browser.models, **FILLING))
        document.add_periodic_callback(self._follow, POLL_MS)

    def _follow(self) -> None:
        session = self._session
        session.refresh()
        if session.version == self._version:
            return
        run, self._version = session.run, session.version
        done = set(run.table("patches", status="done").case)
        cases = run.cases if run.finished else choices.mapped_cases(run)
        self._cases = [case for case in cases if case in done]
        # While patches finish, the view stays as the visitor has it.
        shape = (run.finished and session.version, run.record["started"], *self._cases)
        if shape != self._shape:
            self._shape = shape
            self._build()
        elif self._sky:
            session.holdings(self._case.value)
            self._sky.redraw_soon()
        self._head()

    def _head(self) -> None:
        run, case = self._session.run, self._case.value
        warned = tag("mark", f"{len(run.warnings)} warning{'s' * (len(run.warnings) > 1)}: see Run")
        state = tag("small", run.state)
        title = tag("h1", sections.run_name(run), " ", state, " ", warned if run.warnings else "")
        verdict = sections.verdict(run, case) if case in choices.noisy_cases(run) else ""
        if case and case not in choices.mapped_cases(run):
            verdict = tag("div", tag("p", NO_MAP), class_="banner")
        self._header.text = join([tag("header", title, self._session.banner(), verdict)])

    def _rebuild(self, values: dict[str, str]) -> None:
        """The parts that this replaces may still be drawing, and must not write to the URL."""
        self._address.is_current = False
        self._address = Address(values, self._address.browser)
        self._build()
        self._head()

    def _build(self) -> None:
        run, address, self._sky = self._session.run, self._address, None
        address.browser.handlers = {"back": lambda query: self._rebuild(dict(parse_qsl(query)))}
        titles = {case: choices.case_title(run, case) for case in self._cases} or {"": ""}
        self._case = address.select("case", "Case", titles, self._change_case)
        self._case.max_width = 260
        self._panes = self._panes_of(self._case.value) if self._cases else {}
        self._panes["run"] = lambda: scrolling(sections.about(run))
        names, asked = list(self._panes), address.get("tab")
        self._tabs = Tabs(
            name="tabs",
            tabs=[
                TabPanel(title=name.capitalize(), child=column(words(), **FILLING))
                for name in names
            ],
            active=names.index(asked) if asked in names else 0,
            **FILLING,
        )
        self._tabs.on_change("active", self._change_tab)
        self._fill_tab()
        top = row(self._header, self._case, sizing_mode="stretch_width")
        self._body.children = [top, self._tabs]

    def _panes_of(self, case: str) -> dict[str, Callable[[], Any]]:
        """A maker for each tab that the run has in that case."""
        run, address = self._session.run, self._address
        is_mapped, is_first = case in choices.mapped_cases(run), case == run.cases[0]
        if not run.finished:
            return {"sky": self._sky_pane}

        def has(name: str) -> bool:
            return not run.table(name, case=case).empty

        def drawn(chapter: Callable[[], Html]) -> Any:
            with self._session.drawing:
                return scrolling(chapter())

        panes = {
            "sky": is_mapped and self._sky_pane,
            "halos": is_first
            and bool(halo_findings.halos(run, 1))
            and partial(halos_pane, run, address, self._session.drawing),
            "counts": bool(choices.leading_statistics(run, case))
            and partial(curves.counts_pane, run, address, case),
            "statistics": has("survey_statistics")
            and partial(curves.statistics_pane, run, address, case),
            "checks": has("checks") and partial(drawn, partial(chapters.checks, run, [case])),
            "selection": has("selection")
            and partial(drawn, partial(chapters.selection, run, case, is_open=True)),
            "constraints": is_first
            and not run.table("constraints").empty
            and partial(drawn, partial(chapters.constraints, run)),
            "summary": is_mapped and partial(drawn, partial(report.results, run, case, [])),
        }
        return {name: make for name, make in panes.items() if make}

    def _change_case(self) -> None:
        self._address.set(peak=None, low=None, high=None)
        self._rebuild(self._address.values)

    def _change_tab(self, _field: str, _old: int, active: int) -> None:
        self._address.step(tab=list(self._panes)[active])
        self._fill_tab()

    def _fill_tab(self) -> None:
        name, pane = list(self._panes)[self._tabs.active], self._tabs.tabs[self._tabs.active].child
        try:
            if not pane.tags:
                pane.update(children=[self._panes[name]()], tags=["made"])
        except (InputError, RunError) as error:
            pane.children = [words(tag("div", redact(str(error)), class_="banner alarm"))]

    def _sky_pane(self) -> Any:
        held = self._session.holdings(self._case.value)
        self._sky = sky = SkyPane(self._document, self._address, held)
        catalogue = CataloguePane(sky, self._address, held, self._session.overlaid())
        return row(catalogue.layout, sky.layout, **FILLING)
