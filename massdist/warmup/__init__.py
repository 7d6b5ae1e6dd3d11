"""Compiling the kernels once for a kind of CPU, rather than in every worker at the same time."""

import fcntl
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

from massdist.kernels.cache import cache_folder


@cache
def _marker() -> Path | None:
    """A file beside the compiled kernels, which is empty until they are all there."""
    return (folder := cache_folder()) and folder / "compiled"


@cache
def _compile(marker: Path) -> None:
    from massdist.warmup.exercise import exercise_kernels

    # Only time is at stake: without the marker or its lock, each process compiles what it calls.
    with suppress(OSError):
        marker.parent.mkdir(exist_ok=True)
        with marker.open("a+b") as file:
            with suppress(OSError):  # some cluster file systems have no locks
                fcntl.flock(file, fcntl.LOCK_EX)
            file.seek(0)
            if not file.read():
                exercise_kernels()
                file.write(b"done")


def ensure_compiled(announce: Callable[[], None] = lambda: None) -> None:
    """Wait until the kernels are compiled, doing it if no other process is."""
    marker = _marker()
    if marker and not (marker.exists() and marker.stat().st_size):
        announce()
        _compile(marker)
