"""Waiting for files that another machine has written to a shared disk.

An NFS client remembers for up to a minute that a file was absent, and every product is looked for
before it is made. So for that long after a worker has reported one, absence proves nothing.
"""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from massdist.store.folder import Folder

T = TypeVar("T")
HIDDEN_SECONDS = 70.0  # NFS's `acdirmax` is 60 s by default
PAUSE_SECONDS = 0.1

# By folder, and for the whole process, since it is this machine's view that lags.
_doubted_until: dict[str, float] = {}


def seconds_of_doubt(folder: Folder) -> float:
    """How much longer a reported product may seem absent."""
    return max(_doubted_until.get(folder.url, 0.0) - time.monotonic(), 0.0)


def expect_arrivals(folder: Folder, seconds: float | None = None) -> None:
    """Note that a worker has just reported a product; or pass on another process's doubt."""
    seconds = HIDDEN_SECONDS if seconds is None else seconds
    if folder.is_on_disk and seconds > seconds_of_doubt(folder):
        _doubted_until[folder.url] = time.monotonic() + seconds


def awaited(folder: Folder, name: str, read: Callable[[str], T | None]) -> T | None:
    """What `read` makes of a file, or None once it is certain that there is no such file."""
    deadline = time.monotonic() + seconds_of_doubt(folder)
    while (found := read(name)) is None and time.monotonic() < deadline:
        _refresh(folder, name)
        time.sleep(PAUSE_SECONDS)
    return found


def _refresh(folder: Folder, name: str) -> None:
    """Opening a directory makes an NFS client ask the server whether it has changed."""
    for parent in reversed(Path(name).parents):
        with suppress(OSError):
            os.close(os.open(Path(folder.url, parent), os.O_RDONLY))
