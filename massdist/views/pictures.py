"""Figures as pieces of HTML that need no other file."""

import base64
from collections.abc import Callable

from matplotlib.figure import Figure
from PIL.Image import Image

from massdist.errors import InputError, RunError, redact
from massdist.views.figures import canvas
from massdist.views.markup import Html, tag
from massdist.views.sections import note


def picture(description: str, draw: Callable[[], Figure | Image], caption: str = "") -> Html:
    """`description` stands in for the picture, for a reader who cannot see it."""
    try:
        drawn = draw()
    except (InputError, RunError) as error:  # one figure should not cost the reader the rest
        return note(tag("mark", "Not drawn"), f" {redact(str(error))}")
    image = canvas.image_of(drawn) if isinstance(drawn, Figure) else drawn
    data = base64.b64encode(canvas.png_of(image)).decode()
    width = round(100 * image.width / canvas.DPI)
    shown = tag("img", src=f"data:image/png;base64,{data}", alt=description, width=width)
    return tag("figure", shown, tag("figcaption", caption) if caption else "")


def side_by_side(*pictures: Html) -> Html:
    return tag("div", *pictures, class_="beside") if any(pictures) else Html()
