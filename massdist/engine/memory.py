"""How many workers this machine can hold."""

from massdist.errors import InputError
from massdist.settings.cluster import ClusterSettings

GB = 1e9
PROCESS_BYTES = 0.6 * GB  # an idle worker, with what it has cached
READING_BYTES = 1.0 * GB
START_SECONDS = 6.0  # of a local cluster. Less work than this is done in this process


def machine_bytes() -> int:
    from distributed.system import MEMORY_LIMIT

    return MEMORY_LIMIT


def local_workers(settings: ClusterSettings, needed: float) -> int:
    """How many processes to start, for tasks of `needed` bytes. 0 if the work is not local."""
    if not settings.is_local:
        return 0
    from dask.system import CPU_COUNT

    room = int(machine_bytes() // needed)
    if max(settings.workers or 0, 1) > room:
        way_out = f"Set cluster.workers={room}, or raise" if room else "Raise"
        raise InputError(
            f"each worker needs about {needed / GB:.1f} GB, and this machine has "
            f"{machine_bytes() / GB:.1f} GB. {way_out} patches.nside for smaller patches"
        )
    return min(CPU_COUNT, room) if settings.workers is None else settings.workers
