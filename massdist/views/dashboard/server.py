"""The dashboard's server. It only reads, and its page loads nothing from anywhere else."""

import asyncio
import errno
import logging
import socket
import sys
import threading
import webbrowser
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any
from urllib.parse import parse_qsl

from bokeh.resources import Resources
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.iostream import StreamClosedError
from tornado.netutil import bind_sockets
from tornado.web import OutputTransform, RedirectHandler, RequestHandler

from massdist.errors import InputError, RunError, redact
from massdist.inputs.catalogues.positions import read_positions
from massdist.views.dashboard.access import CLOSED, Access, is_loopback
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
NO_PAGE = "There is no such page. Behind a proxy, start the dashboard with --prefix and its path"
log = logging.getLogger(__name__)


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
            return 404, _words(NO_PAGE)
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


class Refusal(RequestHandler):
    """The answer to a request that may not be served."""

    def initialize(self, reason: str) -> None:
        self._reason = reason

    def prepare(self) -> None:
        answer = _words(self._reason)
        self.set_status(403)
        self.set_header("Content-Type", answer.kind)
        self.finish(answer.body)


class Application(BokehTornado):
    def __init__(self, session: WatchedRun, access: Access, private: bool) -> None:
        self._access, self._private = access, private

        def open_page(document: Any) -> None:
            Page(session, document)

        super().__init__(
            open_page,
            extra_patterns=[(r"/(?!static/|ws$).+", Handler, {"session": session})],
            extra_websocket_origins=["*"],  # `find_handler` is stricter
            transforms=[Headers],
            log_function=lambda handler: None,
        )

    def resources(self, absolute_url: str | None = None) -> Resources:
        """With relative addresses, like the rest of the page, so that any proxy can serve it."""
        return Resources(mode="server", root_url="./")

    def find_handler(self, request: Any, **options: Any) -> Any:
        origin, prefix = request.headers.get("Origin"), self._access.prefix
        if reason := self._access.refusal(request.host, origin, private=self._private):
            return self.get_handler_delegate(request, Refusal, {"reason": reason})
        if prefix and request.path == prefix:  # relative addresses need the last slash
            slashed = {"url": f"{prefix}/", "permanent": False}
            return self.get_handler_delegate(request, RedirectHandler, slashed)
        if request.path.startswith(f"{prefix}/"):  # some proxies have removed it already
            request.path = request.path.removeprefix(prefix)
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
async def listening(
    session: WatchedRun, host: str, port: int, access: Access = CLOSED
) -> AsyncIterator[tuple[str, bool]]:
    """Gives the address, and whether only this machine can reach it."""
    sockets = _bound(host, port)
    private = all(is_loopback(each.getsockname()[0]) for each in sockets)
    application = Application(session, access, private)
    (http := HTTPServer(application)).add_sockets(sockets)
    (server := BaseServer(IOLoop.current(), application, http)).start()
    try:
        name = f"[{host}]" if ":" in host else host
        yield f"http://{name}:{sockets[0].getsockname()[1]}{access.prefix}/", private
    finally:
        server.stop()


def serve(
    path: str,
    *,
    host: str = "127.0.0.1",
    port: int = 5006,
    open_browser: bool = False,
    overlay: str | None = None,
    prefix: str = "",
    allowed_hosts: Sequence[str] = (),
) -> None:
    """Serve a run's dashboard until interrupted. Port 0 picks a free one."""
    access = Access.of(prefix, allowed_hosts)
    session = WatchedRun(path, read_positions(overlay) if overlay else None)

    async def forever() -> None:
        async with listening(session, host, port, access) as (url, private):
            notes = session.prepare()
            print(f"The dashboard is at {url} (Ctrl-C stops it)", *notes, sep="\n", flush=True)
            if access.hosts or not private:
                print(
                    "It has no password: anyone who can reach it can read the run.", file=sys.stderr
                )
            if open_browser:  # a text-mode browser would wait for a server that waits for it
                threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
            await asyncio.Event().wait()

    with suppress(KeyboardInterrupt):
        asyncio.run(forever())
