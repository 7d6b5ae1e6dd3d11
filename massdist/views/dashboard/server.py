"""The dashboard's server. It only reads, and its page loads nothing from anywhere else."""

import asyncio
import errno
import ipaddress
import logging
import socket
import sys
import threading
import webbrowser
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any
from urllib.parse import parse_qsl

from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.settings import settings
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.iostream import StreamClosedError
from tornado.netutil import bind_sockets
from tornado.web import ErrorHandler, OutputTransform, RequestHandler

from massdist.errors import InputError, RunError, redact
from massdist.inputs.catalogues.positions import read_positions
from massdist.views.dashboard.answers import ROUTES, Answer, Question
from massdist.views.dashboard.page import Page
from massdist.views.dashboard.session import WatchedRun
from massdist.views.markup import static

FILES = {
    "/dashboard.js": "text/javascript",
    "/dashboard.css": "text/css",
    "/style.css": "text/css",
}
POLICY = "default-src 'self'{}; img-src 'self' blob: data:; frame-ancestors 'none'"
BOKEH_NEEDS = " 'unsafe-inline' 'unsafe-eval' blob: data:"
log = logging.getLogger(__name__)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


class Headers(OutputTransform):
    def __init__(self, request: Any) -> None:
        self._path = request.path

    def transform_first_chunk(
        self, status_code: int, headers: Any, chunk: bytes, finishing: bool
    ) -> Any:
        headers["Content-Security-Policy"] = POLICY.format(BOKEH_NEEDS * (self._path == "/"))
        headers["X-Content-Type-Options"] = "nosniff"
        if not self._path.startswith("/static/"):
            headers["Cache-Control"] = "no-store"
        return status_code, headers, chunk


class Handler(RequestHandler):
    """Every route but the page's own."""

    def initialize(self, session: WatchedRun) -> None:
        self._session = session

    async def get(self) -> None:
        status, answer = await asyncio.to_thread(self._answer)
        self.set_status(status)
        for name, value in {"Content-Type": answer.kind, **answer.headers}.items():
            self.set_header(name, value)
        with suppress(StreamClosedError):  # the reader has moved on
            await self.finish(answer.body)

    def _answer(self) -> tuple[int, Answer]:
        path, session = self.request.path, self._session
        if path in FILES:
            return 200, Answer(f"{FILES[path]}; charset=utf-8", static(path[1:]).encode())
        if path not in ROUTES:
            return 404, _words("There is no such page")
        try:
            asked = Question(session, session.run, dict(parse_qsl(self.request.query)))
            return 200, ROUTES[path](asked)
        except (InputError, RunError) as error:
            return 400 if isinstance(error, InputError) else 500, _words(str(error))
        except Exception:
            log.exception("the dashboard could not answer %r", self.request.uri)
            return 500, _words("Something went wrong. The dashboard's terminal says what")


def _words(text: str) -> Answer:
    return Answer("text/plain; charset=utf-8", redact(text).encode(errors="replace"))


class Application(BokehTornado):
    def __init__(self, session: WatchedRun, private: bool) -> None:
        self._private = private

        def open_page(document: Any) -> None:
            Page(session, document)

        super().__init__(
            open_page,
            extra_patterns=[(r"/(?!static/|ws$).+", Handler, {"session": session})],
            extra_websocket_origins=["*"],  # `find_handler` is stricter
            transforms=[Headers],
            log_function=lambda handler: None,
        )

    def find_handler(self, request: Any, **options: Any) -> Any:
        # Otherwise another site's page could read the run, or point its own name at this machine.
        origin = request.headers.get("Origin", f"//{request.host}").partition("//")[2]
        if origin != request.host or (self._private and not _is_loopback(request.host_name)):
            return self.get_handler_delegate(request, ErrorHandler, {"status_code": 403})
        return super().find_handler(request, **options)


def _bound(host: str, port: int) -> list[socket.socket]:
    if not 0 <= port <= 65535:
        raise InputError(f"the port must be from 0 to 65535, not {port}")
    try:
        return bind_sockets(port, host)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(
                f"port {port} is in use. Choose another with --port, or any free one with --port 0"
            ) from error
        raise InputError(
            f"cannot listen on {host}, port {port} ({error.strerror}). Check --host and --port"
        ) from error


@asynccontextmanager
async def listening(session: WatchedRun, host: str, port: int) -> AsyncIterator[tuple[str, bool]]:
    """Gives the address, and whether only this machine can reach it."""
    sockets = _bound(host, port)
    private = all(_is_loopback(each.getsockname()[0]) for each in sockets)
    settings.resources.set_value("server")
    application = Application(session, private)
    (http := HTTPServer(application)).add_sockets(sockets)
    (server := BaseServer(IOLoop.current(), application, http)).start()
    try:
        yield (
            f"http://{f'[{host}]' if ':' in host else host}:{sockets[0].getsockname()[1]}/",
            private,
        )
    finally:
        server.stop()


def serve(
    path: str,
    *,
    host: str = "127.0.0.1",
    port: int = 5006,
    open_browser: bool = False,
    overlay: str | None = None,
) -> None:
    """Serve a run's dashboard until interrupted. Port 0 picks a free one."""
    session = WatchedRun(path, read_positions(overlay) if overlay else None)

    async def forever() -> None:
        async with listening(session, host, port) as (url, private):
            notes = session.prepare()
            print(f"The dashboard is at {url} (Ctrl-C stops it)", *notes, sep="\n", flush=True)
            if not private:
                print(
                    "It has no password: anyone who can reach it can read the run.", file=sys.stderr
                )
            if open_browser:  # a text-mode browser would wait for a server that waits for it
                threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
            await asyncio.Event().wait()

    with suppress(KeyboardInterrupt):
        asyncio.run(forever())
