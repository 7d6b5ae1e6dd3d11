"""What a run did: `run.json` for the last finished run, `progress.json` for one under way."""

from dataclasses import dataclass, field, fields
from typing import Any

from massdist.store.folder import Folder
from massdist.store.schema import FIRST_TABLES

FINISHED, UNFINISHED = "run.json", "progress.json"


@dataclass
class Manifest:
    """`jobs` holds a row of the `patches` table for each patch and case, with its map products."""

    started: str
    settings: dict[str, Any]
    versions: dict[str, str]
    state: str = "running"  # then "done" or "partial"; or "stopped", with `error`
    error: str | None = None
    nside: int | None = None
    inputs: dict[str, str] = field(default_factory=dict)  # fingerprints, by file
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    progress: dict[str, tuple[float, int]] = field(default_factory=dict)  # done and total, by stage
    seconds: dict[str, float] = field(default_factory=dict)
    computed: dict[str, int] = field(default_factory=dict)  # products made by this run, by kind
    reused: dict[str, int] = field(default_factory=dict)
    jobs: list[dict[str, Any]] = field(default_factory=list)
    sky_maps: dict[str, str] = field(default_factory=dict)  # the product, by case
    products: list[str] = field(default_factory=list)
    tables: list[str] = field(default_factory=lambda: list(FIRST_TABLES))
    # Digests of all that the run was made from, and of the files that it left.
    basis: str = ""
    seal: str = ""


def write_progress(folder: Folder, manifest: Manifest) -> None:
    folder.write_json(UNFINISHED, vars(manifest) | {"products": []})


def write_finished(folder: Folder, manifest: Manifest) -> None:
    folder.write_json(FINISHED, vars(manifest))
    folder.remove(UNFINISHED)


def withdraw_finished(folder: Folder) -> None:
    folder.remove(FINISHED)


def read_manifest(folder: Folder, *, finished: bool) -> Manifest | None:
    stored = folder.read_json(FINISHED if finished else UNFINISHED)
    if not isinstance(stored, dict):
        return None
    return Manifest(**{f.name: stored[f.name] for f in fields(Manifest) if f.name in stored})
