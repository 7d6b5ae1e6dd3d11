"""Text on the page, in which users' own words stay text."""

from typing import Any

from bokeh.models import Div, InlineStyleSheet

from massdist.views.markup import join, static

SHEETS = ("style.css", "dashboard.css")


def words(*parts: object, **options: Any) -> Div:
    # A linked sheet is fetched again whenever the text changes, and the page jumps meanwhile.
    sheets = [InlineStyleSheet(css=str(static(name))) for name in SHEETS]
    options.setdefault("sizing_mode", "stretch_width")
    return Div(text=join(parts), disable_math=True, stylesheets=sheets, **options)


def scrolling(*parts: object, **options: Any) -> Div:
    """Text that takes the room that is left, and scrolls within it."""
    mode = "stretch_height" if "width" in options else "stretch_both"
    return words(*parts, sizing_mode=mode, css_classes=["scrolling"], **options)
