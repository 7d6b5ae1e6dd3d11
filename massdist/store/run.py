"""Reading a run: its tables, its maps and how it went."""

import hashlib
import os
import zlib
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

from massdist.errors import InputError
from massdist.store import tables
from massdist.store.cases import Case
from massdist.store.folder import Folder
from massdist.store.known_tables import table_named
from massdist.store.lock import is_held
from massdist.store.manifest import Manifest, read_manifest
from massdist.store.map_schema import SKY_MAPS, map_entry
from massdist.store.products import Products
from massdist.store.schema import PATCHES
from massdist.store.sets import MOCK_SETS, MockSet, read_sets, set_rows, stale_message

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    import xarray as xr

UNSEEN = -1.6375e30
MOST_STALE_NAMED = 3
RECORDED = (
    "started",
    "versions",
    "error",
    "nside",
    "inputs",
    "notes",
    "progress",
    "seconds",
    "computed",
    "reused",
)


class Run:
    """A run's folder, as it stood when it was opened. `run` and `open_run` give one."""

    def __init__(self, folder: Folder, manifest: Manifest) -> None:
        self._folder, self._manifest = folder, manifest

    def __repr__(self) -> str:
        return f"Run({str(self._folder)!r}, {self.state}, cases {self.cases})"

    @property
    def path(self) -> str:
        """The folder's path or URL."""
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
        """What the run found doubtful, and which of its sets of mocks are stale."""
        stale = [f"{stale_message(name, why)}." for name, why in stale_sets(self).items()]
        if len(stale) > MOST_STALE_NAMED:
            stale[1:] = [f"{len(stale) - 1:,} more sets are stale. The table mock_sets says why."]
        return [*self._manifest.warnings, *stale]

    @property
    def cases(self) -> list[str]:
        """The names of the sets of data that were analysed, such as "observed" and "z1"."""
        return list(dict.fromkeys(job["case"] for job in self._manifest.jobs))

    @property
    def record(self) -> dict[str, Any]:
        """How the run went.

        The keys are `started`, `error`, `nside`, `notes`, `inputs`, `versions`, `progress`,
        `seconds`, `computed` and `reused`.
        """
        return {name: getattr(self._manifest, name) for name in RECORDED}

    def latest(self) -> "Run":
        """The folder as it is now.

        Returns
        -------
        Run
            A run that is under way, if there is one, rather than an older one that finished.
        """
        return _open(self._folder, prefer_finished=False)

    def table(self, name: str, **equal: Any) -> "pd.DataFrame":
        """One of the run's tables. The manual's page of outputs lists them, with their units.

        Parameters
        ----------
        name : str
            The table's name, such as "peaks" or "halos".
        **equal
            Only the rows in which these columns have these values are read.

        Returns
        -------
        DataFrame
            It is empty if the run did not make that table.

        Examples
        --------
        >>> peaks = md.open_run("results").table("peaks", case="observed")
        >>> f"{peaks.ra[0]:.1f} {peaks.dec[0]:.1f}"
        '150.0 2.0'
        """
        table, manifest = table_named(name), self._manifest
        if unknown := set(equal) - set(table.columns):
            raise InputError(f"{name} has no column {min(unknown)}. It has {list(table.columns)}")
        if self.finished and table is not MOCK_SETS and (table.later or name in manifest.tables):
            return tables.read_table(self._folder, table, **equal).to_pandas()
        rows = []
        if table is PATCHES:
            rows = manifest.jobs
        elif table is MOCK_SETS:  # from the records, so that it is never behind the run
            rows = set_rows(self._sets, manifest)
        rows = [row for row in rows if all(row.get(k) == value for k, value in equal.items())]
        return tables.in_order(table, tables.from_rows(table, rows), manifest.cases).to_pandas()

    @property
    def _sets(self) -> list[MockSet]:
        """Read each time, as the mocks' tables are, since `mocks` adds to a finished run."""
        records = read_sets(self._folder, self._manifest) if self.finished else []
        return [each for each in records if each.finished]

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
        if not job.get("products"):
            raise InputError(f"patch {patch}, case {case} has no maps: it is {job['status']}")
        return job

    def stores(self, patch: int = 0, case: str | None = None) -> list[str]:
        """The Zarr groups that hold a patch's maps, for other tools to open.

        Parameters
        ----------
        patch : int
            The patch's number, as in the table `patches`. A single field is patch 0.
        case : str, optional
            The case. It is needed if the run has several.

        Returns
        -------
        list of str
            The path or URL of each group.
        """
        keys = self._job(patch, case)["products"].values()
        return [Products(self._folder).locate(key) for key in keys]

    def maps(
        self, patch: int = 0, case: str | None = None, names: Iterable[str] | None = None
    ) -> "xr.Dataset":
        """A patch's maps.

        Parameters
        ----------
        patch : int
            The patch's number, as in the table `patches`. A single field is patch 0.
        case : str, optional
            The case. It is needed if the run has several.
        names : list of str, optional
            Only these maps are read, of those that the patch has. By default, all are.

        Returns
        -------
        xarray.Dataset
            The maps, by `row` and `col`. Its attributes are `patch`, `case`, `pixel_arcmin`,
            `smoothing_arcmin` and `wcs`. The last is FITS header text, or None if there is no sky.

        Examples
        --------
        >>> md.open_run("results").maps().snr.dims
        ('row', 'col')
        """
        import xarray as xr

        maps = patch_maps(self, patch, case, names)
        variables = {
            name: (entry.dimensions, values, {"long_name": entry.meaning})
            for name, values in maps.items()
            if (entry := map_entry(name))
        }
        return xr.Dataset(variables, attrs=maps.attrs)

    def sky_map(self, name: str, case: str | None = None) -> "np.ndarray":
        """A map of the whole survey on the sphere.

        Parameters
        ----------
        name : {"kappa_ks", "kappa_b", "kappa_wiener"}
            The Kaiser-Squires E mode or B mode, or the Wiener-filtered convergence.
        case : str, optional
            The case. It is needed if the run has several.

        Returns
        -------
        ndarray
            A full HEALPix map in NESTED order, with healpy's UNSEEN where there are no data.
        """
        import numpy as np

        nside, pixels, values = sky_pixels(self, name, case)
        full = np.full(12 * nside**2, UNSEEN)
        full[pixels] = values
        return full


class PatchMaps(dict[str, "np.ndarray"]):
    """`Run.maps` as plain arrays, for views: xarray takes half a second to load."""

    attrs: dict[str, Any]


def patch_maps(run: Run, patch: int, case: str | None, names: Iterable[str] | None) -> PatchMaps:
    from massdist.store.maps import load_maps

    job, products, maps = run._job(patch, case), Products(run._folder), PatchMaps()
    maps.attrs = {name: job[name] for name in ("patch", "case", "pixel_arcmin", "smoothing_arcmin")}
    asked = None if names is None else set(names) or None
    for key in job["products"].values():
        facts = products.facts(key)
        maps.attrs.setdefault("wcs", facts.get("wcs"))
        public = [name for name in facts["maps"] if (e := map_entry(name)) and not e.internal]
        if wanted := [name for name in public if asked is None or name in asked]:
            maps |= load_maps(products, key, wanted)
    return maps


def case_records(run: Run) -> dict[str, Case]:
    """What each case is, by its name."""
    return {case.name: case for case in run._manifest.cases}


def mock_sets(run: Run) -> dict[str, MockSet]:
    """The finished sets of mocks, stale ones too, in the order of their names."""
    return {each.name: each for each in sorted(run._sets, key=lambda each: each.name)}


def stale_sets(run: Run) -> dict[str, str]:
    """The reason, by the name of each set that no longer describes the run's data."""
    reasons = {name: each.why_stale(run._manifest) for name, each in mock_sets(run).items()}
    return {name: reason for name, reason in reasons.items() if reason}


def _sphere_keys(run: Run) -> dict[str, str]:
    held = run._manifest.survey_products
    return {case: products["sphere"] for case, products in held.items() if "sphere" in products}


def sky_cases(run: Run) -> list[str]:
    """Those that have maps on the sphere."""
    return list(_sphere_keys(run))


def sky_pixels(run: Run, name: str, case: str | None) -> tuple[int, "np.ndarray", "np.ndarray"]:
    """The nside, and the observed pixels of a whole-survey map with their values."""
    from massdist.store.maps import load_maps

    if name not in SKY_MAPS:
        raise InputError(f'there is no sky map "{name}". Choose one of {", ".join(SKY_MAPS)}')
    if not (held := _sphere_keys(run)):
        raise InputError("this run has no maps on the sphere. Run it with --set sphere.nside=1024")
    if (
        key := held.get(run.cases[0] if case is None and len(run.cases) == 1 else case or "")
    ) is None:
        raise InputError(f"this run has no sky map for case {case}. Choose one of {list(held)}")
    products = Products(run._folder)
    facts, maps = products.facts(key), load_maps(products, key, ["pixels", f"sky_{name}"])
    # Release 62e01ef stored the B mode with HEALPix's sign.
    negated = name == "kappa_b" and not facts.get("b_as_patches")
    return facts["nside"], maps["pixels"], maps[f"sky_{name}"] * (-1 if negated else 1)


def results_digest(run: Run) -> str:
    """It changes whenever any of the run's tables or maps does."""
    names = sorted(run._folder.stamps("tables"))
    sums = [zlib.crc32(run._folder.read(f"tables/{name}") or b"") for name in names]
    return hashlib.sha256(repr((names, sums, run._manifest.products)).encode()).hexdigest()[:16]


def save_report(run: Run, html: str) -> str:
    """Write the run's report, and return where it is."""
    run._folder.write("report.html", html.encode())
    return run._folder.locate("report.html")


def save_plot(run: Run, png: bytes) -> str:
    """Write the picture of the run's peak counts, and return where it is."""
    run._folder.write("peak_counts.png", png)
    return run._folder.locate("peak_counts.png")


def _open(folder: Folder, *, prefer_finished: bool) -> Run:
    folder.impatient.format_version()
    # The first choice comes again in case the run finishes between the two reads.
    for finished in (prefer_finished, not prefer_finished, prefer_finished):
        if manifest := read_manifest(folder, finished=finished):
            return Run(folder, manifest)
    return Run(folder, Manifest("", {}, {}))


def open_run(path: str | os.PathLike[str]) -> Run:
    """Open a run's folder, to read its tables and maps.

    Parameters
    ----------
    path : str or path
        The folder, or its URL.

    Returns
    -------
    Run
        The last run that finished there. If none has, it is the one that is under way.

    Examples
    --------
    >>> run = md.open_run("results")
    >>> run.state, run.cases
    ('done', ['observed'])
    """
    return _open(Folder.at(path), prefer_finished=True)
