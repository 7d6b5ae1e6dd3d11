"""`massdist.run` and `massdist.calibrate`, and the choice of whether Prefect takes part."""

import os
import sys
import tomllib
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from massdist.pipeline.dataset import open_dataset
from massdist.pipeline.loading import Source, load_config
from massdist.pipeline.session import Observer
from massdist.pipeline.survey import run_survey
from massdist.store.run import Run

PathLike = str | os.PathLike[str]


def _prefect_is_set_up() -> bool:
    """Whether this is inside a flow, or a server is configured. Importing Prefect takes seconds."""
    if os.environ.get("PREFECT_API_URL"):
        return True
    if "prefect" in sys.modules:
        from massdist.pipeline.flow import inside_flow

        if inside_flow():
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
    from massdist.pipeline.flow import through_prefect

    return through_prefect(f"massdist-{name}", work, observer)


def run(
    config: Source,
    out: PathLike | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    prefect: bool | None = None,
) -> Run:
    """Analyse a survey, reusing whatever `out` already holds, and return the finished run.

    `config` is a TOML file, a data file, or a mapping laid out like the TOML. `settings` override
    it, as in `{"patches.nside": 4}`. The stages go through Prefect if `prefect` is true; by
    default, if a server is configured or this is called from a flow.

    Raises `InputError` for bad input or settings. Raises `RunError` if a patch failed, after
    writing the tables of the others, which `open_run` opens.
    """
    dataset = open_dataset(load_config(config, out, settings))
    finished = conduct("survey", partial(run_survey, dataset), Observer(), prefect)
    for warning in finished.warnings:
        warnings.warn(warning, stacklevel=2)
    return finished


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
    from massdist.pipeline.calibration import plan_calibration, run_calibration

    path = run.path if isinstance(run, Run) else run
    planned = plan_calibration(path, mocks, maps, pixel_arcmin, settings or {})
    return conduct("calibration", partial(run_calibration, planned), Observer(), prefect)
