"""Draws the manual's pictures that no guide makes. Run it as `python -m docs.pictures`.

The picture of the dashboard needs Chromium and the public data sets.
"""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, FancyBboxPatch

import massdist as md
from benchmarks.mocks import public_file
from tests.views.browser import chromium, dashboard_process, drawn

IMAGES = Path(__file__).parent / "images"
INK, STAGE, COMMAND, DATA = "#1c2330", "#dce9f8", "#fdeec9", "#eef0f3"
# Each box's column and row, its colour, its title and its words.
BOXES = {
    "data": (0, 2, DATA, "Your data", "a catalogue, a shear map\nor a simulation"),
    "read": (1, 2, STAGE, "Read", "clean and calibrate\nthe shapes"),
    "cut": (2, 2, STAGE, "Lay out", "cut into patches,\nand into cases"),
    "map": (3, 2, STAGE, "Analyse, in parallel", "maps, peaks, checks,\nhalos and statistics"),
    "folder": (3, 1, DATA, "The run's folder", "tables for the survey,\nmaps, and the report"),
    "view": (3, 0, COMMAND, "dashboard, export", "explore it, or write\nFITS, CSV and more"),
    "mocks": (2, 1, COMMAND, "mocks", "simulations, through\nyour own galaxies"),
    "constrain": (1, 1, COMMAND, "constrain", "S8 and other\nparameters"),
    "calibrate": (2, 0, COMMAND, "calibrate", "coverage, and the\nselection function"),
}
ARROWS = [
    *[("data", "read"), ("read", "cut"), ("cut", "map"), ("map", "folder")],
    *[("folder", "view"), ("folder", "mocks"), ("mocks", "constrain"), ("folder", "calibrate")],
]


def diagram():
    figure = Figure(figsize=(9.6, 4.3))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-0.5, 3.5), ylim=(-0.45, 2.65), frame_on=False)
    axes.set(xticks=[], yticks=[])
    drawn_boxes = {}
    for name, (x, y, colour, title, words) in BOXES.items():
        box = FancyBboxPatch((x - 0.39, y - 0.3), 0.78, 0.6, "round,pad=0.02", fc=colour, ec=INK)
        drawn_boxes[name] = axes.add_patch(box)
        axes.text(x, y + 0.17, title, ha="center", va="center", weight="bold", color=INK)
        axes.text(x, y - 0.1, words, ha="center", va="center", size=9, color=INK)
    for start, end in ARROWS:
        style = {"arrowstyle": "-|>", "color": INK}
        style |= {"patchA": drawn_boxes[start], "patchB": drawn_boxes[end]}
        axes.annotate("", BOXES[end][:2], BOXES[start][:2], arrowprops=style)
    axes.plot([0.59, 0.59, 3.41, 3.41], [2.38, 2.44, 2.44, 2.38], color=INK, lw=0.8)
    axes.text(2, 2.5, "massdist run", ha="center", weight="bold", color=INK)
    return figure


def signs_picture():
    ring = np.exp(2j * np.pi * np.arange(12) / 12)
    panels = {
        "e1 > 0": (np.zeros(1), np.ones(1)),
        "e2 > 0": (np.zeros(1), np.full(1, 1j)),
        "A cluster,\nsigns right": (ring, -(ring**2)),
        "One wrong:\nerased": (ring, -(ring**2).conj()),
        "Both wrong:\na hole": (ring, ring**2),
    }
    figure = Figure(figsize=(10, 2.9), layout="constrained")
    for axes, (title, (places, shapes)) in zip(figure.subplots(1, 5), panels.items(), strict=True):
        size = 1.7 if len(places) == 1 else 0.42
        for place, shape in zip(places, shapes, strict=True):
            angle = np.degrees(np.angle(shape)) / 2
            axes.add_patch(Ellipse((place.real, place.imag), size, 0.4 * size, angle=angle))
        for letter, x, y in (("N", 0, 1.45), ("S", 0, -1.45), ("E", -1.45, 0), ("W", 1.45, 0)):
            axes.text(x, y, letter, ha="center", va="center", color="0.4")
        axes.set(xlim=(-1.7, 1.7), ylim=(-1.7, 1.7), aspect=1, xticks=[], yticks=[], title=title)
    return figure


def photograph_the_dashboard(path):
    groups = public_file("cosmos_xray_groups.txt")
    with tempfile.TemporaryDirectory() as folder:
        run = md.run(public_file("cosmos_catalogue.parquet"), Path(folder, "COSMOS"), prefect=False)
        with dashboard_process(run.path, "--overlay", str(groups)) as url, chromium() as browser:
            page = browser.new_page(viewport={"width": 1400, "height": 820})
            page.goto(url)
            drawn(page)
            page.screenshot(path=path)


if __name__ == "__main__":
    diagram().savefig(IMAGES / "diagram.png", dpi=100)
    signs_picture().savefig(IMAGES / "signs.png", dpi=100)
    photograph_the_dashboard(IMAGES / "dashboard.png")
