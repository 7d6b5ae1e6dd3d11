"""Settings from a TOML file, a data file or a mapping, with overrides and plain errors."""

import copy
import difflib
import json
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from massdist.errors import InputError, redact
from massdist.inputs.formats.encoding import detect_encoding
from massdist.settings.sections import Config

SettingsSource = str | os.PathLike[str] | Mapping[str, Any]

LARGEST_FILE = 10_000_000
PATHS = (
    "output",
    "input.path",
    "input.mask",
    "input.e2_path",
    "input.noise",
    "input.truth",
    "input.row_list",
    "checks.maps",
    "prior.power_spectrum",
    "redshift.distribution",
    "clusters.known",
    "cluster.tls_ca_file",
    "cluster.tls_cert",
    "cluster.tls_key",
)
PATHS_OR_NUMBERS = ("input.noise", "redshift.distribution")
# Overriding one of a pair withdraws the other from the file.
ALTERNATIVES = (("patches.pixels", "patches.pixel_arcmin"), ("cluster.address", "cluster.slurm"))
SECRET = re.compile(r"secret|passw|token|credential|_key\b", re.IGNORECASE)


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """`key=value` texts. A value is TOML, or failing that plain text."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not key:
            raise InputError(
                f"--set {redact(assignment)}: write it as key=value, like --set patches.nside=4"
            )
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            value = text
        named = key in PATHS and key not in PATHS_OR_NUMBERS
        overrides[key] = text if named and not isinstance(value, list | dict | str) else value
    return overrides


def load_config(
    source: SettingsSource,
    out: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Config:
    """Paths in a file start at that file, and all others at the working directory."""
    tree: dict[str, Any] = {"output": "results"}
    base, origin = Path.cwd(), ""
    if isinstance(source, Mapping):
        tree |= copy.deepcopy(dict(source))
    elif not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a {type(source).__name__} is no input. Give a file's name, settings, or a pandas, "
            "astropy or Arrow table"
        )
    elif (name := os.fspath(source)).lower().endswith(".toml"):
        tree |= _read_toml(name)
        base, origin = Path(name).absolute().parent, f"{name}: "
    else:
        tree["input"] = {"path": name}
    _anchor_paths(tree, base)
    changes = dict(overrides or {}) | ({} if out is None else {"output": out})
    for pair in ALTERNATIVES:
        for given, other in (pair, pair[::-1]):
            if given in changes and other not in changes:
                _assign(tree, other, None)
    for key, value in changes.items():
        _assign(tree, key, value)
    _anchor_paths(tree, Path.cwd())
    try:
        return Config.model_validate(tree)
    except ValidationError as error:
        raise InputError(redact(_explain(error, origin, changes))) from None


def _read_toml(name: str) -> dict[str, Any]:
    try:
        with Path(name).open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
        if len(data) > LARGEST_FILE:
            raise InputError(f"{name}: settings files are limited to 10 MB. Is this a data file?")
        text = data.decode(detect_encoding(data))
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{redact(name)}: {error.strerror}. Check the path") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'{name} is not valid TOML: {error}. Text needs quotes, as in path = "shear.fits"'
        ) from None


def _assign(tree: dict[str, Any], key: str, value: Any) -> None:
    # A column's name, the third part, may have dots of its own.
    *tables, last = key.split(".", 2 if key.startswith(("input.", "checks.")) else -1)
    for table in tables:
        if not isinstance(tree.get(table), dict):
            tree[table] = {}
        tree = tree[table]
    if isinstance(value, Mapping) and not tables:
        for inner, item in value.items():
            _assign(tree, f"{last}.{inner}", item)
    else:
        tree[last] = copy.deepcopy(value)


def _anchor_paths(tree: dict[str, Any], base: Path) -> None:
    def absolute(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [absolute(item) for item in value]
        if isinstance(value, Mapping):
            return {name: absolute(item) for name, item in value.items()}
        if not isinstance(value, str | os.PathLike) or not value or "://" in str(value):
            return value
        if "\0" in str(value):
            raise InputError(f"the path {value!r} holds a null character. Write it with / or \\\\")
        # Unlike Path.expanduser, this leaves a file named "~draft.csv" alone.
        return str(base / os.path.expanduser(value))  # noqa: PTH111

    for key in PATHS:
        section, _, name = key.rpartition(".")
        table = tree.get(section) if section else tree
        if isinstance(table, dict) and name in table:
            table[name] = absolute(table[name])


def setting_names() -> list[str]:
    names = []
    for name, field in Config.model_fields.items():
        names.append(name)
        if isinstance(field.default, BaseModel):
            names += [f"{name}.{inner}" for inner in type(field.default).model_fields]
    return names


def _suggestion(key: str) -> str:
    known = setting_names()
    last = key.rpartition(".")[2].lower()
    close = [name for name in known if name.rpartition(".")[2] == last]
    if close := close or difflib.get_close_matches(key.lower(), known, 1, 0.7):
        return f"Did you mean {' or '.join(close)}?"
    section = key.rpartition(".")[0]
    beside = [name.rpartition(".")[2] for name in known if name.rpartition(".")[0] == section]
    return f"Choose from {', '.join(beside)}"


def _explain(error: ValidationError, origin: str, changes: Mapping[str, Any]) -> str:
    """The first fault, in the user's terms."""
    faults = error.errors()
    key = ".".join(map(str, faults[0]["loc"][:2]))
    origin = "" if any(change.startswith(key) for change in changes) else origin
    if faults[0]["type"] == "extra_forbidden":
        return f"{origin}there is no setting {key}. {_suggestion(key)}"
    # A setting with two forms fails once for each. The form that got furthest was the one meant.
    own = [fault for fault in faults if fault["loc"][:2] == faults[0]["loc"][:2]]
    fault = max(own, key=lambda f: (len(f["loc"]), not f["type"].endswith("_type")))
    reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    reason = re.sub(r"a valid dictionary or instance of \w+", f"a table, written [{key}]", reason)
    reason = reason.replace("a valid tuple", "a list").replace("Tuple", "a list")
    if isinstance(fault["input"], str) and "," in fault["input"]:
        reason += f'. A list needs brackets, as in --set "{key}=[1, 2]"'
    if len(fault["loc"]) == 1:
        return f"{origin}{key}: {reason}"
    section, name = map(str, fault["loc"][:2])
    meaning = type(Config.model_fields[section].default).model_fields[name].description
    return f"{origin}{key} cannot be {str(fault['input'])[:60]}: {reason}.\n{key}: {meaning}"


def public_settings(config: Config, *, changed_only: bool = False) -> dict[str, Any]:
    """The settings as plain values, fit to be saved and shown: without secrets."""

    def clean(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: clean(item) for key, item in value.items()}
        if isinstance(value, list):
            return [clean(item) for item in value]
        return redact(value) if isinstance(value, str) else value

    tree = clean(config.model_dump(mode="json", exclude_defaults=changed_only))
    if slurm := tree.get("cluster", {}).get("slurm"):
        # A job script's prologue is where people export their keys.
        hidden = [k for k, v in slurm.items() if "prologue" in k or SECRET.search(f"{k} {v}")]
        slurm.update(dict.fromkeys(hidden, "(hidden)"))
    return tree


def as_toml(tree: dict[str, Any], changes: Mapping[str, Any], remarks: Mapping[str, str]) -> str:
    """Settings as a file, with `changes` made, and with `remarks` as comments beside their keys."""

    def written(value: Any) -> str:
        if not isinstance(value, dict):
            return json.dumps(value, ensure_ascii=False)
        pairs = (
            (k if re.fullmatch(r"[\w-]+", k, re.ASCII) else json.dumps(k), v)
            for k, v in value.items()
        )
        return "{ " + ", ".join(f"{key} = {written(item)}" for key, item in pairs) + " }"

    def line(section: str, key: str, value: Any) -> str:
        remark = remarks.get(f"{section}.{key}")
        return f"{key} = {written(value)}{f'  # {remark}' if remark else ''}\n"

    for key, value in changes.items():
        _assign(tree, key, value)
    return "\n".join(
        f"[{name}]\n" + "".join(line(name, key, value) for key, value in section.items())
        for name, section in tree.items()
        if section
    )
