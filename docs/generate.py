"""Writes the pages that are made from the code, and the picture of the sign conventions."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from pydantic import BaseModel

from massdist.settings.sections import Config
from massdist.store.known_tables import columns_named, known_tables
from massdist.store.map_schema import MAPS
from massdist.store.schema import BIN_SNR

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
| `mock_sets.json` | The record of each [set of mocks](statistics.md#sets), with its files |
| `chains/` | The samples of `constrain`, [for GetDist](cosmology.md#results) |
| `progress.json`, `lock.json` | A run that is under way, or was stopped |
| `massdist.json` | The format version. Later releases open it; earlier ones refuse it |

This release writes format 2. A folder in format 1 opens as it is. The first command that locks it,
such as `run`, `mocks` or `prune`, rewrites its JSON records, and leaves its tables and maps alone.
A `run` then works its maps out again, and keeps the sets of mocks.

A folder can be moved or copied. Input files that lie inside it, such as the copy that `md.run`
keeps of a table, are found at their new place.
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


def described(column, name=None):
    unit = f" ({column.unit})" if column.unit else ""
    return f"**`{name or column.name}`**{unit}: {column.meaning}"


def outputs_page():
    """Columns that several tables share are explained once, and the others under their table."""
    tables = known_tables().values()
    uses = Counter(column for table in tables for column in table.columns.values())
    sections = [OUTPUTS, "## Tables\n\nEach table's rows are sorted by its keys.\n"]
    for table in tables:
        keys, values = (
            ", ".join(f"`{column.name}`" for column in part) for part in (table.keys, table.values)
        )
        sections.append(
            f"### {table.name}\n\n{table.meaning}.\n\nKeys: {keys}. Columns: {values}.\n"
        )
        own = [described(column) for column in table.columns.values() if uses[column] == 1]
        own += [described(BIN_SNR, "snr_z1`, `snr_z2")] * (table.further == BIN_SNR)
        sections += [bullets(own)] * bool(own)
    shared = []
    for column in sorted((each for each in uses if uses[each] > 1), key=lambda each: each.name):
        homes = [name for name, other in columns_named(column.name).items() if other == column]
        alone = len(homes) == len(columns_named(column.name))
        where = "" if alone else f". This is in {', '.join(f'`{name}`' for name in homes)}"
        shared.append(described(column) + where)
    maps = [f"**`{name}`**: {entry.meaning}" for name, entry in MAPS.items() if not entry.internal]
    sections += ["## Columns that several tables have\n", bullets(shared)]
    sections += ["## Maps\n\nA patch has those that apply to it.\n", bullets(maps)]
    return "\n".join(sections)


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
