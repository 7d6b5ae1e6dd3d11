"""What the stages of one run share: the locked folder, the workers and the record so far."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from platform import python_version
from typing import Any, TypeVar

from massdist import __version__
from massdist.engine.memory import READING_BYTES, START_SECONDS, local_workers
from massdist.engine.runner import Runner, Start, Tally
from massdist.engine.workers import InProcess, Workers
from massdist.errors import RunError, redact
from massdist.inputs.files import fingerprint
from massdist.settings.loading import public_settings
from massdist.settings.sections import Config
from massdist.store.folder import Folder
from massdist.store.lock import lock_token, locked
from massdist.store.manifest import Manifest, write_progress
from massdist.store.products import Products
from massdist.store.run import Run

T = TypeVar("T")
PACKAGES = ("numpy", "scipy", "numba", "ducc0", "healpy", "astropy", "zarr", "dask", "prefect")
SHOW_SECONDS, SAVE_SECONDS = 0.1, 2.0
MOST_CHECKED_FILES = 20


class Observer:
    """Watches a run. The terminal and Prefect each have one; this one does nothing."""

    def stage(self, name: str, work: Callable[[], T]) -> T:
        return work()

    def say(self, text: str) -> None:
        """What the run has chosen, or is waiting for."""

    def progress(self, stages: dict[str, tuple[float, int]]) -> None:
        """The jobs done and wanted, by stage."""

    def finished(self, run: Run, table: str, plot: bytes | None) -> None:
        """The tables are written. `table` is the one to show, and `plot` a PNG of the findings."""


def _storage_complaint(folder: Folder, token: str, urls: list[str]) -> str | None:
    """What keeps a worker from the folder that `token` locks, or from the input."""
    try:
        if lock_token(folder) != token:
            return f"cannot see {folder}. Put the output on storage that all share"
        for url in urls:
            fingerprint(url)
    except Exception as error:
        return f"cannot reach the input or the output ({error}). Use storage that all share"
    return None


class Session:
    def __init__(
        self, config: Config, folder: Folder, token: str, observer: Observer, recorded: bool
    ) -> None:
        self.config, self.folder, self.observer = config, folder, observer
        self.products, self.tally = Products(folder), Tally()
        versions = {"massdist": __version__, "python": python_version()}
        self.manifest = Manifest(
            datetime.now(UTC).isoformat(timespec="seconds"),
            public_settings(config),
            versions | {name: version(name) for name in PACKAGES},
            progress=self.tally.progress,
        )
        self.input_urls: list[str] = []
        self.masked_rows = 0  # in patches that the mask removes whole
        self._token, self._recorded = token, recorded
        self._cluster = ExitStack()
        self._workers: Workers | None = None
        self._task_bytes, self._local_count = READING_BYTES, 0
        self._shown = self._saved = 0.0
        self._brief = False

    def stage(self, name: str, work: Callable[[], T]) -> T:
        started = time.perf_counter()
        result = self.observer.stage(name, work)
        self.manifest.seconds[name] = round(time.perf_counter() - started, 3)
        return result

    def note(self, *texts: str) -> None:
        for text in texts:
            self.manifest.notes.append(text)
            self.observer.say(text)

    def warn(self, *texts: str) -> None:
        self.manifest.warnings[:] = dict.fromkeys([*self.manifest.warnings, *texts])

    def expect_work(self, needed: float, seconds: float = math.inf) -> None:
        """Refuse tasks of more bytes than this machine has, and keep no more workers than fit."""
        self._task_bytes, settings = needed, self.config.cluster
        self._brief = settings.workers is None and seconds < START_SECONDS
        if isinstance(self._workers, InProcess):
            self._workers = None
        if needed <= READING_BYTES and self._brief and not self._workers:
            return  # without loading Dask
        if local_workers(settings, needed) < self._local_count:
            self.stop_workers()
        if self._workers:
            self._workers.check_memory(needed)

    def _started_workers(self) -> Workers:
        if self._workers is not None:
            return self._workers
        settings = self.config.cluster
        if settings.is_local:
            from massdist.warmup import ensure_compiled

            ensure_compiled(lambda: self.observer.say("Compiling, once for this machine..."))
        if settings.is_local and (settings.workers == 0 or self._brief):
            self._workers = InProcess(self.products)
            return self._workers
        from massdist.engine.cluster import dask_workers

        if not settings.is_local:
            self.observer.say("Connecting to the cluster; work starts with its first worker.")
        self._local_count = local_workers(settings, self._task_bytes)
        urls = self.input_urls[:: max(len(self.input_urls) // MOST_CHECKED_FILES, 1)]
        check = partial(_storage_complaint, self.folder, self._token, urls)
        starting = dask_workers(settings, self._local_count, self.products, check)
        self._workers = self._cluster.enter_context(starting)
        self._workers.check_memory(self._task_bytes)
        return self._workers

    def stop_workers(self) -> None:
        self._workers, self._local_count = None, 0
        self._cluster.close()

    def drive(
        self,
        starts: Sequence[Start],
        bars: Sequence[str],
        on_end: Callable[[int, Any], None] = lambda number, result: None,
        *,
        here: bool = False,
        group: int = 1,
    ) -> list[Any]:
        """Each job's result or `Failure`. With `here`, they run in this process."""
        results: list[Any] = [None] * len(starts)

        def ended(number: int, result: Any) -> None:
            results[number] = result
            on_end(number, result)

        local = InProcess(self.products)
        workers = (lambda: local) if here else self._started_workers
        Runner(self.products, starts, bars, workers, self.tally, ended, self._tick, group).run()
        self.observer.progress(self.tally.progress)
        return results

    def _tick(self) -> None:
        if (now := time.monotonic()) - self._shown > SHOW_SECONDS:
            self._shown = now
            self.observer.progress(self.tally.progress)
        # A large survey's record takes longer to write, so it is written less often.
        if now - self._saved > SAVE_SECONDS * (1 + len(self.manifest.jobs) / 10_000):
            self._saved = now
            self.confirm_lock()
            self.save_progress()

    def confirm_lock(self) -> None:
        if lock_token(self.folder) != self._token:
            raise RunError(
                f"{self.folder}: this run has lost its lock, perhaps to another that took over. "
                "Run again once that has ended; finished work is kept"
            )

    def close_accounts(self) -> None:
        def kinds(keys: set[str]) -> dict[str, int]:
            return dict(sorted(Counter(key.partition("/")[0] for key in keys).items()))

        self.manifest.computed = kinds(self.tally.computed)
        self.manifest.reused = kinds(self.tally.reused)

    def save_progress(self) -> None:
        if self._recorded:
            write_progress(self.folder, self.manifest)


@contextmanager
def open_session(config: Config, observer: Observer, *, recorded: bool = True) -> Iterator[Session]:
    """With `recorded`, `massdist status` can follow the session and say why it stopped."""
    folder = Folder.at(config.output)
    folder.claim()
    with locked(folder) as token:
        session = Session(config, folder, token, observer, recorded)
        try:
            session.save_progress()
            yield session
        except BaseException as error:
            if session.manifest.state == "running":
                session.manifest.state = "stopped"
                session.manifest.error = redact(str(error)) or "interrupted"
                session.folder = folder.impatient
                with suppress(OSError, RunError):
                    session.confirm_lock()
                    session.save_progress()
            raise
        finally:
            session.stop_workers()
