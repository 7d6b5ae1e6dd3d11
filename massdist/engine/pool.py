"""A run's workers, started when a task first needs them, and no more than memory allows."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack

from massdist.engine.limits import imposed_limits
from massdist.engine.memory import READING, START_SECONDS, Need, local_workers
from massdist.engine.workers import InProcess, Workers
from massdist.settings.cluster import ClusterSettings
from massdist.store.products import Products


class WorkerPool:
    """`before_start` is called here each time that workers start, and `on_tick` until they have.

    `complaint` is called on each worker of a cluster, and says what keeps it from its work.
    """

    def __init__(
        self,
        settings: ClusterSettings,
        products: Products,
        *,
        before_start: Callable[[ClusterSettings], None],
        on_tick: Callable[[], None],
        complaint: Callable[[], str | None],
    ) -> None:
        self.settings = settings
        self._products, self._complaint = products, complaint
        self._before_start, self._on_tick = before_start, on_tick
        self._cluster = ExitStack()
        self._workers: Workers | None = None
        self._local_count = 0
        self._needs: Sequence[Need] = [READING]
        self._brief = False  # the work would be over before a cluster had started

    def expect(self, needs: Sequence[Need], core_seconds: float = math.inf) -> None:
        """Refuse tasks that need more memory than is allowed, and keep no more workers than fit."""
        self._needs = needs
        self._brief = self.settings.workers is None and core_seconds < START_SECONDS
        if isinstance(self._workers, InProcess):
            self._workers = None
        if self._brief and not self._workers and all(need.size <= READING.size for need in needs):
            for need in needs:
                need.check(imposed_limits())
            return  # without loading Dask
        if local_workers(self.settings, needs) < self._local_count:
            self.stop()
        if self._workers:
            self._workers.check_memory(needs)

    def started(self) -> Workers:
        """The workers, which are started if they have not been."""
        if self._workers is not None:
            return self._workers
        settings = self.settings
        self._before_start(settings)
        if settings.is_local and (settings.workers == 0 or self._brief):
            self._workers = InProcess(self._products)
            return self._workers
        from massdist.engine.cluster import dask_workers

        self._local_count = local_workers(settings, self._needs)
        starting = dask_workers(
            settings,
            self._local_count,
            self._products,
            check_storage=self._complaint,
            on_tick=self._on_tick,
        )
        self._workers = self._cluster.enter_context(starting)
        self._workers.check_memory(self._needs)
        return self._workers

    def stop(self) -> None:
        """They start again if more work comes."""
        self._workers, self._local_count = None, 0
        self._cluster.close()
