"""Starting or joining a Dask cluster: a local cluster, a running scheduler, or Slurm jobs."""

import asyncio
import logging
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from typing import Any

import dask
from distributed import Client, LocalCluster, Security
from distributed.comm import connect

from massdist import __version__
from massdist.engine.dask_workers import LOST, DaskWorkers, confirm_connected, no_workers
from massdist.engine.processes import shielded
from massdist.engine.runner import is_verbose
from massdist.errors import InputError, RunError, redact
from massdist.settings.cluster import ClusterSettings
from massdist.store.products import Products

# Handing freed maps back to the system, as Dask does by default, makes each new one fault in.
WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
}
DASK_LOGGERS = (
    "distributed",
    "distributed.client",
    "dask_jobqueue",
    "tornado.application",
    "asyncio",
)
CONNECT_SECONDS = 10


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs only if the `massdist` logger is set to show information."""
    loggers = [logging.getLogger(name) for name in DASK_LOGGERS]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(_log_level())
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _log_level() -> int:
    return logging.INFO if is_verbose() else logging.CRITICAL


@contextmanager
def _script_hidden() -> Iterator[None]:
    """Keep new workers from importing, and so rerunning, a script that has no main guard.

    multiprocessing does not import a module whose spec has the name `__main__`.
    """
    main = sys.modules["__main__"]
    own, main.__spec__ = main.__spec__, ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = own


@contextmanager
def _environment_restored() -> Iterator[None]:
    """Dask sets its workers' variables in this process, and leaves them set."""
    before = {name: os.environ.get(name) for name in [*WORKER_ENVIRONMENT, "PYTHONHASHSEED"]}
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})


def _local(stack: ExitStack, count: int, host: str) -> Client:
    settings = {
        "distributed.nanny.pre-spawn-environ": WORKER_ENVIRONMENT,
        "distributed.worker.profile.enabled": False,
        "distributed.scheduler.http.routes": [],  # these would import Bokeh, at a second's cost
        "distributed.worker.http.routes": [],
        "temporary-directory": stack.enter_context(tempfile.TemporaryDirectory(prefix="massdist-")),
    }
    for context in (dask.config.set(settings), _script_hidden(), _environment_restored()):
        stack.enter_context(context)
    resource_tracker.ensure_running()  # starting it later would lift the shield
    with shielded():
        cluster = LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            processes=True,
            memory_limit=0,
            host=host,
            dashboard_address=None,
            silence_logs=_log_level(),
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{host}:0"},
        )
        stack.enter_context(cluster)
    cluster.scale(count)
    client = stack.enter_context(Client(cluster, set_as_default=False))
    client.wait_for_workers(count, timeout=300)
    return client


def _close_jobs(cluster: Any) -> None:
    with suppress(AssertionError):  # Dask's last check trips over jobs that Slurm refused
        cluster.close()


def _slurm(stack: ExitStack, settings: ClusterSettings) -> Client:
    try:
        from dask_jobqueue import SLURMCluster
    except ImportError:
        raise InputError(
            "cluster.slurm needs one more package: pip install dask-jobqueue"
        ) from None
    options: dict[str, Any] = {"cores": 1, "memory": "4GB"} | dict(settings.slurm or {})
    options.setdefault("processes", options["cores"])
    exports = [f"export {name}={value}" for name, value in WORKER_ENVIRONMENT.items()]
    options["job_script_prologue"] = [*exports, *options.get("job_script_prologue", [])]
    listen = {"host": settings.host, "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options["scheduler_options"] = listen | options.get("scheduler_options", {})
    # Dask would cancel a pre-empted job that has waited 15 s in the queue.
    stack.enter_context(dask.config.set({"distributed.deploy.lost-worker-timeout": "1000 days"}))
    try:
        cluster = SLURMCluster(**options)
        stack.callback(_close_jobs, cluster)

        async def submit() -> None:
            # In one step of Dask's loop, so that a refusal is raised here rather than logged.
            cluster.scale(jobs=settings.workers or 1)
            await cluster

        cluster.sync(submit)
    except (TypeError, ValueError, RuntimeError, OSError) as error:
        cause = str(error).rpartition("stderr:")[2].strip()
        raise InputError(f"Slurm took no job: {redact(cause)}. Check cluster.slurm") from None
    return stack.enter_context(Client(cluster, set_as_default=False))


async def _greet(address: str | None, security: Security) -> None:
    """A client would wait for ever on a port where something else listens, such as a dashboard."""
    async with asyncio.timeout(CONNECT_SECONDS):
        comm = await connect(address, CONNECT_SECONDS / 2, **security.get_connection_args("client"))
    comm.abort()


def _remote(stack: ExitStack, settings: ClusterSettings) -> Client:
    try:
        security = None
        if settings.tls_ca_file or settings.tls_cert:
            security = Security(
                tls_ca_file=settings.tls_ca_file,
                tls_client_cert=settings.tls_cert,
                tls_client_key=settings.tls_key,
                require_encryption=True,
            )
        with ThreadPoolExecutor(1) as thread:  # a notebook's own thread has a loop running
            thread.submit(asyncio.run, _greet(settings.address, security or Security())).result()
        return stack.enter_context(
            Client(
                settings.address, timeout=CONNECT_SECONDS, security=security, set_as_default=False
            )
        )
    except (OSError, ValueError, TypeError, RuntimeError, AssertionError) as error:
        raise InputError(
            redact(
                f"no Dask scheduler answers at {settings.address} ({str(error) or 'timed out'}). "
            )
            + "Check cluster.address, and for tls:// the cluster.tls_ settings"
        ) from None


def _wait_for_a_worker(client: Client, seconds: float, on_tick: Callable[[], None]) -> None:
    """A job may queue for an hour, during which the run must still be able to stop."""
    deadline = time.monotonic() + seconds
    while not _has_workers(client):
        if time.monotonic() > deadline:
            raise RunError(no_workers(seconds))
        on_tick()
        time.sleep(0.2)


def _has_workers(client: Client) -> bool:
    confirm_connected(client)
    return bool(client.nthreads())


def _check_workers(client: Client, check_storage: Callable[[], str | None]) -> None:
    version = __version__

    def complaint() -> str | None:
        # Sent by value, and with its own imports, so that it runs where massdist is missing.
        try:
            import massdist
        except ImportError:
            return f"has no massdist. Install {version} there"
        if massdist.__version__ != version:
            return f"has massdist {massdist.__version__}. Install {version} there"
        return None

    for check in (complaint, check_storage):
        for address, text in client.run(check, on_error="ignore").items():  # one may die now
            if text:
                raise InputError(redact(f"the worker at {address} {text}"))


@contextmanager
def dask_workers(
    settings: ClusterSettings,
    local_count: int,
    products: Products,
    *,
    check_storage: Callable[[], str | None],
    on_tick: Callable[[], None],
) -> Iterator[DaskWorkers]:
    """Workers that have this version, and on which `check_storage` finds nothing to say."""
    with ExitStack() as stack:
        stack.enter_context(_quiet())
        if settings.is_local:
            client = _local(stack, local_count, settings.host)
        else:
            client = _remote(stack, settings) if settings.address else _slurm(stack, settings)
        try:
            if not settings.is_local:
                _wait_for_a_worker(client, settings.wait_seconds, on_tick)
                _check_workers(client, check_storage)
            workers = DaskWorkers(client, products, settings.wait_seconds)
        except (CancelledError, OSError) as error:
            raise RunError(LOST) from error
        stack.callback(workers.cancel)
        yield workers
