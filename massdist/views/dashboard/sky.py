"""The sky as a plot that pans and zooms. The server draws afresh whatever the plot's ranges hold.

Each new view is centred where the ranges now are, so they never jump under the user's hand.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh.document import Document
from bokeh.events import MouseMove, PanEnd, PanStart
from bokeh.layouts import column, row
from bokeh.models import (
    ColorBar,
    ColumnDataSource,
    FixedTicker,
    LinearColorMapper,
    NumericInput,
    PanTool,
    Range1d,
    WheelZoomTool,
)
from bokeh.plotting import figure

from massdist.errors import RunError, redact
from massdist.sky import healpix
from massdist.sky.healpix import Floats
from massdist.views.atlas import placed
from massdist.views.dashboard.holdings import BY_PATCH, Holdings
from massdist.views.dashboard.viewport import HEIGHT, WIDEST, WIDTH, Viewport
from massdist.views.dashboard.widgets import Address, words
from massdist.views.figures import canvas, images
from massdist.views.figures.coordinates import Graticule, Window, levels_between, sky_text
from massdist.views.markup import cell_text, join

PAUSE_MS, READING_SECONDS, LEAST_PIXELS = 40, 0.5, 4
SHAPE = HEIGHT / WIDTH
STRETCHES: dict[str, Callable[[Floats], Floats]] = {
    "linear": lambda share: share,
    "sqrt": np.sqrt,
    "asinh": lambda share: np.arcsinh(10 * share) / np.arcsinh(10),
}


def palette(layer: str, stretch: str) -> list[str]:
    """A signed map is stretched outwards from zero."""
    model, share = images.scale_of(layer), np.linspace(0, 1, 255)
    if model in images.SIGNED:
        share = (1 + np.sign(2 * share - 1) * STRETCHES[stretch](np.abs(2 * share - 1))) / 2
    else:
        share = STRETCHES[stretch](share)
    return [f"#{bytes(rgba[:3]).hex()}" for rgba in images.colours(model)(share, bytes=True)]


class SkyPane:
    """`watchers` are called whenever a new view has been drawn."""

    def __init__(self, document: Document, address: Address, held: Holdings) -> None:
        self._document, self._address, self._held = document, address, held
        self.watchers: list[Callable[[], None]] = []
        self.view, self._centre, self._due = self._opening_view(), (0.0, 0.0), False
        self._grip: tuple[Viewport, float, float] | None = None  # where a drag began
        self._image, self._lines = (
            ColumnDataSource(dict.fromkeys(names.split(), ()), name=name, syncable=False)
            for name, names in (("image", "image x y dw dh"), ("lines", "xs ys"))
        )
        self._colours = LinearColorMapper(nan_color="#0000")
        self.plot = self._plot()
        self._readout = words(name="readout", width=WIDTH, height=22, css_classes=["readout"])
        self._layer = address.select("layer", "Layer", held.layers, self._change_layer)
        self._stretch = address.select(
            "stretch", "Stretch", {n: n for n in STRETCHES}, self._colour
        )
        self._limits = [
            address.bind(
                name,
                NumericInput(title=title, mode="float", width=85, value=address.number(name)),
                self._colour,
            )
            for name, title in (("low", "From"), ("high", "To"))
        ]
        self._colour()
        self.tools = row(self._layer, self._stretch, *self._limits)
        self.layout = column(self._readout, self.plot)
        self.go_to(self.view)

    def _opening_view(self) -> Viewport:
        ra, dec, width, patch = map(self._address.number, ("ra", "dec", "width", "patch"))
        if ra is not None and dec is not None and abs(dec) <= 90 and width and width > 0:
            return Viewport(ra, dec, width)
        if (nside := self._held.atlas.nside) and patch in self._held.atlas.patches.index:
            return Viewport.about(
                healpix.centres(nside, int(patch or 0)), 3 * healpix.largest_radius(nside)
            )
        return self._held.whole()

    @property
    def _narrowest(self) -> float:
        return LEAST_PIXELS * self._held.atlas.pixel_arcmin / 60

    def _plot(self) -> Any:
        wheel = WheelZoomTool(zoom_on_axis=False, speed=0.002)
        across, up = (
            Range1d(0, share, min_interval=share * self._narrowest, max_interval=share * WIDEST)
            for share in (1, SHAPE)
        )
        plot = figure(
            name="sky",
            frame_width=WIDTH,
            frame_height=HEIGHT,
            x_range=across,
            y_range=up,
            tools=[PanTool(), wheel],
            active_scroll=wheel,
            toolbar_location=None,
            background_fill_color=canvas.UNOBSERVED,
            min_border_left=50,
            min_border_right=85,
        )
        plot.image(
            image="image",
            x="x",
            y="y",
            dw="dw",
            dh="dh",
            source=self._image,
            color_mapper=self._colours,
        )
        plot.multi_line("xs", "ys", source=self._lines, color="#8c94a1", alpha=0.5, line_width=0.7)
        plot.add_layout(ColorBar(color_mapper=self._colours, width=12, padding=0), "right")
        plot.grid.visible = False
        plot.yaxis.major_label_orientation = "parallel"
        plot.axis.axis_label_text_font_style = "normal"
        names = (
            ("Right ascension", "Declination") if self._held.atlas.has_sky else ("Column", "Row")
        )
        plot.xaxis.axis_label, plot.yaxis.axis_label = names
        for span in (across, up):
            span.on_change("end", lambda _field, _old, _new: self.redraw_soon())
        plot.on_event(MouseMove, self._read_out)
        plot.on_event(PanStart, self._take_hold)
        plot.on_event(PanEnd, self._let_go)
        return plot

    def go_to(self, view: Viewport) -> None:
        width = min(max(view.width, self._narrowest), WIDEST)
        self.view, self._centre = Viewport(view.ra, view.dec, width), (0.0, 0.0)
        self._grip = None
        self.plot.x_range.update(start=-width / 2, end=width / 2)
        self.plot.y_range.update(start=-SHAPE * width / 2, end=SHAPE * width / 2)
        self.redraw_soon()

    def redraw_soon(self) -> None:
        """Once, however many changes come meanwhile."""
        if not self._due:
            self._due = True
            self._document.add_timeout_callback(self._redraw, PAUSE_MS)

    def _on_plot(self, rows: Floats, cols: Floats) -> tuple[Floats, Floats]:
        (x, y), step = self._centre, self.view.width / WIDTH
        return x + (cols - (WIDTH - 1) / 2) * step, y + (rows - (HEIGHT - 1) / 2) * step

    def places(self, vectors: Floats) -> tuple[Floats, Floats]:
        """The plot's x and y."""
        return self._on_plot(*self.view.pixels(vectors))

    def _on_screen(self, x: float, y: float) -> tuple[float, float]:
        step = self.view.width / WIDTH
        row, col = (y - self._centre[1]) / step, (x - self._centre[0]) / step
        return row + (HEIGHT - 1) / 2, col + (WIDTH - 1) / 2

    def _take_hold(self) -> None:
        self._follow_ranges()
        self._grip = self.view, *self._centre

    def _let_go(self) -> None:
        self._follow_ranges()
        self._grip = None

    def _follow_ranges(self) -> None:
        across, up = self.plot.x_range, self.plot.y_range
        x, y = (across.start + across.end) / 2, (up.start + up.end) / 2
        width = across.end - across.start
        if self._grip:
            # Not from the last view: past a pole that is upside down, and the drag would turn back.
            view, first_x, first_y = self._grip
            self.view = view.slid(x - first_x, y - first_y, width)
        else:
            self.view = self.view.moved(*self._on_screen(x, y), width)
        self._centre = x, y

    def _redraw(self) -> None:
        try:
            self._draw()
        except RunError as error:
            self._readout.text = join([redact(str(error))])

    def _draw(self) -> None:
        self._due, across, up = False, self.plot.x_range, self.plot.y_range
        self._follow_ranges()
        view, (x, y) = self.view, self._centre
        vectors = view.vectors(*np.indices(view.shape, sparse=True))
        on_sky, image = np.isfinite(vectors[..., 0]), np.full(view.shape, np.nan, "f4")
        image[on_sky], lacking = self._held.sample(
            self._layer.value, vectors[on_sky], view.pixel_arcmin, READING_SECONDS
        )
        size = {"dw": [view.width], "dh": [SHAPE * view.width]}
        self._image.data = size | {
            "image": [image],
            "x": [x - view.width / 2],
            "y": [y - SHAPE * view.width / 2],
        }
        (self._draw_graticule if self._held.atlas.has_sky else self._tick_pixels)()
        for watcher in self.watchers:
            watcher()
        self._readout.text = f"Reading {lacking:,} more patches…" if lacking else ""
        self._address.set(
            ra=f"{view.ra:z.6f}", dec=f"{view.dec:z.6f}", width=f"{view.width:.5g}", patch=None
        )
        shown = {"lacking": lacking, "layer": self._layer.value}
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
        grid = Graticule(self.view, Window.whole(self.view.shape))  # type: ignore[arg-type]
        lines = np.concatenate(grid.lines)
        # A line that leaves the sky at one side comes back at the other.
        lines[:, 1:][np.abs(np.diff(lines[..., 0])) > 50 * WIDTH / self.view.width] = np.nan
        xs, ys = self._on_plot(lines[..., 1], lines[..., 0])
        self._lines.data = {"xs": list(xs), "ys": list(ys)}
        self._set_ticks(
            *(grid.ticks(edge, edge) if self.view.width < 150 else {} for edge in (0, 1))
        )

    def _tick_pixels(self) -> None:
        grid = placed(self._held.atlas.field)
        rows, cols = grid.pixels(self.view.vectors([0, HEIGHT - 1], [0, WIDTH - 1]))
        ticks = []
        for (low, high), side in ((cols, WIDTH), (rows, HEIGHT)):
            whole = [n for n in levels_between(low, high) if n % 1 == 0]
            ticks.append({(n - low) / (high - low) * (side - 1): f"{n:z.0f}" for n in whole})
        self._set_ticks(*ticks)

    def _change_layer(self) -> None:
        for limit in self._limits:
            limit.value = None
        self._colour()
        self.redraw_soon()

    def _colour(self) -> None:
        usual = self._held.limits(self._layer.value)
        for limit, value in zip(self._limits, usual, strict=True):
            limit.placeholder = f"{value:.3g}"
        low, high = (
            u if w.value is None else w.value for w, u in zip(self._limits, usual, strict=True)
        )
        low, high = (low, high) if low < high else usual
        self._colours.update(
            palette=palette(self._layer.value, self._stretch.value), low=low, high=high
        )

    def _read_out(self, event: Any) -> None:
        vector = self.view.vectors(*self._on_screen(event.x, event.y))
        self._readout.text = join(
            [" · ".join(self._described(vector))] if np.isfinite(vector).all() else []
        )

    def _described(self, vector: Floats) -> list[str]:
        atlas, layer = self._held.atlas, self._layer.value
        if atlas.has_sky:
            said = [sky_text(*healpix.coordinates(vector))]
        else:
            said = ["row {:z.0f}, column {:z.0f}".format(*placed(atlas.field).pixels(vector))]
        (value,) = self._held.sample(layer, vector[None], 0, 1)[0]
        (patch,) = atlas.owners(vector[None])
        unit = layer if layer in BY_PATCH else images.UNITS.get(images.scale_of(layer), "κ")
        said.append(f"{unit} = {cell_text('', float(value))}" if np.isfinite(value) else "no data")
        if atlas.nside and patch in atlas.patches.index:
            status = atlas.patches.status[patch]
            said.append(f"patch {patch}" + f" ({status})" * (status != "done"))
        return said
