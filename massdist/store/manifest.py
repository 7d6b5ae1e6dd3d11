"""What a run did: `run.json` for the last finished run, `progress.json` for one under way."""

from dataclasses import dataclass, field, fields
from typing import Any, NoReturn

from massdist.errors import InputError
from massdist.store import format_1
from massdist.store.cases import Case
from massdist.store.dependencies import dependencies_of
from massdist.store.folder import Folder
from massdist.store.lock import refuse_if_in_use
from massdist.store.moving import settings_at

FINISHED, UNFINISHED = "run.json", "progress.json"


@dataclass
class Manifest:
    """`jobs` holds a row of the `patches` table for each patch and case.

    A finished job also has `products`: the keys of the maps that users can open, by role.
    """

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
    cases: list[Case] = field(default_factory=list)
    jobs: list[dict[str, Any]] = field(default_factory=list)
    survey_products: dict[str, dict[str, str]] = field(default_factory=dict)  # by case and role
    products: list[str] = field(default_factory=list)
    tables: list[str] = field(default_factory=list)
    mock_dependencies: dict[str, Any] = field(default_factory=dict)  # what a set of mocks takes
    # Digests of all that the run was made from, and of the files that it left.
    basis: str = ""
    seal: str = ""

    @property
    def done_jobs(self) -> list[dict[str, Any]]:
        """Those that have maps."""
        return [job for job in self.jobs if job["status"] == "done"]

    @property
    def fullest_job(self) -> dict[str, Any]:
        """The one of those with the largest area."""
        return max(self.done_jobs, key=lambda job: job["area_deg2"] or 0)

    @property
    def bin_count(self) -> int:
        """How many redshift bins the run has."""
        return sum(case.is_bin for case in self.cases)


def _as_stored(manifest: Manifest) -> dict[str, Any]:
    # `maps` is for users' scripts, which the manual shows how to write without massdist.
    jobs = [
        job | {"maps": list(job["products"].values())} if "products" in job else job
        for job in manifest.jobs
    ]
    return vars(manifest) | {"jobs": jobs, "cases": [vars(case) for case in manifest.cases]}


def write_progress(folder: Folder, manifest: Manifest) -> None:
    """Record a run that is under way, beside any finished one."""
    folder.write_json(UNFINISHED, _as_stored(manifest) | {"products": []})


def write_finished(folder: Folder, manifest: Manifest) -> None:
    """Make this the folder's finished run."""
    rewrite(folder, manifest, finished=True)
    folder.remove(UNFINISHED)


def rewrite(folder: Folder, manifest: Manifest, *, finished: bool) -> None:
    """Replace one of the two records, and leave the other as it is."""
    folder.write_json(FINISHED if finished else UNFINISHED, _as_stored(manifest))


def withdraw_finished(folder: Folder) -> None:
    """Before the finished run's tables are overwritten."""
    folder.remove(FINISHED)


def read_manifest(folder: Folder, *, finished: bool) -> Manifest | None:
    """In today's form, whichever release wrote it and wherever the folder was then."""
    stored = folder.read_json(FINISHED if finished else UNFINISHED)
    if not isinstance(stored, dict):
        return None
    if "cases" not in stored:
        stored = format_1.upgraded_manifest(stored)
    stored["cases"] = [Case(**case | {"bins": tuple(case["bins"])}) for case in stored["cases"]]
    stored["settings"] = settings_at(folder, stored["settings"])
    manifest = Manifest(**{f.name: stored[f.name] for f in fields(Manifest) if f.name in stored})
    if finished and not manifest.mock_dependencies:
        # Format 1 kept no checksums. `upgrade` adds them, before the run can change.
        manifest.mock_dependencies = dependencies_of(manifest, {})
    return manifest


def finished_manifest(folder: Folder) -> Manifest:
    """For a command that adds to a finished run, and so cannot do without one."""
    return read_manifest(folder, finished=True) or refuse_as_unfinished(folder)


def refuse_as_unfinished(folder: Folder) -> NoReturn:
    """If a run is at work there, the way out is to wait for it."""
    refuse_if_in_use(folder)
    raise InputError(f"{folder} holds no finished run. Finish it with `massdist run`")
