"""Writes the pages that are made from the code, and the picture of the sign conventions."""

import json
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from pydantic import BaseModel

from massdist.settings.sections import Config
from massdist.store.schema import COLUMNS, MAPS, TABLES

HERE = Path(__file__).parent

SETTINGS = """\
# Settings

`massdist run survey.toml` reads a TOML file, in which relative paths start at the file. Every key
has a default, shown in brackets, and `--set section.key=value` overrides one.
A command exits with 0 when done, 2 for bad input or settings, 130 if interrupted, and 1 for
anything else, failed patches included. `output` is a folder or a URL, and `--out` overrides it.
"""

OUTPUTS = """\
# Outputs

| In the run folder | Holds |
|---|---|
| `report.html`, `peak_counts.png` | [The findings](viewing.md#the-report-and-figures) |
| `tables/NAME.parquet` | The tables below: `run.table(NAME)` |
| `products/` | Each task's result, with the maps as Zarr groups: `run.maps(patch, case)` |
| `run.json` | The last finished run: settings, input fingerprints, versions, timings, warnings |
| `progress.json`, `lock.json` | A run that is under way, or was stopped |
| `massdist.json` | The format version. Later releases open it; earlier ones refuse it |
"""


def bullets(lines):
    return "".join(f"- {line}\n" for line in lines)


def shown(default):
    if default in (None, (), {}):
        return ""
    if isinstance(default, tuple) and len(default) > 5:
        return f" ({default[0]:g}, {default[1]:g}, … {default[-1]:g})"
    return f" (`{json.dumps(default)}`)"


def settings_page():
    page = SETTINGS
    for name, section in Config():
        if isinstance(section, BaseModel):
            fields = type(section).model_fields.items()
            page += f"\n## [{name}]\n\n{section.__doc__}\n\n"
            page += bullets(f"**`{k}`**{shown(f.default)}: {f.description}" for k, f in fields)
    return page


def outputs_page():
    def listed(names):
        return ", ".join(f"`{name}`" for name in names.split())

    tables = [
        f"**`{name}`**: {t.meaning}. By {listed(t.keys)}: {listed(t.others)}"
        for name, t in TABLES.items()
    ]
    columns = [
        f"**`{name}`**{f' ({c.unit})' * bool(c.unit)}: {c.meaning}"
        + "".join(
            f". In `{table}`: {t.own[name].meaning}" for table, t in TABLES.items() if name in t.own
        )
        for name, c in sorted(COLUMNS.items())
    ]
    maps = [f"**`{name}`**: {entry.meaning}" for name, entry in MAPS.items() if not entry.internal]
    return "\n".join([
        OUTPUTS,
        "## Tables\n\nRows are sorted by their keys; a minus sign means from the highest down.\n",
        bullets(tables),
        "## Columns\n",
        bullets(columns),
        "## Maps\n\nA patch has those that apply to it.\n",
        bullets(maps),
    ])  # fmt: skip


PAGES = {"settings.md": settings_page, "outputs.md": outputs_page}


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


if __name__ == "__main__":
    for name, page in PAGES.items():
        (HERE / name).write_text(page())
    signs_picture().savefig(HERE / "images/signs.png", dpi=100)
