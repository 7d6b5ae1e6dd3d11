"""The table of peaks, with its filters and its box to go to a place, linked to the sky."""

from typing import Any

import numpy as np
from bokeh.events import Tap
from bokeh.layouts import column, row
from bokeh.models import CheckboxGroup, NumericInput, TextInput

from massdist.errors import InputError
from massdist.inputs.catalogues.positions import Positions
from massdist.sky import healpix
from massdist.sky.healpix import Floats
from massdist.views import sections
from massdist.views.dashboard.address import Address
from massdist.views.dashboard.holdings import Holdings
from massdist.views.dashboard.listing import Listing
from massdist.views.dashboard.markers import Markers
from massdist.views.dashboard.peak_facts import peak_facts
from massdist.views.dashboard.positions import GRID_EXAMPLE, SKY_EXAMPLE, parsed_position
from massdist.views.dashboard.sky import SkyPane
from massdist.views.dashboard.widgets import scrolling, words
from massdist.views.markup import Html, heading, join, table, tag

MOST_ROWS, WIDTH, CLOSE_UP_LENGTHS = 300, 560, 20
FALLING_FIRST = ("snr", "kappa_smooth")  # the order that a first click on their header gives
HELP = (
    "Drag the sky to pan, and turn the wheel to zoom. Diamonds are peaks: click one, or a row, to "
    "see it close up. Outlines hold the true peak, at each confidence. A dashed one is not "
    "calibrated. “Noise gives” allows for the flanks of higher peaks."
)


class CataloguePane:
    def __init__(
        self, sky: SkyPane, address: Address, held: Holdings, overlay: Positions | None
    ) -> None:
        self._sky, self._address, self._held = sky, address, held
        self._overlay = overlay if held.atlas.has_sky else None
        self._markers = Markers(sky, held, self._overlay)
        self._columns = ["name", *held.atlas.place, "snr", "kappa_smooth", "noise_peaks"]
        self._passing = self._visible = np.empty(0, bool)
        self._ranked, self._matching, self._is_read = np.empty(0, int), 0, False
        self._chosen: int | None = None

        least = NumericInput(title="S/N from", mode="float", width=70, value=address.number("snr"))
        self._least = address.bind("snr", least, self._filter)
        named = TextInput(title="Name has", width=100, value=address.get("named"))
        self._named = address.bind("named", named, self._filter)
        ticked = [0] if address.get("inview") == "True" else []
        self._in_view = CheckboxGroup(labels=["In view"], align="end", active=ticked)
        self._in_view.on_change("active", self._tick_in_view)
        search = TextInput(
            name="search",
            title="Go to",
            sizing_mode="stretch_width",
            placeholder="RA Dec, or a name" if held.atlas.has_sky else "Column row, or a name",
        )
        search.on_event("value_submit", lambda event: self._search(event.value))
        search.on_change("value_input", lambda _field, _old, _new: self._complain(""))
        self._problem = words(name="problem", css_classes=["aside"], visible=False)
        self._table = scrolling(name="table")
        self._caption = words(name="caption", css_classes=["aside"])
        self._details = words(name="details", css_classes=["aside"])
        tools = row(search, self._least, self._named, self._in_view, sizing_mode="stretch_width")
        parts = tools, self._problem, self._table, self._caption, self._details
        self.layout = column(*parts, width=WIDTH, sizing_mode="stretch_height")

        sky.watchers.append(self._view_changed)
        sky.plot.on_event(Tap, self._sky_clicked)
        address.browser.handlers |= {
            "sort": self._sort_by,
            "peak": self._row_clicked,
            "clear": lambda _: self._choose(None),
        }

    @property
    def _listing(self) -> Listing:
        order = self._address.get("sort")
        order = order if order.removeprefix("-") in self._columns else "-snr"
        rising = not order.startswith("-")
        return Listing(self._least.value, self._named.value, order.removeprefix("-"), rising)

    def _sort_by(self, name: str) -> None:
        now = self._listing
        rising = not now.rising if name == now.column else name not in FALLING_FIRST
        self._address.step(sort=name if rising else f"-{name}")
        self._filter()

    def _tick_in_view(self, _field: str, _old: list[int], ticked: list[int]) -> None:
        self._address.step(inview=bool(ticked) or None)
        self._list()

    def _filter(self) -> None:
        if not self._is_read:  # the first view will do it
            return
        self._passing = self._listing.passing(self._held.peaks)
        self._ranked = self._listing.ranked(self._held.peaks, self._passing)
        if self._chosen is not None and not self._passing[self._chosen]:
            self._chosen = None
            self._address.set(peak=None)
        self._show()

    def _view_changed(self) -> None:
        self._visible = np.zeros(len(self._held.peaks), bool)
        self._visible[self._sky.view.holds(self._held.peak_vectors)] = True
        self._markers.mark_others()
        if not self._is_read:
            self._is_read, self._chosen = True, self._peak_named(self._address.get("peak"))
            self._filter()
        else:
            self._mark()
            self._list() if self._in_view.active else self._explain()

    def _show(self) -> None:
        self._mark()
        self._list()
        self._describe()

    def _mark(self) -> None:
        by_height = self._held.by_height
        self._markers.mark_peaks(
            by_height[(self._passing & self._visible)[by_height]], self._chosen
        )

    def _list(self) -> None:
        ranked = self._ranked[self._visible[self._ranked]] if self._in_view.active else self._ranked
        listed, self._matching, order = ranked[:MOST_ROWS].tolist(), len(ranked), self._listing
        arrows = {order.column: " ▲" if order.rising else " ▼"}
        buttons = {
            name: tag(
                "button", heading(name), arrows.get(name, ""), data_signal="sort", data_value=name
            )
            for name in self._columns
        }
        links = [
            {"data_signal": "peak", "data_value": number, "tabindex": 0}
            | {"aria_selected": "true" if number == self._chosen else None}
            for number in listed
        ]
        rows = table(self._held.peaks.iloc[listed][self._columns], buttons, links)
        self._table.text = tag("div", rows, class_="listing") if listed else ""
        self._explain()

    def _explain(self) -> None:
        atlas, count = self._held.atlas, self._matching
        peaks = f"{count:,} peak{'s' * (count != 1)}"
        view = self._sky.view if self._in_view.active else None
        link = tag(
            "a", "Download this list", href=self._listing.link(atlas.case, view), download=""
        )
        said = f"The first {MOST_ROWS} of " * (count > MOST_ROWS) + f"{peaks} in {atlas.case}. "
        if not atlas.run.finished:
            said, link = "Peaks are listed when the run ends. ", Html()
        self._caption.text = sections.note(
            said, link if count else "", tag("br"), self._markers.account
        )

    def _describe(self) -> None:
        if self._chosen is None:
            self._details.text = sections.note(HELP)
            return
        (peak,) = self._held.peaks.iloc[[self._chosen]].to_dict("records")
        regions = self._held.regions[self._held.regions.name == peak["name"]]
        clear = tag("button", "Clear (Esc)", data_signal="clear")
        self._details.text = join([tag("h3", peak["name"], clear), peak_facts(peak, regions)])

    def _close_up(self, vector: Floats) -> None:
        atlas = self._held.atlas
        self._sky.go_to(vector, CLOSE_UP_LENGTHS * atlas.smoothing_pixels * atlas.pixel_arcmin / 60)

    def _choose(self, peak: int | None) -> None:
        self._complain("")
        if peak is None and self._chosen is None:
            return
        self._chosen = peak
        self._address.step(peak=None if peak is None else self._held.peaks.name[peak])
        self._show()
        if peak is not None:
            self._close_up(self._held.peak_vectors[peak])

    def _row_clicked(self, number: str) -> None:
        self._choose(None if int(number) == self._chosen else int(number))

    def _sky_clicked(self, event: Any) -> None:
        if (peak := self._markers.peak_at(event.x, event.y)) is not None:
            self._choose(peak)

    def _peak_named(self, text: str) -> int | None:
        """The highest whose name holds that text."""
        if not text:
            return None
        peaks = self._held.peaks
        for found in (peaks.name == text, peaks.name.str.contains(text, case=False, regex=False)):
            if found.any():
                return int(peaks.snr[found].idxmax())
        return None

    def _complain(self, text: str) -> None:
        shown = tag("p", text, class_="problem", role="alert") if text else ""
        self._problem.update(text=shown, visible=bool(text))

    def _search(self, text: str) -> None:
        self._complain("")
        try:
            self._go_to(text.strip())
        except InputError as error:
            self._complain(str(error))

    def _go_to(self, text: str) -> None:
        atlas, overlay = self._held.atlas, self._overlay
        if not text:
            return
        if overlay and text in overlay.names:
            number = np.flatnonzero(overlay.names == text)[0]
            self._go_to_place(healpix.unit_vectors(overlay.ra[number], overlay.dec[number]))
        elif position := parsed_position(text, has_sky=atlas.has_sky):
            self._go_to_place(atlas.directions(*position))
        elif (peak := self._peak_named(text)) is None:
            example = SKY_EXAMPLE if atlas.has_sky else GRID_EXAMPLE
            raise InputError(f"Nothing is named “{text}”. Write a position as {example}.")
        elif self._passing[peak]:
            self._choose(peak)
        else:
            self._close_up(self._held.peak_vectors[peak])
            raise InputError(f"{self._held.peaks.name[peak]} is here, but the filters hide it.")

    def _go_to_place(self, vector: Floats) -> None:
        self._close_up(vector)
        if np.isnan(self._held.atlas.sample("snr", vector[None])[0]).all():
            raise InputError("That place is outside the survey's data. “Show all” goes back.")
