"""What `calibrate` and `mocks` share: a finished run's settings, and the user's simulated maps."""

import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from massdist.errors import InputError, redact
from massdist.inputs.detect import describe
from massdist.inputs.files import expand
from massdist.inputs.flat import FlatMap
from massdist.inputs.healpix import HealpixMap
from massdist.inputs.settings import InputSettings
from massdist.settings.loading import load_config
from massdist.settings.sections import Config
from massdist.store.run import open_run

MOST_MOCKS = 100_000
MapNames = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None


def reopened(
    path: str | os.PathLike[str],
    mocks: int,
    pixel_arcmin: float | None,
    overrides: Mapping[str, Any],
) -> Config:
    if not (run := open_run(path)).finished:
        raise InputError(f"{redact(run.path)} holds no finished run. Finish it with `massdist run`")
    if not 1 <= mocks <= MOST_MOCKS:
        raise InputError(f"the number of mocks must be from 1 to {MOST_MOCKS:,}, not {mocks}")
    if pixel_arcmin is not None and not 0 < pixel_arcmin < 1e4:
        raise InputError(f"the maps' pixels cannot be {pixel_arcmin}′ wide. Give a positive size")
    if refused := [
        key for key in overrides if not key.startswith("cluster") and key != "mock.seed"
    ]:
        raise InputError(
            f"mocks use the run's own {refused[0]}. Only cluster settings and mock.seed can "
            "change; for the rest, run again with the new value first"
        )
    lacking = {"field": {"enabled": False}}  # in a run of the first release
    return load_config(lacking | run.settings | {"cluster": {}}, run.path, overrides)


def map_names(maps: MapNames) -> list[str]:
    listed = [maps] if isinstance(maps, str | os.PathLike) else maps or []
    return [os.fspath(name) for name in listed]


def _stack(url: str, pixel_arcmin: float | None) -> list[FlatMap | HealpixMap]:
    found: list[FlatMap | HealpixMap] = []
    for index in itertools.count():
        try:
            one = describe(InputSettings(path=url, index=index, pixel_arcmin=pixel_arcmin))
        except InputError:
            if found:
                break
            # A HEALPix map has no index.
            one = describe(InputSettings(path=url, pixel_arcmin=pixel_arcmin))
        if isinstance(one, list):
            raise InputError(f"{redact(url)} is a catalogue. Give convergence or shear maps")
        found.append(one)
        if isinstance(one, HealpixMap):
            break
    return found


def maps_in(pattern: str, pixel_arcmin: float | None) -> Iterator[list[FlatMap | HealpixMap]]:
    """For each file, its map, or every map of its stack."""
    return (_stack(url, pixel_arcmin) for url in expand(pattern))
