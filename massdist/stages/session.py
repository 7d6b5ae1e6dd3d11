"""What the stages of one command share: the lock, the record, the progress and the workers."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from massdist.engine.limits import imposed_limits
from massdist.engine.memory import DRIVING
from massdist.engine.pool import WorkerPool
from massdist.engine.runner import Runner, Start
from massdist.engine.workers import InProcess
from massdist.inputs.files import fingerprint
from massdist.settings.cluster import ClusterSettings
from massdist.settings.sections import Config
from massdist.stages.observer import Observer
from massdist.stages.progress import Progress
from massdist.stages.record import Record
from massdist.store.folder import Folder
from massdist.store.lock import Lock, lock_token
from massdist.store.products import Products
from massdist.store.upgrade import locked_for_writing

MOST_CHECKED_FILES = 20


@dataclass(frozen=True, kw_only=True)
class Session:
    """One command's hold on a run folder."""

    folder: Folder
    products: Products
    lock: Lock
    record: Record
    progress: Progress
    workers: WorkerPool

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

        self.stream(starts, bars, ended, here=here, group=group)
        return results

    def stream(
        self,
        starts: Sequence[Start],
        bars: Sequence[str],
        on_end: Callable[[int, Any], None],
        *,
        here: bool = False,
        group: int = 1,
    ) -> None:
        """As `drive`, but nothing is kept: `on_end` alone sees each result."""
        local = InProcess(self.products)
        Runner(
            products=self.products,
            starts=starts,
            bars=bars,
            workers=(lambda: local) if here else self.workers.started,
            tally=self.progress.tally,
            on_end=on_end,
            on_tick=self.progress.tick,
            group=group,
        ).run()
        self.progress.show()


def compile_here(observer: Observer) -> None:
    """Compile the kernels, and say so, unless this machine has them already."""
    from massdist.warmup import ensure_compiled

    ensure_compiled(lambda: observer.say("Compiling, once for this machine..."))


def _before_workers(observer: Observer, cluster: ClusterSettings) -> None:
    if cluster.is_local:
        compile_here(observer)
    else:
        observer.say("Connecting to the cluster; work starts with its first worker.")


def _storage_complaint(lock: Lock, urls: list[str]) -> str | None:
    """What keeps a worker from the locked folder, or from the input."""
    try:
        if lock_token(lock.folder) != lock.token:
            return f"cannot see {lock.folder}. Put the output on storage that all share"
        for url in urls:
            fingerprint(url)
    except Exception as error:
        return f"cannot reach the input or the output ({error}). Use storage that all share"
    return None


@contextmanager
def open_session(
    config: Config, observer: Observer, *, inputs: Iterable[str] = (), recorded: bool = True
) -> Iterator[Session]:
    """Lock the output folder. Workers must be able to reach it, and the files in `inputs`.

    With `recorded`, `massdist status` can follow the session and say why it stopped.
    """
    DRIVING.check(imposed_limits())
    folder, urls = Folder.at(config.output), list(inputs)
    folder.claim()
    with locked_for_writing(folder) as lock:
        products, record = Products(folder), Record.begun(config, observer)
        progress = Progress(record, lock, saved=recorded)
        some_urls = urls[:: max(len(urls) // MOST_CHECKED_FILES, 1)]
        workers = WorkerPool(
            config.cluster,
            products,
            before_start=partial(_before_workers, observer),
            on_tick=progress.tick,
            complaint=partial(_storage_complaint, lock, some_urls),
        )
        try:
            progress.save()
            yield Session(
                folder=folder,
                products=products,
                lock=lock,
                record=record,
                progress=progress,
                workers=workers,
            )
        except BaseException as error:
            progress.stopped_by(error)
            raise
        finally:
            workers.stop()
