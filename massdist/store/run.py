"""Reading a run: its tables, its maps and how it went."""

import os
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

from massdist.errors import InputError
from massdist.store import tables
from massdist.store.folder import Folder
from massdist.store.lock import is_held
from massdist.store.manifest import Manifest, read_manifest
from massdist.store.products import Products
from massdist.store.schema import MAPS, TABLES

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Run:
    """A run folder, as it stood when it was opened."""

    def __init__(self, folder: Folder, manifest: Manifest) -> None:
        self._folder, self._manifest = folder, manifest

    def __repr__(self) -> str:
        return f"Run({str(self._folder)!r}, {self.state}, cases {self.cases})"

    @property
    def path(self) -> str:
        return self._folder.url

    @property
    def finished(self) -> bool:
        """Whether it has tables. Until then, all but `patches` are empty."""
        return self._manifest.state in ("done", "partial")

    @cached_property
    def state(self) -> str:
        """One of "done", "partial" (some patches failed), "running" and "stopped"."""
        died = self._manifest.state == "running" and not is_held(self._folder)
        return "stopped" if died else self._manifest.state

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting, with those chosen from the data filled in."""
        return self._manifest.settings

    @property
    def warnings(self) -> list[str]:
        return self._manifest.warnings

    @property
    def cases(self) -> list[str]:
        return list(dict.fromkeys(job["case"] for job in self._manifest.jobs))

    @property
    def record(self) -> dict[str, Any]:
        """started, error, nside, notes, inputs, versions, progress, seconds, computed, reused."""
        hidden = ("settings", "state", "warnings", "jobs", "products")
        return {name: value for name, value in vars(self._manifest).items() if name not in hidden}

    def latest(self) -> "Run":
        """The folder as it is now, preferring an unfinished run to an older finished one."""
        return _open(self._folder, prefer_finished=False)

    def table(self, name: str, **equal: Any) -> "pd.DataFrame":
        """A table, or only the rows that match, as in `table("peaks", patch=7)`."""
        tables.check_table_name(name)
        if unknown := set(equal) - set(TABLES[name].columns):
            raise InputError(f"{name} has no column {min(unknown)}. It has {TABLES[name].columns}")
        if self.finished:
            return tables.read_table(self._folder, name, equal).to_pandas()
        rows = self._manifest.jobs if name == "patches" else []
        rows = [row for row in rows if all(row.get(k) == value for k, value in equal.items())]
        return tables.in_order(name, tables.from_rows(name, rows)).to_pandas()

    @cached_property
    def _jobs(self) -> dict[tuple[int, str], dict[str, Any]]:
        return {(job["patch"], job["case"]): job for job in self._manifest.jobs}

    def _job(self, patch: int, case: str | None) -> dict[str, Any]:
        if case is None and len(self.cases) == 1:
            case = self.cases[0]
        if (job := self._jobs.get((patch, case or ""))) is None:
            raise InputError(
                f"this run has no patch {patch} in case {case}. Its cases are {self.cases}, "
                'and table("patches") lists its patches'
            )
        if not job.get("maps"):
            raise InputError(f"patch {patch}, case {case} has no maps: it is {job['status']}")
        return job

    def stores(self, patch: int = 0, case: str | None = None) -> list[str]:
        """The Zarr groups that hold a patch's maps, for other tools to open."""
        return [Products(self._folder).locate(key) for key in self._job(patch, case)["maps"]]

    def maps(
        self, patch: int = 0, case: str | None = None, names: Iterable[str] | None = None
    ) -> "xr.Dataset":
        """A patch's maps, or only those of `names` that it has. `case` is optional if it has one.

        The attributes are `patch`, `case`, `pixel_arcmin`, `smoothing_arcmin` and `wcs`, which is
        FITS header text, or None without a sky.
        """
        import xarray as xr

        from massdist.store.maps import load_maps

        job, products = self._job(patch, case), Products(self._folder)
        wanted = [name for name in names or MAPS if name in MAPS and not MAPS[name].internal]
        variables = {
            name: (MAPS[name].dimensions, values, {"long_name": MAPS[name].meaning})
            for key in job["maps"]
            for name, values in load_maps(products, key, wanted).items()
        }
        facts = {name: job[name] for name in ("patch", "case", "pixel_arcmin", "smoothing_arcmin")}
        return xr.Dataset(variables, attrs=facts | {"wcs": products.facts(job["maps"][0])["wcs"]})


def save_report(run: Run, html: str) -> str:
    """Write the run's report, and return where it is."""
    run._folder.write("report.html", html.encode())
    return run._folder.locate("report.html")


def save_plot(run: Run, png: bytes) -> str:
    """Write the picture of the run's peak counts, and return where it is."""
    run._folder.write("peak_counts.png", png)
    return run._folder.locate("peak_counts.png")


def _open(folder: Folder, *, prefer_finished: bool) -> Run:
    folder.check_format()
    # The first choice comes again in case the run finishes between the two reads.
    for finished in (prefer_finished, not prefer_finished, prefer_finished):
        if manifest := read_manifest(folder, finished=finished):
            return Run(folder, manifest)
    return Run(folder, Manifest("", {}, {}))


def open_run(path: str | os.PathLike[str]) -> Run:
    """The last finished run in a folder or at a URL; failing that, the one under way."""
    return _open(Folder.at(path), prefer_finished=True)
