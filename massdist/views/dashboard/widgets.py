"""What the page's parts share: text that stays text, and choices that the address remembers."""

import math
from collections.abc import Callable, Mapping
from typing import Any
from urllib.parse import urlencode

from bokeh.models import CustomJS, Div, InlineStyleSheet, Select

from massdist.views.markup import join, static

SHEETS = ("style.css", "dashboard.css")


def words(*parts: object, **options: Any) -> Div:
    # A linked sheet is fetched again whenever the text changes, and the page jumps meanwhile.
    sheets = [InlineStyleSheet(css=str(static(name))) for name in SHEETS]
    return Div(text=join(parts), disable_math=True, stylesheets=sheets, **options)


class Address:
    """The query of the page's URL, which holds the whole view so that it can be bookmarked."""

    def __init__(self, values: Mapping[str, str]) -> None:
        self._values, self.model = dict(values), Div(visible=False)
        code = "history.replaceState(null, '', `?${cb_obj.tags[0]}`)"
        self.model.js_on_change("tags", CustomJS(code=code))

    def get(self, name: str, usual: str = "") -> str:
        return self._values.get(name, usual)

    def number(self, name: str) -> float | None:
        try:
            value = float(self.get(name))
        except ValueError:
            return None
        return value if math.isfinite(value) else None

    def set(self, **values: object) -> None:
        self._values |= {name: "" if v is None else str(v) for name, v in values.items()}
        self.model.tags = [urlencode({name: v for name, v in self._values.items() if v})]

    def bind(
        self, name: str, widget: Any, changed: Callable[[], None], field: str = "value"
    ) -> Any:
        def note(_field: str, _old: object, new: object) -> None:
            self.set(**{name: new})
            changed()

        widget.name = name
        widget.on_change(field, note)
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
