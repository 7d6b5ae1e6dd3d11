"""The dashboard's HTTP server. It only reads, and its page loads nothing from anywhere else."""

import errno
import ipaddress
import logging
import socket
import sys
import threading
import webbrowser
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from massdist.errors import InputError, RunError, redact
from massdist.views.dashboard.answers import ROUTES, Answer, Question
from massdist.views.dashboard.session import Session
from massdist.views.markup import static

FILES = {
    "/": ("dashboard.html", "text/html"),
    "/dashboard.js": ("dashboard.js", "text/javascript"),
    "/dashboard.css": ("dashboard.css", "text/css"),
    "/style.css": ("style.css", "text/css"),
}
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src blob: data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
log = logging.getLogger(__name__)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Server(ThreadingHTTPServer):
    def __init__(self, session: Session, host: str, port: int) -> None:
        self.session = session
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), Handler)
        self.private = _is_loopback(self.socket.getsockname()[0])
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}/"

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's own would look up the machine's name


class Handler(BaseHTTPRequestHandler):
    server: Server

    def do_GET(self) -> None:
        status, answer = self._answer()
        with suppress(ConnectionError):  # the reader has moved on
            self.send_response(status)
            for name, value in {"Content-Type": answer.kind, **HEADERS, **answer.headers}.items():
                self.send_header(name, value)
            self.end_headers()
            for chunk in [answer.body] if isinstance(answer.body, bytes) else answer.body:
                self.wfile.write(chunk)

    def _answer(self) -> tuple[int, Answer]:
        url, session = urlsplit(self.path), self.server.session
        # Otherwise a web page could point its own name at this machine, and read the run.
        name = self.headers.get("Host", "").rsplit(":", 1)[0].strip("[]")
        if self.server.private and not _is_loopback(name):
            return 403, _words("Open the dashboard as localhost or 127.0.0.1")
        if url.path in FILES:
            file, kind = FILES[url.path]
            return 200, Answer(f"{kind}; charset=utf-8", static(file).encode())
        if url.path not in ROUTES:
            return 404, _words("There is no such page")
        try:
            return 200, ROUTES[url.path](Question(session, session.run, dict(parse_qsl(url.query))))
        except (InputError, RunError) as error:
            return 400 if isinstance(error, InputError) else 500, _words(str(error))
        except Exception:
            log.exception("the dashboard could not answer %r", self.path)
            return 500, _words("Something went wrong. The dashboard's terminal says what")

    def log_message(self, format: str, *arguments: Any) -> None:
        log.debug(format, *arguments)


def _words(text: str) -> Answer:
    return Answer("text/plain; charset=utf-8", redact(text).encode(errors="replace"))


def listen(path: str, host: str, port: int) -> Server:
    session = Session(path)
    if not 0 <= port <= 65535:
        raise InputError(f"the port must be from 0 to 65535, not {port}")
    try:
        return Server(session, host, port)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(
                f"port {port} is in use. Choose another with --port, or any free one with --port 0"
            ) from error
        raise InputError(
            f"cannot listen on {host}, port {port} ({error.strerror}). Check --host and --port"
        ) from error


def serve(
    path: str, *, host: str = "127.0.0.1", port: int = 5006, open_browser: bool = False
) -> None:
    """Serve a run's dashboard until interrupted. Port 0 picks a free one."""
    with listen(path, host, port) as server, suppress(KeyboardInterrupt):
        server.session.warm_up()
        print(f"The dashboard is at {server.url} (Ctrl-C stops it)", flush=True)
        if not server.private:
            print("It has no password: anyone who can reach it can read the run.", file=sys.stderr)
        if open_browser:  # a text-mode browser would otherwise wait for a server that waits for it
            threading.Thread(target=webbrowser.open, args=(server.url,), daemon=True).start()
        server.serve_forever()
