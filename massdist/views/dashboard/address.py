"""The page's URL, which holds the whole view, and what the browser tells the server in return."""

import math
from collections.abc import Callable, Mapping
from typing import Any
from urllib.parse import urlencode

from bokeh.document import Document
from bokeh.models import CustomJS, Div, Select


class Browser:
    """The server's side of `dashboard.js`.

    That script sends a signal for Back, for Escape, and for a click on an element that has
    `data-signal` and `data-value`. `handlers` has a function for each signal's name.
    """

    def __init__(self, document: Document) -> None:
        self.handlers: dict[str, Callable[[str], None]] = {}
        self._document = document
        self._waiting: tuple[str, bool] | None = None
        self._out, self._in = Div(visible=False), Div(visible=False, name="signals")
        self._out.js_on_change("tags", CustomJS(code="massdist.remember(...cb_obj.tags)"))
        self._in.on_change("tags", self._receive)
        self.models, self._sent = [self._out, self._in], 0
        # Bokeh would join a restarted server with a page that the server knows nothing of.
        document.config.update(reconnect_session=False, notify_connection_status=False)
        document.js_on_event("connection_lost", CustomJS(code="massdist.reconnect()"))

    def _receive(self, _field: str, _old: object, signal: list[object]) -> None:
        name, value, *_ = map(str, signal)
        if name in self.handlers:
            self.handlers[name](value)

    def show_query(self, query: str, *, is_step: bool) -> None:
        """All the changes that one action makes are one step in the browser's history."""
        if self._waiting is None:
            self._document.add_next_tick_callback(self._send)
        self._waiting = query, is_step or bool(self._waiting and self._waiting[1])

    def _send(self) -> None:
        self._sent += 1  # or the same step twice would be no change
        self._out.tags, self._waiting = [*(self._waiting or ()), self._sent], None


class Address:
    """The values in the URL's query, so that a view can be bookmarked and Back can undo it."""

    def __init__(self, values: Mapping[str, str], browser: Browser) -> None:
        self.values, self.browser, self.is_current = dict(values), browser, True
        self._is_step = False

    def get(self, name: str, usual: str = "") -> str:
        return self.values.get(name, usual)

    def number(self, name: str) -> float | None:
        try:
            value = float(self.get(name))
        except ValueError:
            return None
        return value if math.isfinite(value) else None

    def begin_step(self) -> None:
        """Back will return to the view as it is now."""
        self._is_step = True

    def set(self, **values: object) -> None:
        self.values |= {name: "" if v is None else str(v) for name, v in values.items()}
        if self.is_current:
            query = urlencode({name: v for name, v in self.values.items() if v})
            self.browser.show_query(query, is_step=self._is_step)
        self._is_step = False

    def step(self, **values: object) -> None:
        self.begin_step()
        self.set(**values)

    def bind(self, name: str, widget: Any, changed: Callable[[], None]) -> Any:
        def note(_field: str, _old: object, new: object) -> None:
            self.step(**{name: new})
            changed()

        widget.name = name
        widget.on_change("value", note)
        return widget

    def select(
        self, name: str, title: str, options: Mapping[str, str], changed: Callable[[], None]
    ) -> Select:
        """Hidden if there is nothing to choose."""
        value = self.get(name) if self.get(name) in options else next(iter(options))
        widget = Select(
            title=title, value=value, options=list(options.items()), visible=len(options) > 1
        )
        return self.bind(name, widget, changed)
