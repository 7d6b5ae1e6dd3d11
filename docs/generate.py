"""Writes the pages that are made from the code. Run it as `python -m docs.generate`."""

import json
from collections import Counter
from pathlib import Path

import typer
from pydantic import BaseModel

from massdist.cli import app
from massdist.settings.sections import Config
from massdist.store.known_tables import columns_named, known_tables
from massdist.store.map_schema import MAPS
from massdist.store.schema import BIN_SNR

HERE = Path(__file__).parent

COMMANDS = """\
# Commands

`massdist COMMAND --help` prints the same descriptions. An option's default is shown in brackets.

A command exits with 0 when it is done, with 2 if the input or a setting is at fault, and with 130
if it is interrupted. Any other failure, such as that of a patch, gives 1.
"""

SETTINGS = """\
# Settings

`massdist run survey.toml` reads its settings from a TOML file. Relative paths in the file start
from the file's own folder. `--set section.key=value` overrides any setting, and each one's default
is shown here in brackets.

`output` stands before the first section. It is the run's folder or URL, and `--out` overrides it.
"""

OUTPUTS = """\
# Outputs

| In the run folder | Holds |
|---|---|
| `report.html`, `peak_counts.png` | [The findings](viewing.md#the-report) |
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


def commands_page():
    sections = [COMMANDS]
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        usage = " ".join(["massdist", name, *(each.metavar for each in arguments)])
        lines = []
        for each in command.params:
            flags = (
                each.metavar if each in arguments else ", ".join(each.opts + each.secondary_opts)
            )
            value = f" {each.metavar}" if each.metavar and each not in arguments else ""
            lines.append(f"**`{flags}{value}`**{shown(each.default or None)}: {each.help}")
        sections.append(f"## {name}\n\n`{usage}`\n\n{command.help}\n\n{bullets(lines)}")
    return "\n".join(sections)


PAGES = {"commands.md": commands_page, "settings.md": settings_page, "outputs.md": outputs_page}


if __name__ == "__main__":
    for name, page in PAGES.items():
        (HERE / name).write_text(page())
