"""How much memory a task needs, and so how many workers this machine can hold."""

from massdist.errors import InputError
from massdist.pipeline.config import Cluster

GB = 1e9
PROCESS_BYTES = 0.6 * GB  # an idle worker, with the MAPs that it has cached
READING_BYTES = 1.0 * GB
# Peak use for each pixel solved. `python -m benchmarks.pipeline plan` checks them.
CLOSED_FORM_BYTES, ITERATIVE_BYTES = 160, 470


def task_bytes(pixels: int, *, closed_form: bool) -> float:
    return PROCESS_BYTES + pixels * (CLOSED_FORM_BYTES if closed_form else ITERATIVE_BYTES)


def local_workers(settings: Cluster, needed: float) -> int:
    """How many processes to start, for tasks of `needed` bytes. 0 if the work is not local."""
    if not settings.is_local:
        return 0
    from dask.system import CPU_COUNT
    from distributed.system import MEMORY_LIMIT

    room = int(MEMORY_LIMIT // needed)
    if max(settings.workers or 0, 1) > room:
        way_out = f"Set cluster.workers={room}, or raise" if room else "Raise"
        raise InputError(
            f"each worker needs about {needed / GB:.1f} GB, and this machine has "
            f"{MEMORY_LIMIT / GB:.1f} GB. {way_out} patches.nside for smaller patches"
        )
    return min(CPU_COUNT, room) if settings.workers is None else settings.workers
