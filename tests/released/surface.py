"""All that users' programs may rely on, as plain values.

`python -m tests.released.surface` prints it. Each JSON file here is that of a released commit, and
must never be made again.
"""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import typer
from pydantic import BaseModel

import massdist as md
from massdist.cli import app
from massdist.settings.sections import Config
from massdist.store.known_tables import known_tables
from massdist.store.map_schema import MAPS
from massdist.views.dashboard.server import FILES, ROUTES


def _parameters(function):
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + f"={p.default!r}" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
    ]


def _python():
    calls, members = {}, []
    for name in md.__all__:
        value = getattr(md, name)
        if not inspect.isclass(value):
            calls[name] = _parameters(value)
        elif issubclass(value, Exception):
            members += [f"{name} is {base.__name__}" for base in value.__mro__]
        else:
            calls[name] = _parameters(value)
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else []
            for inner in sorted({*dir(value), *(field.name for field in fields)}):
                if not inner.startswith("_"):
                    members.append(f"{name}.{inner}")
                    if inspect.isfunction(method := getattr(value, inner, None)):
                        calls[f"{name}.{inner}"] = _parameters(method)
    for file in sorted((Path(md.__file__).parents[1] / "flows").glob("[a-z]*.py")):
        flow = getattr(importlib.import_module(f"flows.{file.stem}"), file.stem)
        calls[f"flow {flow.name}"] = _parameters(flow.fn)
    return calls, members


def surface():
    """`calls` are signatures, and `facts` are sentences that must stay true."""
    calls, facts = _python()
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        for p in command.params:
            facts += [f"massdist {name} {flag} = {p.default}" for flag in p.opts + p.secondary_opts]
    for name, section in Config():
        own = section if isinstance(section, BaseModel) else [("", section)]
        facts += [f"setting {name}.{key} = {default!r}" for key, default in own]
    facts += [
        f"table {n}: {f.name} {f.type}"
        for n, table in known_tables().items()
        for f in table.schema()
    ]
    facts += [f"map {name} {entry.dtype}" for name, entry in MAPS.items() if not entry.internal]
    facts += [f"route {path}" for path in ("/", *FILES, *ROUTES)]
    columns = {name: list(table.columns) for name, table in known_tables().items()}
    return {"calls": calls, "facts": facts, "columns": columns}


if __name__ == "__main__":
    print(json.dumps(surface(), ensure_ascii=False, indent=0))
