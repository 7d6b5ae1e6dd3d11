"""One visitor's page: tabs that are made when first opened, and that follow a run as it goes."""

from collections.abc import Callable
from typing import Any

from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models import TabPanel, Tabs

from massdist.errors import InputError, RunError, redact
from massdist.views import choices, report, sections
from massdist.views.dashboard import curves
from massdist.views.dashboard.catalogue import CataloguePane
from massdist.views.dashboard.session import WatchedRun
from massdist.views.dashboard.sky import SkyPane
from massdist.views.dashboard.widgets import Address, words
from massdist.views.markup import join, static, tag

POLL_MS, PAGE_WIDTH, TEXT_WIDTH = 2000, 1380, 1150


class Page:
    def __init__(self, session: WatchedRun, document: Document) -> None:
        self._session, self._document = session, document
        asked = document.session_context.request.arguments
        self._address = Address({name: v[0].decode(errors="replace") for name, v in asked.items()})
        self._header, self._body = words(name="header", width=PAGE_WIDTH - 130), column()
        self._version, self._cases = "", list[str]()
        self._shape: tuple[object, ...] = ()
        self._sky: SkyPane | None = None
        document.template = str(static("dashboard.html"))
        document.title = f"{sections.run_name(session.run)} · massdist"
        self._follow()
        document.add_root(column(self._body, self._address.model))
        document.add_periodic_callback(self._follow, POLL_MS)

    def _follow(self) -> None:
        session = self._session
        session.refresh()
        if session.version == self._version:
            return
        run, self._version = session.run, session.version
        done = run.table("patches", status="done")
        self._cases = [case for case in choices.mapped_cases(run) if case in set(done.case)]
        # While patches finish, the view stays as the visitor has it.
        if (
            shape := (run.finished and session.version, run.record["started"], *self._cases)
        ) != self._shape:
            self._shape = shape
            self._build()
        elif self._sky:
            session.holdings(self._case.value)
            self._sky.redraw_soon()
        self._head()

    def _head(self) -> None:
        run, case = self._session.run, self._case.value
        warned = tag("mark", f"{len(run.warnings)} warning{'s' * (len(run.warnings) > 1)}: see Run")
        title = tag(
            "h1",
            sections.run_name(run),
            " ",
            tag("small", run.state),
            " ",
            warned if run.warnings else "",
        )
        verdict = sections.verdict(run, case) if case in choices.noisy_cases(run) else ""
        self._header.text = join([tag("header", title, self._session.banner(), verdict)])

    def _build(self) -> None:
        run, self._sky = self._session.run, None
        self._case = self._address.select(
            "case", "Case", {c: c for c in self._cases or [""]}, self._change_case
        )
        self._panes: dict[str, Callable[[], Any]] = {}
        if self._cases:
            self._panes["sky"] = self._sky_pane
        if self._cases and run.finished:
            self._panes["counts"] = lambda: curves.counts_pane(run, self._address, self._case.value)
            if run.settings.get("statistics", {}).get("filters"):
                self._panes["statistics"] = lambda: curves.statistics_pane(run, self._address)
            self._panes["summary"] = self._summary_pane
        self._panes["run"] = lambda: words(sections.about(run), width=TEXT_WIDTH)
        names, asked = list(self._panes), self._address.get("tab")
        self._tabs = Tabs(
            tabs=[TabPanel(title=name.capitalize(), child=column(words())) for name in names],
            active=names.index(asked) if asked in names else 0,
        )
        self._tabs.on_change("active", lambda _field, _old, _new: self._open_tab())
        self._open_tab()
        self._body.children = [row(self._header, self._case, width=PAGE_WIDTH), self._tabs]

    def _change_case(self) -> None:
        self._address.set(peak=None, low=None, high=None)
        self._build()
        self._head()

    def _open_tab(self) -> None:
        name, pane = list(self._panes)[self._tabs.active], self._tabs.tabs[self._tabs.active].child
        self._address.set(tab=name)
        try:
            if not pane.tags:
                pane.update(children=[self._panes[name]()], tags=["made"])
        except (InputError, RunError) as error:
            pane.children = [words(tag("div", redact(str(error)), class_="banner alarm"))]

    def _sky_pane(self) -> Any:
        held = self._session.holdings(self._case.value)
        self._sky = sky = SkyPane(self._document, self._address, held)
        catalogue = CataloguePane(sky, self._address, held, self._session.overlaid())
        return row(catalogue.layout, column(row(sky.tools, catalogue.tools), sky.layout))

    def _summary_pane(self) -> Any:
        with self._session.drawing:
            return words(report.summary(self._session.run), width=TEXT_WIDTH)
