"""Whether tasks fit in memory, and how many workers this machine can hold."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from massdist.engine.limits import GB, MemoryLimit, job_limits, machine_limit, process_limits
from massdist.errors import InputError
from massdist.settings.cluster import ClusterSettings

PROCESS_BYTES = 0.6 * GB  # an idle worker, with what it has cached
START_SECONDS = 6.0  # of a local cluster. Less work than this is done in this process


@dataclass(frozen=True, kw_only=True)
class Need:
    """The bytes that a process needs for a task, what for, and the settings that lower them."""

    size: float
    purpose: str
    way_out: str = ""
    alone: bool = False  # only one worker at a time does such a task

    def in_threads(self, threads: int) -> "Need":
        """That of one process, which runs such a task in each of its threads."""
        if self.alone or threads == 1:
            return self
        return replace(
            self,
            size=PROCESS_BYTES + threads * (self.size - PROCESS_BYTES),
            purpose=f"{self.purpose} in each of {threads} threads",
        )

    def check(self, limits: Iterable[MemoryLimit], where: str = "") -> None:
        """Raises `InputError`, with the tightest of the limits, unless it fits within them all."""
        tightest = min(limits, key=lambda limit: limit.usable, default=None)
        if tightest and self.size > tightest.usable:
            remedy = f"{self.way_out}, or allow" if self.way_out else "Allow"
            raise InputError(
                f"{self.purpose} needs about {self.size / GB:.1f} GB, but {where}{tightest.words}. "
                f"{remedy} more memory"
            )


DRIVING = Need(size=PROCESS_BYTES, purpose="even the smallest run")
READING = Need(size=1.0 * GB, purpose="reading the input")


def local_workers(settings: ClusterSettings, needs: Iterable[Need]) -> int:
    """How many processes to start, or 0 if the work is not local. Refuses what cannot fit."""
    if not settings.is_local:
        return 0
    from dask.system import CPU_COUNT

    shared = min([machine_limit(), *job_limits()], key=lambda limit: limit.usable)
    each = PROCESS_BYTES
    for need in needs:
        need.check([shared, *process_limits()])
        each = each if need.alone else max(each, need.size)
    if settings.workers is None:  # with room for the driver
        return min(CPU_COUNT, max(int((shared.usable - PROCESS_BYTES) // each), 1))
    if settings.workers > (room := int(shared.usable // each)):
        raise InputError(
            f"each worker needs about {each / GB:.1f} GB, but {shared.words}. "
            f"Set cluster.workers={room}"
        )
    return settings.workers
