"""What `calibrate` and `mocks` are asked for: a finished run, and how to read the user's maps."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast, get_args

import numpy as np

from massdist.errors import InputError, one_of
from massdist.forward.files import SimulationFiles, StackMeaning
from massdist.physics.cosmology import HIGHEST_REDSHIFT, is_redshift
from massdist.settings.loading import load_config
from massdist.settings.sections import Config
from massdist.store.folder import Folder
from massdist.store.manifest import refuse_as_unfinished
from massdist.store.run import open_run

MOST_MOCKS = 100_000
# These describe the simulation's files, and not the run's own input.
FILE_SETTINGS = (
    "input.kind",
    "input.signs",
    "input.ordering",
    "input.columns",
    "input.index",
    "input.table",
    "input.noise_kind",
    "input.pixel_arcmin",
    "input.assume_equatorial",
)

MapNames = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None


@dataclass(frozen=True)
class Reopened:
    """`config` is the run's own, but for its cluster and perhaps its seed."""

    config: Config
    files: SimulationFiles
    count: int  # of mocks


def _flattened(overrides: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in overrides.items():
        if "." not in key and isinstance(value, Mapping):
            yield from ((f"{key}.{inner}", item) for inner, item in value.items())
        else:
            yield key, value


def _split(overrides: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those for the run, and those for the simulation's files."""
    for_run, for_files = {}, {}
    for key, value in _flattened(overrides):
        if key.partition(".")[0] == "cluster" or key == "mock.seed":
            for_run[key] = value
        elif ".".join(key.split(".")[:2]) in FILE_SETTINGS:
            for_files[key] = value
        else:
            raise InputError(
                f"mocks use the run's own {key}; to change it, run again first. Only cluster "
                f"settings and mock.seed can change, and {', '.join(FILE_SETTINGS[:5])} describe "
                "the simulation's files"
            )
    return for_run, for_files


def checked_count(count: float) -> int:
    """A number of mocks."""
    if not 1 <= count <= MOST_MOCKS or count % 1:
        raise InputError(f"the number of mocks must be from 1 to {MOST_MOCKS:,}, not {count}")
    return int(count)


def _checked_redshifts(given: Sequence[float] | None) -> tuple[float, ...]:
    try:
        redshifts = np.array(() if given is None else given, float, ndmin=1)
    except (TypeError, ValueError):
        redshifts = np.zeros(1)
    if redshifts.ndim > 1 or not is_redshift(redshifts).all() or (np.diff(redshifts) <= 0).any():
        raise InputError(
            f"the maps' source redshifts must rise, and lie between 0 and {HIGHEST_REDSHIFT:g}, "
            "as in --redshifts 0.5,1,1.5"
        )
    return tuple(redshifts.tolist())


def reopen(
    path: str | os.PathLike[str],
    *,
    count: int,
    maps: MapNames,
    pixel_arcmin: float | None,
    stack: str | None,
    overrides: Mapping[str, Any],
    redshifts: Sequence[float] | None = None,
    has_design: bool = False,
) -> Reopened:
    """Check a request, before any work starts. A design brings maps of its own."""
    if not (run := open_run(path)).finished:
        refuse_as_unfinished(Folder.at(path))
    count, planes = checked_count(count), _checked_redshifts(redshifts)
    if pixel_arcmin is not None and not 0 < pixel_arcmin < 1e4:
        raise InputError(f"the maps' pixels cannot be {pixel_arcmin}′ wide. Give a positive size")
    for_run, for_files = _split(overrides)
    listed = [maps] if isinstance(maps, str | os.PathLike) else maps or []
    if not (listed or has_design) and (for_files or stack or planes):
        given = next(iter(for_files), "--stack" if stack else "--redshifts")
        raise InputError(
            f"{given} describes a simulation's files here, and there "
            "are none. Give them with --maps, or leave it out"
        )
    if pixel_arcmin is not None:
        for_files["input.pixel_arcmin"] = float(pixel_arcmin)
    files = SimulationFiles(
        patterns=tuple(os.fspath(name) for name in listed),
        settings=load_config({}, None, for_files).input,
        stack=cast(StackMeaning, one_of("stack", stack, get_args(StackMeaning))) if stack else None,
        redshifts=planes,
    )
    lacking = {"field": {"enabled": False}}  # in a run of the first release
    config = load_config(lacking | run.settings | {"cluster": {}}, run.path, for_run)
    return Reopened(config, files, count)
