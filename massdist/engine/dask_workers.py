"""Handing tasks to a Dask cluster, whose workers may come, go and die."""

import asyncio
import itertools
import queue
import time
import uuid
from collections import deque
from collections.abc import Sequence
from concurrent.futures import CancelledError
from concurrent.futures import Future as Fetch
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from distributed import Client, Future, KilledWorker, get_worker
from distributed.protocol import pickle

from massdist import __version__
from massdist.engine.limits import GB, imposed_limits
from massdist.engine.memory import Need
from massdist.engine.workers import Failure, Finished, Work
from massdist.errors import InputError, RunError
from massdist.store.arrivals import expect_arrivals, seconds_of_doubt
from massdist.store.products import Products

CENSUS_SECONDS = 3.0
LOST = "lost the Dask scheduler. Finished work is kept: run again to go on"


def no_workers(seconds: float) -> str:
    return (
        f"the cluster has had no workers for {seconds:g} s. Start some, or raise "
        "cluster.wait_seconds, and run again; finished work is kept"
    )


def confirm_connected(client: Client) -> None:
    """Raises `RunError` if the scheduler has been lost."""
    if client.status != "running":
        raise RunError(LOST)


def _on_worker(products: Products, key: str, work: bytes, version: str, doubt: float) -> Finished:
    """The work is unpickled here, which imports its modules, and not on the worker's event loop.

    Imports there would run beside those of the task in hand, and the two can deadlock.
    """
    address = get_worker().address
    if version != __version__:
        message = f"the worker at {address} has massdist {__version__}. Install {version} there"
        return Finished(key, Failure(message, "fatal"))
    expect_arrivals(products.folder, doubt)
    return Finished(key, pickle.loads(work)(products), address)


async def _fetched(client: Client, future: Future) -> Finished:
    return await client.gather(future, asynchronous=True)


def _allowances(dask_scheduler: Any) -> list[tuple[str, int, int]]:
    return [(w.address, w.memory_limit, w.nthreads) for w in dask_scheduler.workers.values()]


@dataclass(frozen=True)
class _Order:
    key: str
    work: Work
    priority: int
    near: str | None


class DaskWorkers:
    """Dask blames every task on a worker that died. So each suspect is tried again alone."""

    def __init__(self, client: Client, products: Products, patience: float) -> None:
        self._client, self._products, self._patience = client, products, patience
        self._pending: dict[str, tuple[_Order, Future]] = {}
        self._held: deque[_Order] = deque()
        self._suspects: deque[_Order] = deque()
        self._on_trial: _Order | None = None
        self._done: queue.SimpleQueue[tuple[str, Fetch[Finished]]] = queue.SimpleQueue()
        self._counted = self._last_seen = time.monotonic()
        self.threads = max(sum(client.nthreads().values()), 1)

    def submit(self, key: str, work: Work, priority: int, near: str | None) -> None:
        self._held.append(_Order(key, work, priority, near))
        self._release()

    def _release(self) -> None:
        if self._suspects and not self._pending:
            self._on_trial = self._suspects.popleft()
            self._send(self._on_trial)
        while self._held and not (self._suspects or self._on_trial):
            self._send(self._held.popleft())

    def _send(self, order: _Order) -> None:
        name = f"{order.key.partition('/')[0]}-{uuid.uuid4().hex}"
        confirm_connected(self._client)
        doubt, work = seconds_of_doubt(self._products.folder), pickle.dumps(order.work)
        future = self._client.submit(
            partial(_on_worker, self._products, order.key, work, __version__, doubt),
            key=name,
            priority=order.priority,
            workers=order.near,
            allow_other_workers=order.near is not None,
        )
        self._pending[name] = order, future
        # On Dask's own loop. A worker may die with the answer in hand, and a driver that waited
        # for it here could neither send the task elsewhere nor notice that no worker is left.
        loop: Any = self._client.loop
        fetch = asyncio.run_coroutine_threadsafe(_fetched(self._client, future), loop.asyncio_loop)
        fetch.add_done_callback(lambda _: self._done.put((name, fetch)))

    def wait(self) -> Finished | None:
        try:
            self._release()
            self._take_census()
            name, fetch = self._done.get(timeout=0.2)
            if name not in self._pending:
                return None
            order, _ = self._pending.pop(name)
            alone, self._on_trial = order is self._on_trial, None
            finished = fetch.result()
            if not isinstance(finished.answer, Failure):
                expect_arrivals(self._products.folder)
            return finished
        except queue.Empty:
            return None
        except KilledWorker:
            if not alone:
                self._suspects.append(replace(order, near=None))
                return None
            message = "it killed every worker that tried it, perhaps by running out of memory"
            return Finished(order.key, Failure(message))
        except (CancelledError, OSError) as error:
            raise RunError(LOST) from error

    def _take_census(self) -> None:
        """Follow the cluster as it grows and shrinks."""
        confirm_connected(self._client)
        if (now := time.monotonic()) - self._counted < CENSUS_SECONDS:
            return
        self._counted, workers = now, self._client.nthreads()
        # A task that preferred a worker which has gone would never be given to a new one.
        for name, (order, future) in list(self._pending.items()):
            if order.near and order.near not in workers and not future.done():
                del self._pending[name]
                future.cancel()
                self._send(replace(order, near=None))
        if threads := sum(workers.values()):
            self.threads, self._last_seen = threads, now
        elif now - self._last_seen > self._patience:
            raise RunError(no_workers(self._patience))

    def check_memory(self, needs: Sequence[Need]) -> None:
        try:
            allowances = self._client.run_on_scheduler(_allowances)
            imposed = self._client.run(imposed_limits, on_error="ignore")  # one may die now
        except (CancelledError, OSError, RuntimeError) as error:
            raise RunError(LOST) from error
        for need, (address, limit, threads) in itertools.product(needs, allowances):
            total = need.in_threads(threads)
            total.check(imposed.get(address, []), where=f"on the worker at {address}, ")
            if limit and limit < total.size:
                raise InputError(
                    f"the worker at {address} may use {limit / GB:.2g} GB, and needs about "
                    f"{total.size / GB:.2g} GB for {total.purpose}. Start workers with "
                    "--nthreads 1 and a larger --memory-limit (for Slurm, cluster.slurm.memory)"
                    + (f". Or else: {need.way_out}" if need.way_out else "")
                )

    def cancel(self) -> None:
        self._pending.clear()
