"""Running the stages as the tasks of a Prefect flow. No other module imports Prefect."""

import base64
import json
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from contextvars import copy_context
from typing import Any, TypeVar
from uuid import UUID

# Prefect reads these as it is imported. By default it would report usage to outside hosts.
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS", "180")

import prefect
from prefect import artifacts
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.events.worker import EventsWorker
from prefect.exceptions import Abort
from prefect.logging.handlers import APILogWorker
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect.states import Cancelled

from massdist.engine.processes import shielded, tie_to_this_process
from massdist.engine.runner import is_verbose, log
from massdist.errors import InputError, RunError, redact
from massdist.stages.observer import Observer
from massdist.store.run import Run

T = TypeVar("T")
PUBLISH_SECONDS, LAST_WORD_SECONDS = 5.0, 15.0
WATCH_SECONDS = 2.0
MOST_ARTIFACT_ROWS = 1000


def _reported(decorator: Callable[[Callable[[], None]], Any], work: Callable[[], T]) -> T:
    """`work` as a flow or a task. It is done once, with its own outcome, whatever Prefect does."""
    # Kept from Prefect, which would walk through a result, and might store it.
    results: list[T] = []
    errors: list[Exception] = []

    def perform() -> None:
        try:
            results.append(work())
        except Exception as error:
            errors.append(error)
            raise

    try:
        decorator(perform)()
    except (Exception, Abort) as error:  # the latter, if the server has ended the run already
        if errors:
            raise errors[0] from errors[0].__cause__
        log.warning(
            "Prefect has missed some of this run (%s). No result is lost.", redact(str(error))
        )
    return results[0] if results else work()


class Publisher(Observer):
    """Makes each stage a task, publishes artifacts, and passes everything on to `inner`.

    Once `cancelled` is set, it stops the run at the next stage or report of progress.
    """

    def __init__(
        self, inner: Observer, name: str, cancelled: threading.Event | None = None
    ) -> None:
        self._inner, self._name, self._cancelled = inner, name, cancelled
        self._bar: UUID | None = None
        self._published = 0.0
        self._sending: threading.Thread | None = None

    def stage(self, name: str, work: Callable[[], T]) -> T:
        self._stop_if_cancelled()
        task = prefect.task(name=name, cache_policy=NO_CACHE, persist_result=False)
        return _reported(task, lambda: self._inner.stage(name, work))

    def _stop_if_cancelled(self) -> None:
        if self._cancelled and self._cancelled.is_set():
            raise RunError(
                "the run was cancelled in Prefect. Finished work is kept: run again to go on"
            )

    def say(self, text: str) -> None:
        if inside_flow():
            prefect.get_run_logger().info("%s", text)
        self._inner.say(text)

    def warn(self, text: str) -> None:
        if inside_flow():
            prefect.get_run_logger().warning("%s", text)
        self._inner.warn(text)

    def _send(self, publish: Callable[[], None]) -> None:
        """In the background, as Prefect's client waits a minute for a server that is away."""

        def quietly() -> None:
            with suppress(Exception):
                publish()

        self._sending = threading.Thread(target=copy_context().run, args=[quietly], daemon=True)
        self._sending.start()

    def _has_sent(self, seconds: float) -> bool:
        if self._sending:
            self._sending.join(seconds)
        return not (self._sending and self._sending.is_alive())

    def progress(self, stages: dict[str, tuple[float, int]]) -> None:
        self._stop_if_cancelled()
        self._inner.progress(stages)
        analysed = [done / total for name, (done, total) in stages.items() if name != "reading"]
        if analysed and time.monotonic() - self._published > PUBLISH_SECONDS and self._has_sent(0):
            self._published = time.monotonic()
            self._send(lambda: self._show(100 * sum(analysed) / len(analysed)))

    def _show(self, percent: float) -> None:
        if self._bar is None:
            self._bar = _sync(artifacts.create_progress_artifact, percent, f"{self._name}-progress")
        else:
            _sync(artifacts.update_progress_artifact, self._bar, percent)

    def finished(self, run: Run, table: str, plot: bytes | None) -> None:
        rows = json.loads(run.table(table).head(MOST_ARTIFACT_ROWS).to_json(orient="records"))

        def publish() -> None:
            for warning in run.warnings:
                prefect.get_run_logger().warning("%s", warning)
            self._show(100.0)
            _sync(artifacts.create_table_artifact, rows, f"{self._name}-table")
            if plot:
                image = "data:image/png;base64," + base64.b64encode(plot).decode()
                _sync(artifacts.create_image_artifact, image, f"{self._name}-plot")

        if self._has_sent(LAST_WORD_SECONDS):
            self._send(publish)
            self._has_sent(LAST_WORD_SECONDS)
        self._inner.finished(run, table, plot)


def _sync(function: Any, *arguments: Any) -> Any:
    return function(*arguments, _sync=True)


def inside_flow() -> bool:
    return FlowRunContext.get() is not None


@contextmanager
def _embedded_server() -> Iterator[None]:
    """Shielded from Ctrl-C, so that it is still there to hear that the flow was stopped."""
    from prefect.server.api.server import SubprocessASGIServer

    server = SubprocessASGIServer()
    try:
        with shielded():
            server.start()
        assert server.server_process is not None
        with (
            tie_to_this_process(server.server_process.pid),
            temporary_settings({PREFECT_API_URL: server.api_url}),
        ):
            try:
                yield
            finally:
                APILogWorker.drain_all(timeout=5)
                EventsWorker.drain_all(timeout=5)
    finally:
        server.stop()


@contextmanager
def _console_silenced() -> Iterator[None]:
    """Prefect's own server still gets its logs."""
    loggers = [logging.getLogger(name) for name in ("", "prefect", "prefect.flow_runs")]
    consoles = {h: h.level for log in loggers for h in log.handlers if h.get_name() == "console"}
    for handler in consoles:
        handler.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for handler, level in consoles.items():
            handler.setLevel(level)


def _check_server(url: str) -> None:
    with prefect.get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise InputError(
                redact(f"no Prefect server answers at {url} ({error}). ")
                + "Start it, or run with --no-prefect"
            )


@contextmanager
def _watching_for_cancellation() -> Iterator[threading.Event]:
    """Prefect's worker does this for a deployment, but nothing does for a flow that is called."""
    context, cancelled, over = FlowRunContext.get(), threading.Event(), threading.Event()

    def watch(flow_run_id: UUID) -> None:
        while not over.wait(WATCH_SECONDS):
            with suppress(Exception), prefect.get_client(sync_client=True) as client:
                state = client.read_flow_run(flow_run_id).state
                if state and (state.is_cancelling() or state.is_cancelled()):
                    cancelled.set()

    if context and context.flow_run:  # there is none if the server was away at the start
        arguments = [watch, context.flow_run.id]
        threading.Thread(target=copy_context().run, args=arguments, daemon=True).start()
    try:
        yield cancelled
    finally:
        over.set()


def _confirm_cancellation(flow: Any, flow_run: Any, state: Any) -> None:
    """A hook for a flow that has ended as Cancelling, which it would otherwise stay."""
    with prefect.get_client(sync_client=True) as client:
        client.set_flow_run_state(flow_run.id, Cancelled(), force=True)


def through_prefect(name: str, work: Callable[[Observer], T], observer: Observer) -> T:
    """Inside a running flow the stages join it. Otherwise they get a flow of their own."""
    if inside_flow():
        return work(Publisher(observer, name))

    def watched() -> T:
        with _watching_for_cancellation() as cancelled:
            return work(Publisher(observer, name, cancelled))

    flow = prefect.flow(name=name, persist_result=False, on_cancellation=[_confirm_cancellation])
    with nullcontext() if is_verbose() else _console_silenced():
        if url := PREFECT_API_URL.value():
            _check_server(url)
        else:
            observer.say("Starting Prefect's embedded server...")
        with nullcontext() if url else _embedded_server():
            return _reported(flow, watched)
