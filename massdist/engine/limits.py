"""The limits on this process's memory: the machine's, a job's or container's, and `ulimit`'s."""

import resource
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

GB = 1e9
OWN_CGROUPS, CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# With the bytes that libraries and threads reserve and never touch, which these limits count too.
# Falling short is worse than an error: OpenBLAS asks for its buffer again, for ever.
ULIMITS = [("-v", resource.RLIMIT_AS, 2 * GB), ("-d", resource.RLIMIT_DATA, 1.1 * GB)]


@dataclass(frozen=True)
class MemoryLimit:
    """`usable` is in bytes, and `words` say where the limit comes from."""

    usable: float
    words: str


def machine_limit() -> MemoryLimit:
    """All the memory that there is. This loads Dask."""
    from distributed.system import MEMORY_LIMIT

    return MemoryLimit(MEMORY_LIMIT, f"this machine has {MEMORY_LIMIT / GB:.1f} GB")


def job_limits() -> list[MemoryLimit]:
    """Those of the cgroups that this process shares with its workers.

    Dask reads only the topmost cgroup, but Slurm and systemd put their limits further down.
    """
    limits = []
    for file in _cgroup_files():
        with suppress(OSError, ValueError):  # absent, or "max"
            size = int(file.read_text())
            words = f"this job or container is limited to {size / GB:.1f} GB by its cgroup"
            limits.append(MemoryLimit(size, words))
    return limits


def _cgroup_files() -> Iterator[Path]:
    try:
        memberships = [line.split(":", 2) for line in OWN_CGROUPS.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, path in memberships:
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents):
            if not controllers:  # version 2
                yield CGROUP_ROOT / group / "memory.max"
                yield CGROUP_ROOT / group / "memory.high"
            elif "memory" in controllers.split(","):
                yield CGROUP_ROOT / "memory" / group / "memory.limit_in_bytes"


def process_limits() -> list[MemoryLimit]:
    """Those that each process has to itself."""
    return [
        MemoryLimit(
            size - reserved,
            f"`ulimit {flag}` allows {size / GB:.1f} GB, of which libraries reserve "
            f"{reserved / GB:.1f} GB",
        )
        for flag, kind, reserved in ULIMITS
        if (size := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY
    ]


def imposed_limits() -> list[MemoryLimit]:
    """All but the machine's own."""
    return [*job_limits(), *process_limits()]
