"""The record of a run so far: what it has said, and how long its stages took."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from platform import python_version
from typing import TypeVar

from massdist import __version__
from massdist.settings.loading import public_settings
from massdist.settings.sections import Config
from massdist.stages.observer import Observer
from massdist.store.manifest import Manifest

T = TypeVar("T")
PACKAGES = ("numpy", "scipy", "numba", "ducc0", "healpy", "astropy", "zarr", "dask", "prefect")


@dataclass
class Record:
    """It keeps the `manifest`, and tells the `observer`."""

    manifest: Manifest
    observer: Observer

    @classmethod
    def begun(cls, config: Config, observer: Observer) -> "Record":
        """For a run that starts now."""
        versions = {"massdist": __version__, "python": python_version()}
        manifest = Manifest(
            started=datetime.now(UTC).isoformat(timespec="seconds"),
            settings=public_settings(config),
            versions=versions | {name: version(name) for name in PACKAGES},
        )
        return cls(manifest, observer)

    def timed(self, title: str, work: Callable[[], T]) -> T:
        """Do one stage's work. Under Prefect it is a task, with that title."""
        started = time.perf_counter()
        result = self.observer.stage(title, work)
        self.manifest.seconds[title] = round(time.perf_counter() - started, 3)
        return result

    def note(self, *texts: str) -> None:
        """Say what was read or chosen."""
        for text in texts:
            self.manifest.notes.append(text)
            self.observer.say(text)

    def warn(self, *texts: str) -> None:
        """Each is kept once, to be shown at the end."""
        self.manifest.warnings[:] = dict.fromkeys([*self.manifest.warnings, *texts])
