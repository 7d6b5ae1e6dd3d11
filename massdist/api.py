"""Runs from Python, and the choice of whether Prefect takes part."""

import os
import sys
import tempfile
import tomllib
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from massdist.inputs.memory import is_table, parquet_bytes
from massdist.settings.loading import Source, load_config
from massdist.stages.session import Observer, open_session
from massdist.stages.survey import Survey, run_survey
from massdist.store.folder import Folder
from massdist.store.run import Run
from massdist.survey.dataset import Dataset, open_dataset

if TYPE_CHECKING:
    from massdist.stages.grid import SkyShear

PathLike = str | os.PathLike[str]


def _inside_flow() -> bool:
    if "prefect" not in sys.modules:
        return False
    from massdist.stages.prefect_flow import inside_flow

    return inside_flow()


def _prefect_is_set_up() -> bool:
    """Whether this is inside a flow, or a server is configured. Importing Prefect takes seconds."""
    if os.environ.get("PREFECT_API_URL") or _inside_flow():
        return True
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
    with suppress(OSError, ValueError, KeyError):
        path = Path(os.environ.get("PREFECT_PROFILES_PATH", home / "profiles.toml"))
        stored = tomllib.loads(path.read_text())
        active = os.environ.get("PREFECT_PROFILE") or stored["active"]
        return bool(stored["profiles"][active]["PREFECT_API_URL"])
    return False


def conduct(
    name: str, work: Callable[[Observer], Run], observer: Observer, prefect: bool | None
) -> Run:
    if not (_prefect_is_set_up() if prefect is None else prefect):
        return work(observer)
    from massdist.stages.prefect_flow import through_prefect

    return through_prefect(f"massdist-{name}", work, observer)


def _dataset(config: Any, out: PathLike | None, settings: Mapping[str, Any] | None) -> Dataset:
    if is_table(config):
        folder = Folder.at(load_config({}, out, settings).output)
        config = folder.keep("galaxies", ".parquet", parquet_bytes(config))
    return open_dataset(load_config(config, out, settings))


def run(
    config: Source | Any,
    out: PathLike | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    prefect: bool | None = None,
) -> Run:
    """Analyse a survey, reusing whatever `out` already holds, and return the finished run.

    `config` is a TOML file, a data file, a mapping laid out like the TOML, or a pandas, astropy or
    Arrow table, of which `out` keeps a copy. `settings` override it, as in `{"patches.nside": 4}`.
    The stages go through Prefect if `prefect` is true; by default, if a server is configured or
    this is called from a flow.

    Raises `InputError` for bad input or settings. Raises `RunError` if a patch failed, after
    writing the tables of the others, which `open_run` opens.
    """
    dataset = _dataset(config, out, settings)
    finished = conduct("survey", partial(run_survey, dataset), Observer(), prefect)
    for warning in finished.warnings:
        warnings.warn(warning, stacklevel=2)
    return finished


@contextmanager
def open_survey(
    config: Source | Any, out: PathLike | None = None, *, settings: Mapping[str, Any] | None = None
) -> Iterator[Survey]:
    """`run`, a stage at a time. Inside a Prefect flow, each stage is one of its tasks."""
    dataset, observer = _dataset(config, out, settings), Observer()
    if _inside_flow():
        from massdist.stages.prefect_flow import Publisher

        observer = Publisher(observer, "massdist-survey")
    with open_session(dataset.config, observer) as session:
        yield Survey(session, dataset)
    for warning in session.manifest.warnings:
        warnings.warn(warning, stacklevel=3)


def grid_catalogue(
    galaxies: Any, pixel_arcmin: float | None = None, *, settings: Mapping[str, Any] | None = None
) -> "SkyShear":
    """One field's galaxies, from a table or a file, as a `Shear` that knows its sky.

    They are cleaned, calibrated, gridded and padded as in `run`, whose `settings` apply.
    """
    from massdist.stages.grid import grid_field

    given = {"patches.pixel_arcmin": pixel_arcmin} if pixel_arcmin is not None else {}
    with tempfile.TemporaryDirectory(prefix="massdist-") as folder:
        shear, found = grid_field(_dataset(galaxies, folder, {**(settings or {}), **given}))
    for warning in found:
        warnings.warn(warning, stacklevel=2)
    return shear


def calibrate(
    run: Run | PathLike,
    *,
    mocks: int = 70,
    maps: PathLike | Sequence[PathLike] | None = None,
    pixel_arcmin: float | None = None,
    settings: Mapping[str, Any] | None = None,
    prefect: bool | None = None,
) -> Run:
    """Measure each method's coverage on `mocks` mocks of each case of a finished run.

    The mocks have the run's own mask and noise. Their truth comes from the simulator, or from
    flat convergence `maps`, whose pixels are `pixel_arcmin` wide if they do not say. `settings`
    may hold `cluster` keys and `mock.seed`. Returns the run, with its `calibration` table.
    """
    from massdist.stages.calibrate import plan_calibration, run_calibration

    path = run.path if isinstance(run, Run) else run
    planned = plan_calibration(path, mocks, maps, pixel_arcmin, settings or {})
    return conduct("calibration", partial(run_calibration, planned), Observer(), prefect)


def mocks(
    run: Run | PathLike,
    maps: PathLike | Sequence[PathLike] | None = None,
    count: int = 100,
    *,
    name: str = "fiducial",
    amplitude: float = 1.0,
    pixel_arcmin: float | None = None,
    settings: Mapping[str, Any] | None = None,
    prefect: bool | None = None,
) -> Run:
    """Put `count` simulations through a finished run's own galaxies, weights and statistics.

    `maps` are globs of convergence or shear maps, flat or HEALPix, which are multiplied by
    `amplitude`; without them the simulator serves. For one map in each redshift bin, write `{bin}`
    for its number, or give stacks with as many maps as there are bins. `settings` may hold
    `cluster` keys and `mock.seed`. Returns the run, with this set, `name`, in its `mock_` tables.
    """
    from massdist.stages.mocks import plan_mocks, run_mocks

    path = run.path if isinstance(run, Run) else run
    planned = plan_mocks(path, maps, count, name, amplitude, pixel_arcmin, settings or {})
    return conduct("mocks", partial(run_mocks, planned), Observer(), prefect)
