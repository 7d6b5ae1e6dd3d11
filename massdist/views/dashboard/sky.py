"""The sky as a plot that pans and zooms. The server draws afresh whatever the plot's ranges hold.

Each new view is centred where the ranges now are, so they never jump under the user's hand.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from bokeh.document import Document
from bokeh.events import MouseMove, PanEnd, PanStart
from bokeh.layouts import column, row
from bokeh.models import (
    Button,
    ColorBar,
    ColumnDataSource,
    FixedTicker,
    PanTool,
    Range1d,
    WheelZoomTool,
)
from bokeh.plotting import figure

from massdist.errors import RunError, redact
from massdist.sky import healpix
from massdist.sky.healpix import Floats
from massdist.views import choices
from massdist.views.dashboard.address import Address
from massdist.views.dashboard.colouring import Colouring
from massdist.views.dashboard.graticule import Graticule, levels_between
from massdist.views.dashboard.holdings import Holdings
from massdist.views.dashboard.viewport import Viewport, shape_for, widest
from massdist.views.dashboard.widgets import words
from massdist.views.figures import canvas
from massdist.views.markup import cell_text, join, sky_text
from massdist.views.pixels import placed

PAUSE_MS, READING_SECONDS, LEAST_PIXELS = 40, 0.5, 4
GESTURE_SECONDS = 1.0  # turns of the wheel that are closer than this are one step for Back


class SkyPane:
    """`watchers` are called whenever a new view has been drawn."""

    def __init__(self, document: Document, address: Address, held: Holdings) -> None:
        self._document, self._address, self._held = document, address, held
        self.watchers: list[Callable[[], None]] = []
        asked = self._asked_view()
        self.view, self._shows_all = asked or held.whole(), asked is None
        self._centre, self._due, self._last_moved = (0.0, 0.0), False, 0.0
        self._sizes = {"inner_height": 0, "inner_width": 0}
        self._frame: tuple[int, int] | None = None  # until the browser has laid the plot out
        self._grip: tuple[Viewport, float, float] | None = None  # where a drag began
        self._image, self._lines = (
            ColumnDataSource(dict.fromkeys(names.split(), ()), name=name, syncable=False)
            for name, names in (("image", "image x y dw dh"), ("lines", "xs ys"))
        )
        self._colouring = Colouring(address, held, self.redraw_soon)
        self._bar = ColorBar(
            name="colour bar",
            color_mapper=self._colouring.mapper,
            width=12,
            padding=0,
            title_text_font_style="normal",
        )
        self.plot = self._plot()
        self._readout = words(name="readout", height=22, css_classes=["readout"])
        whole = Button(label="Show all", align="end")
        whole.on_click(self._show_all)
        tools = row(*self._colouring.widgets, whole)
        self.layout = column(tools, self._readout, self.plot, sizing_mode="stretch_both")

    def _asked_view(self) -> Viewport | None:
        ra, dec, width, patch = map(self._address.number, ("ra", "dec", "width", "patch"))
        if ra is not None and dec is not None and abs(dec) <= 90 and width and width > 0:
            return Viewport(ra, dec, width)
        if (nside := self._held.atlas.nside) and patch in self._held.atlas.patches.index:
            ra, dec = map(float, healpix.coordinates(healpix.centres(nside, int(patch or 0))))
            return Viewport(ra, dec, 3 * healpix.largest_radius(nside))
        return None

    def _plot(self) -> Any:
        wheel = WheelZoomTool(zoom_on_axis=False, speed=0.002)
        plot = figure(
            name="sky",
            sizing_mode="stretch_both",
            x_range=Range1d(),
            y_range=Range1d(),
            tools=[PanTool(), wheel],
            active_scroll=wheel,
            toolbar_location=None,
            background_fill_color=canvas.UNOBSERVED,
            # Room for any labels, or the frame would change its size whenever they did.
            min_border_left=60,
            min_border_right=115,
            min_border_bottom=50,
        )
        plot.image(
            image="image",
            x="x",
            y="y",
            dw="dw",
            dh="dh",
            source=self._image,
            color_mapper=self._colouring.mapper,
        )
        plot.multi_line("xs", "ys", source=self._lines, color="#8c94a1", alpha=0.5, line_width=0.7)
        plot.add_layout(self._bar, "right")
        plot.grid.visible = False
        plot.yaxis.major_label_orientation = "parallel"
        plot.axis.axis_label_text_font_style = "normal"
        names = (
            ("Right ascension", "Declination") if self._held.atlas.has_sky else ("Column", "Row")
        )
        plot.xaxis.axis_label, plot.yaxis.axis_label = names
        for span in (plot.x_range, plot.y_range):
            span.on_change("end", lambda _field, _old, _new: self.redraw_soon())
        for side in self._sizes:
            plot.on_change(side, self._resized)
        plot.on_event(MouseMove, self._read_out)
        plot.on_event(PanStart, self._take_hold)
        plot.on_event(PanEnd, self._let_go)
        return plot

    def go_to(self, vector: Floats, width: float) -> None:
        """A step that Back undoes. `width` is in degrees."""
        self._address.begin_step()
        self._shows_all = False
        self._show(self.view.about(vector, width))

    def _show_all(self) -> None:
        self._address.begin_step()
        self._shows_all = True
        self._show(self._held.whole(self.view.shape))

    def _show(self, view: Viewport) -> None:
        least, most = LEAST_PIXELS * self._held.atlas.pixel_arcmin / 60, widest(view.shape)
        self.view = view = replace(view, width=min(max(view.width, least), most))
        self._centre, self._grip = (0.0, 0.0), None
        for span, side in ((self.plot.x_range, view.width), (self.plot.y_range, view.height)):
            share = side / view.width
            span.update(
                start=-side / 2, end=side / 2, min_interval=share * least, max_interval=share * most
            )
        self._remember_view()
        self.redraw_soon()

    def _remember_view(self) -> None:
        """A view of everything is not written down, so that it fits any window that opens it."""
        view = self.view
        place = {"ra": f"{view.ra:z.6f}", "dec": f"{view.dec:z.6f}", "width": f"{view.width:.5g}"}
        self._address.set(**(dict.fromkeys(place) if self._shows_all else place), patch=None)

    def _resized(self, side: str, _old: object, pixels: int) -> None:
        self._sizes[side] = pixels
        self.redraw_soon()

    def _fit_frame(self) -> bool:
        """Follow the window's size. Returns whether the plot has a size yet."""
        height, width = self._sizes.values()
        has_size = height > 0 and width > 0
        if has_size and self._frame != (height, width):
            self._frame, shape = (height, width), shape_for(height, width)
            self._show(
                self._held.whole(shape) if self._shows_all else replace(self.view, shape=shape)
            )
        return self._frame is not None

    @property
    def screen_pixel(self) -> float:
        """Its size, in the plot's x and y."""
        return self.view.width / (self._frame or self.view.shape)[1]

    def redraw_soon(self) -> None:
        """Once, however many changes come meanwhile."""
        if not self._due:
            self._due = True
            self._document.add_timeout_callback(self._redraw, PAUSE_MS)

    def _on_plot(self, rows: Floats, cols: Floats) -> tuple[Floats, Floats]:
        (x, y), (row, col), step = self._centre, self.view.middle, self.view.pixel_arcmin / 60
        return x + (cols - col) * step, y + (rows - row) * step

    def places(self, vectors: Floats) -> tuple[Floats, Floats]:
        """The plot's x and y."""
        return self._on_plot(*self.view.pixels(vectors))

    def _in_view(self, x: float, y: float) -> tuple[float, float]:
        (row, col), step = self.view.middle, self.view.pixel_arcmin / 60
        return row + (y - self._centre[1]) / step, col + (x - self._centre[0]) / step

    def _take_hold(self) -> None:
        self._follow_ranges()
        self._grip = self.view, *self._centre
        self._address.begin_step()

    def _let_go(self) -> None:
        self._follow_ranges()
        self._grip = None

    def _follow_ranges(self) -> None:
        across, up = self.plot.x_range, self.plot.y_range
        x, y = (across.start + across.end) / 2, (up.start + up.end) / 2
        width = across.end - across.start
        if (x, y) == self._centre and width == self.view.width:
            return
        if not self._grip and time.monotonic() - self._last_moved > GESTURE_SECONDS:
            self._address.begin_step()
        self._shows_all, self._last_moved = False, time.monotonic()
        if self._grip:
            # Not from the last view: past a pole that is upside down, and the drag would turn back.
            view, first_x, first_y = self._grip
            self.view = view.slid(x - first_x, y - first_y, width)
        else:
            self.view = self.view.moved(*self._in_view(x, y), width)
        self._centre = x, y

    def _redraw(self) -> None:
        try:
            self._draw()
        except RunError as error:
            self._readout.text = join([redact(str(error))])

    def _draw(self) -> None:
        across, up, layer = self.plot.x_range, self.plot.y_range, self._colouring.layer
        if self._frame:
            self._follow_ranges()
        is_laid_out, self._due = self._fit_frame(), False
        if not is_laid_out:
            return
        view, (x, y) = self.view, self._centre
        self._bar.title = choices.quantity(layer)
        vectors = view.vectors(*np.indices(view.shape, sparse=True))
        on_sky, image = np.isfinite(vectors[..., 0]), np.full(view.shape, np.nan, "f4")
        image[on_sky], lacking = self._held.sample(
            layer, vectors[on_sky], view.pixel_arcmin, READING_SECONDS
        )
        size = {"dw": [view.width], "dh": [view.height]}
        self._image.data = size | {
            "image": [image],
            "x": [x - view.width / 2],
            "y": [y - view.height / 2],
        }
        (self._draw_graticule if self._held.atlas.has_sky else self._tick_pixels)()
        for watcher in self.watchers:
            watcher()
        self._readout.text = f"Reading {lacking:,} more patches…" if lacking else ""
        self._remember_view()
        shown = {"lacking": lacking, "layer": layer, "frame": self._frame}
        shown["ranges"] = [across.start, across.end, up.start, up.end]
        self.plot.tags = [vars(view) | shown]  # for scripts that drive the page
        if lacking:
            self.redraw_soon()

    def _set_ticks(self, *labels: dict[float, str]) -> None:
        """By the screen's column, and by its row."""
        for edge, (axis, ticks) in enumerate(zip(self.plot.axis, labels, strict=True)):
            places = self._on_plot(*[np.array(list(ticks))] * 2)[edge].tolist()
            axis.ticker = FixedTicker(ticks=places)
            axis.major_label_overrides = dict(zip(places, ticks.values(), strict=True))

    def _draw_graticule(self) -> None:
        grid = Graticule(self.view)
        lines = np.concatenate(grid.lines)
        # A line that leaves the sky at one side comes back at the other.
        lines[:, 1:][np.abs(np.diff(lines[..., 0])) > 50 * 60 / self.view.pixel_arcmin] = np.nan
        xs, ys = self._on_plot(lines[..., 1], lines[..., 0])
        self._lines.data = {"xs": list(xs), "ys": list(ys)}
        self._set_ticks(*(grid.ticks(edge) if self.view.width < 150 else {} for edge in (0, 1)))

    def _tick_pixels(self) -> None:
        grid = placed(self._held.atlas.field)
        height, width = self.view.shape
        rows, cols = grid.pixels(self.view.vectors([0, height - 1], [0, width - 1]))
        ticks = []
        for (low, high), side in ((cols, width), (rows, height)):
            whole = [n for n in levels_between(low, high) if n % 1 == 0]
            ticks.append({(n - low) / (high - low) * (side - 1): f"{n:z.0f}" for n in whole})
        self._set_ticks(*ticks)

    def _read_out(self, event: Any) -> None:
        vector = self.view.vectors(*self._in_view(event.x, event.y))
        self._readout.text = join(
            [" · ".join(self._described(vector))] if np.isfinite(vector).all() else []
        )

    def _described(self, vector: Floats) -> list[str]:
        atlas, layer = self._held.atlas, self._colouring.layer
        if atlas.has_sky:
            said = [sky_text(*healpix.coordinates(vector))]
        else:
            said = ["row {:z.0f}, column {:z.0f}".format(*placed(atlas.field).pixels(vector))]
        (value,) = self._held.sample(layer, vector[None], 0, 1)[0]
        (patch,) = atlas.owners(vector[None])
        read = f"{choices.quantity(layer)} = {cell_text('', float(value))}"
        said.append(read if np.isfinite(value) else "no data")
        if atlas.nside and patch in atlas.patches.index:
            status = atlas.patches.status[patch]
            said.append(f"patch {patch}" + f" ({status})" * (status != "done"))
        return said
