"""Compiling the kernels once for a machine, rather than in every worker at the same time."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numba

from massdist import kernels


@cache
def _marker() -> Path:
    """It names the kernels as installed, since Numba compiles afresh when their files change."""
    files = sorted(Path(kernels.__file__).parent.glob("*.py"))
    state = [sys.version, numba.__version__, [(file, file.stat().st_mtime) for file in files]]
    digest = hashlib.sha256(repr(state).encode()).hexdigest()[:16]
    return Path(tempfile.gettempdir()) / f"massdist-{os.getuid()}-{digest}.compiled"


@cache
def _compile(marker: Path) -> None:
    import fcntl

    from massdist.warmup.exercise import exercise_kernels

    with marker.open("ab") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        if not marker.stat().st_size:
            exercise_kernels()
            file.write(b"done")


def ensure_compiled(announce: Callable[[], None] = lambda: None) -> None:
    """Wait until the kernels are compiled, doing it if no other process is."""
    marker = _marker()
    if not marker.exists() or not marker.stat().st_size:
        announce()
        _compile(marker)
