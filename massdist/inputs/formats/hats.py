"""HATS catalogues and collections: folders whose galaxies lie beside copies and indexes of them."""

import re
from pathlib import PurePosixPath
from typing import Any

from massdist.errors import InputError

COLLECTION = "collection.properties"
_DESCRIPTIONS = ("hats.properties", "properties")
_AUXILIARY = ("margin", "index", "association", "map")


def _properties(filesystem: Any, path: str) -> dict[str, str]:
    with filesystem.open(path, "rb") as file:
        text = file.read(2**20).decode("utf-8-sig", errors="replace")
    return dict(re.findall(r"^[ \t]*(\w+)[ \t]*[=:][ \t]*(.*?)\s*$", text, re.MULTILINE))


def primary_table(filesystem: Any, folder: str) -> str:
    """The folder of a collection's own galaxies. Any other folder is its own."""
    if not filesystem.isfile(f"{folder}/{COLLECTION}"):
        return folder
    name = _properties(filesystem, f"{folder}/{COLLECTION}").get("hats_primary_table_url", "")
    inner = PurePosixPath(name)
    inside = name and not inner.is_absolute() and ".." not in inner.parts and ":" not in name
    if not inside or not filesystem.isdir(f"{folder}/{inner}"):
        raise InputError(
            f'is a HATS collection whose hats_primary_table_url, "{name[:80]}", is no folder in '
            "it. Name the folder of its galaxies in input.path."
        )
    return f"{folder}/{inner}"


def without_copies(filesystem: Any, folder: str, files: list[PurePosixPath]) -> list[PurePosixPath]:
    """Of the `files` in a folder, all but those that a HATS catalogue keeps beside its rows."""
    for description in [file for file in files if file.name in _DESCRIPTIONS]:
        home, stated = description.parent, _properties(filesystem, f"{folder}/{description}")
        if home.parts and stated.get("dataproduct_type") in _AUXILIARY:
            files = [file for file in files if not file.is_relative_to(home)]
    # Beside the partitions lie statistics, and a thumbnail that repeats some of their rows.
    return [file for file in files if any(p.startswith("Norder=") for p in file.parts)] or files
