"""Just what a set of mocks takes from a run, and how to say what has changed.

These are values, and not the keys of products. So a set outlasts a new release, or a new setting,
that leaves the gridded data and the statistics' definition as they were.
"""

import json
import zlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from massdist.store.keys import digest

if TYPE_CHECKING:
    from massdist.store.manifest import Manifest

Dependencies = dict[str, Any]
GridChecksums = dict[str, int]

SETTINGS = ("statistics.filters", "statistics.measures", "statistics.edges", "input.reduced_shear")
SOURCES = "sources"
GRID_MAPS = {
    "shear": ("gamma1", "gamma2"),
    "noise": ("sigma",),
    "footprint": ("observed", "owned", "sampled"),
}
# A change in one of these brings changes in those after it, so only the first is named.
_CHANGES = {
    "cases": "the run's redshift bins or mock cases have changed",
    "patches": "the run's patches or pixels have changed, or some patches have failed",
    "shear": "the run's data, or their mask or calibration, have changed",
    "noise": "the noise of the run's data has changed",
    "footprint": "the run's footprint has changed, as it may with the smoothing",
}
_LONGEST_SHOWN = 60  # characters of a setting's value


def grid_checksums(maps: Mapping[str, np.ndarray]) -> GridChecksums:
    """Of one patch's gridded data."""
    held = GRID_MAPS if "gamma1" in maps else GRID_MAPS | {"shear": ("truth",)}
    checksums = dict.fromkeys(held, 0)
    for part, names in held.items():
        for name in filter(maps.__contains__, names):
            checksums[part] = zlib.crc32(_coarsely(maps[name]).data, checksums[part])
    return checksums


def _coarsely(values: np.ndarray) -> np.ndarray:
    """To three or four figures, so that another processor's last digits make no difference."""
    if values.dtype == bool:
        return np.ascontiguousarray(values)
    return (values.astype("<f4", order="C") + 0).view("<u4") >> 12  # adding 0 turns −0 into 0


def dependencies_of(manifest: "Manifest", grids: Mapping[str, GridChecksums]) -> Dependencies:
    """`grids` has the checksums of every finished job's gridded data, by the key of its product."""
    found: Dependencies = {}
    for setting in SETTINGS:
        section, key = setting.split(".")
        value = manifest.settings.get(section, {}).get(key)
        found[setting] = sorted(value) if isinstance(value, list) else value
    done = manifest.done_jobs
    found["cases"] = digest([(c.snr_db, c.density, c.shape_noise, c.bins) for c in manifest.cases])
    found["patches"] = digest(manifest.nside, [_place(job) for job in done])
    for part in GRID_MAPS:
        found[part] = digest([grids.get(job["products"]["grid"], {}).get(part) for job in done])
    return found


def _place(job: dict[str, Any]) -> list[Any]:
    """Rounded, as the last digits of a position depend on the processor."""
    numbers = (job.get(name) or 0.0 for name in ("ra", "dec", "pixel_arcmin"))
    return [job["patch"], job["case"], *(round(number, 7) for number in numbers)]


def what_changed(then: Dependencies, now: Dependencies) -> str | None:
    """In words, or None if nothing has."""
    if then == now:
        return None
    if not then:
        return "the run that it was made for was never finished, or has been replaced"
    changes = [_setting_change(s, then[s], now.get(s)) for s in SETTINGS if then[s] != now.get(s)]
    changes += [words for part, words in _CHANGES.items() if then[part] != now.get(part)][:1]
    # Only some sets depend on n(z), and a run of an earlier release did not record it.
    if not changes and then.get(SOURCES, now.get(SOURCES)) != now.get(SOURCES, then.get(SOURCES)):
        changes.append("the sources' redshifts have changed")
    return "; ".join(changes) or None


def _setting_change(setting: str, then: Any, now: Any) -> str:
    before, after = json.dumps(then), json.dumps(now)
    if max(len(before), len(after)) > _LONGEST_SHOWN:
        return f"{setting} has changed"
    return f"it was made with {setting} = {before}, and the run has {after}"
