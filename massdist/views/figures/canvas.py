"""Figures laid out in inches, so that they are drawn once, and without pyplot's global state."""

import io
from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

INK, MUTED, RULE, UNOBSERVED = "#1c2330", "#5b6575", "#d9dde4", "#a9afb9"
DPI = 130
STEPS = (1, 2, 5, 10)  # between ticks
SMALL, NORMAL, LARGE = 8.5, 9.5, 10.5
LEGEND_LINE = 0.2  # inches


class Picture(Figure):
    """A figure that shows itself in a notebook."""

    def _repr_png_(self) -> bytes:
        return encoded(self, dpi=100)


def panels(
    rows: int,
    cols: int,
    size: tuple[float, float],
    margins: tuple[float, float, float, float],
    *,
    count: int | None = None,
    footer: float = 0.0,
    **options: Any,
) -> tuple[Figure, list[Axes]]:
    """Axes of `size` in reading order, each with (left, bottom, right, top) `margins`."""
    left, bottom, right, top = margins
    across, down = left + size[0] + right, bottom + size[1] + top
    width, height = cols * across, rows * down + footer
    figure = Picture(figsize=(width, height), dpi=DPI, facecolor="white")
    figure.set_layout_engine("none")
    for row, col in (divmod(index, cols) for index in range(count or rows * cols)):
        x, y = col * across + left, height - (row + 1) * down + bottom
        plain(
            figure.add_axes((x / width, y / height, size[0] / width, size[1] / height), **options)
        )
    return figure, list(figure.axes)


def plain(axes: Axes) -> Axes:
    if hasattr(axes, "coords"):  # WCSAxes draw their own ticks and frame
        return axes
    axes.tick_params(labelsize=SMALL, color=MUTED, labelcolor=INK, length=3)
    axes.spines[:].set(color=MUTED, linewidth=0.7)
    return axes


def title(axes: Axes, text: str, aside: str = "") -> None:
    # Giving `y` spares matplotlib from measuring every tick label to place the title.
    axes.set_title(text, loc="left", y=1, fontsize=LARGE, color=INK)
    axes.set_title(aside, loc="right", x=0.98, y=1, fontsize=SMALL, color=MUTED)


def axis_labels(axes: Axes, x: str, y: str) -> None:
    axes.set_xlabel(x, fontsize=NORMAL, color=INK)
    axes.set_ylabel(y, fontsize=NORMAL, color=INK)


def colour_bar(
    axes: Axes, image: ScalarMappable, label: str, extend: str, *, whole: bool = False
) -> None:
    figure = axes.get_figure(root=True)
    assert figure is not None
    box, inch = axes.get_position(), 1 / figure.get_figwidth()
    bar = plain(figure.add_axes((box.x1 + 0.08 * inch, box.y0, 0.12 * inch, box.height)))
    ticks = MaxNLocator(7, steps=STEPS, integer=whole)
    figure.colorbar(image, cax=bar, extend=extend, extendfrac=0.03, ticks=ticks)
    bar.yaxis.set_major_formatter(lambda value, _: number(value))
    bar.set_ylabel(label, size=NORMAL, color=INK)


def number(value: float) -> str:
    return f"{round(value, 12) + 0.0:,.6g}".replace("-", "−")


def legend(
    figure: Figure,
    entries: Sequence[Artist],
    columns: int,
    centre: tuple[float, float] | None = None,
) -> None:
    """In the figure's footer, unless it is given a `centre`."""
    if entries:
        figure.legend(
            handles=entries,
            loc="center" if centre else "lower center",
            bbox_to_anchor=centre,
            ncols=columns,
            frameon=False,
            fontsize=SMALL,
            labelcolor=INK,
            borderaxespad=0.2,
            markerscale=0.75,
        )


def legend_height(entries: int, columns: int) -> float:
    return 0.08 + LEGEND_LINE * -(-entries // columns) if entries else 0.0


def say(axes: Axes, text: str) -> None:
    """Words in place of a plot."""
    axes.set_axis_off()
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=MUTED)


def message(text: str) -> Figure:
    figure, (axes,) = panels(1, 1, (7.0, 0.8), (0.1, 0.1, 0.1, 0.1))
    say(axes, text)
    return figure


def image_of(figure: Figure, dpi: float = DPI) -> Image.Image:
    before = figure.dpi
    figure.set_dpi(dpi)
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    figure.set_dpi(before)
    return Image.frombytes("RGBA", size, pixels).convert("RGB")


def stacked(parts: Sequence[Image.Image]) -> Image.Image:
    """One above another."""
    page = Image.new("RGB", (max(p.width for p in parts), sum(p.height for p in parts)), "white")
    top = 0
    for part in parts:
        page.paste(part, (0, top))
        top += part.height
    return page


def png_of(image: Image.Image, effort: int = 2) -> bytes:
    """`effort` runs from 1, which is quickest, to 9, which is smallest."""
    image.save(file := io.BytesIO(), "png", compress_level=effort)
    return file.getvalue()


def encoded(figure: Figure, *, dpi: float = DPI, effort: int = 2) -> bytes:
    return png_of(image_of(figure, dpi), effort)
