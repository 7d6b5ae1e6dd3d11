"""Telling a server that is away from one that refuses, and waiting for it to come back."""

import logging
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

T = TypeVar("T")
OUTAGE_SECONDS, LONGEST_PAUSE = 120.0, 3.0
# By name, as the libraries are optional. Most of these are not OSErrors.
_AWAY = {
    "builtins.ConnectionError", "builtins.TimeoutError", "socket.gaierror",
    "fsspec.FSTimeoutError", "botocore.ConnectionError", "botocore.HTTPClientError",
    "botocore.IncompleteReadError", "aiohttp.ClientConnectionError", "aiohttp.ClientPayloadError",
}  # fmt: skip
_BUSY = (408, 429, 500, 502, 503, 504)


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def http_status(error: BaseException) -> int | None:
    """Of the reply behind an error of s3fs, botocore or aiohttp."""
    for cause in _causes(error):
        if isinstance(reply := getattr(cause, "response", None), dict):
            return reply.get("ResponseMetadata", {}).get("HTTPStatusCode")
        if isinstance(status := getattr(cause, "status", None), int):
            return status
    return None


def is_outage(error: BaseException) -> bool:
    kinds = (kind for cause in _causes(error) for kind in type(cause).__mro__)
    names = {f"{kind.__module__.partition('.')[0]}.{kind.__name__}" for kind in kinds}
    return http_status(error) in _BUSY or not names.isdisjoint(_AWAY)


def _is_news(record: logging.LogRecord) -> bool:
    """aiohttp logs a dropped connection's traceback as well as raising it, where it is retried."""
    error = record.exc_info[1] if record.exc_info else None
    return not (error and type(error).__module__.startswith("aiohttp") and is_outage(error))


logging.getLogger("asyncio").addFilter(_is_news)


def outlasting(
    action: Callable[[], T], seconds: float, passes: Callable[[Exception], bool] = is_outage
) -> T:
    """Try `action` again for that long, while it raises what `passes`."""
    deadline, pause = time.monotonic() + seconds, 0.2
    while True:
        try:
            return action()
        except Exception as error:
            if not passes(error) or time.monotonic() >= deadline:
                raise
        time.sleep(pause)
        pause = min(2 * pause, LONGEST_PAUSE)
