"""Running the stages as the tasks of a Prefect flow. No other module imports Prefect."""

import base64
import json
import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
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
from prefect.logging.handlers import APILogWorker
from prefect.settings import PREFECT_API_URL, temporary_settings

from massdist.errors import InputError, redact
from massdist.pipeline.processes import shielded, tie_to_this_process
from massdist.pipeline.runner import is_verbose
from massdist.pipeline.session import Observer
from massdist.store.run import Run

T = TypeVar("T")
PUBLISH_SECONDS = 5.0
MOST_ARTIFACT_ROWS = 1000


class _Publisher(Observer):
    """Makes each stage a task, publishes artifacts, and passes everything on to `inner`."""

    def __init__(self, inner: Observer, name: str) -> None:
        self._inner, self._name = inner, name
        self._bar: UUID | None = None
        self._published = 0.0

    def stage(self, name: str, work: Callable[[], T]) -> T:
        results = []  # kept from Prefect, which would walk through them, and might store them

        @prefect.task(name=name, cache_policy=NO_CACHE, persist_result=False)
        def perform() -> None:
            results.append(self._inner.stage(name, work))

        perform()
        return results[0]

    def say(self, text: str) -> None:
        prefect.get_run_logger().info("%s", text)
        self._inner.say(text)

    def progress(self, stages: dict[str, tuple[float, int]]) -> None:
        self._inner.progress(stages)
        analysed = [done / total for name, (done, total) in stages.items() if name != "reading"]
        if analysed and time.monotonic() - self._published > PUBLISH_SECONDS:
            self._show(100 * sum(analysed) / len(analysed))

    def _show(self, percent: float) -> None:
        self._published = time.monotonic()
        if self._bar is None:
            self._bar = _sync(artifacts.create_progress_artifact, percent, f"{self._name}-progress")
        else:
            _sync(artifacts.update_progress_artifact, self._bar, percent)

    def finished(self, run: Run, plot: bytes | None) -> None:
        self._show(100.0)
        for warning in run.warnings:
            prefect.get_run_logger().warning("%s", warning)
        table = run.table("survey_peak_counts" if plot else "calibration").head(MOST_ARTIFACT_ROWS)
        rows = json.loads(table.to_json(orient="records"))
        _sync(artifacts.create_table_artifact, rows, f"{self._name}-table")
        if plot:
            image = "data:image/png;base64," + base64.b64encode(plot).decode()
            _sync(artifacts.create_image_artifact, image, f"{self._name}-plot")
        self._inner.finished(run, plot)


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


def through_prefect(name: str, work: Callable[[Observer], T], observer: Observer) -> T:
    """Inside a running flow the stages join it. Otherwise they get a flow of their own."""
    if inside_flow():
        return work(_Publisher(observer, name))
    results = []

    @prefect.flow(name=name, persist_result=False)
    def stages() -> None:
        results.append(work(_Publisher(observer, name)))

    with nullcontext() if is_verbose() else _console_silenced():
        if url := PREFECT_API_URL.value():
            _check_server(url)
        else:
            observer.say("Starting Prefect's embedded server...")
        with nullcontext() if url else _embedded_server():
            stages()
    return results[0]
