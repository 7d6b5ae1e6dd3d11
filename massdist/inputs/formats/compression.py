"""Compressed files, which may expand only so far."""

import io
from typing import IO, Any

from fsspec.compression import compr

_MAGIC = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\0": "xz"}
# A small file may reach the first, and a large one the second times its own size.
ALWAYS_ALLOWED, MOST_RATIO = 2 * 10**9, 50
_TRIAL_BYTES = 2**24


class TooLargeError(Exception):
    def __init__(self, limit: int) -> None:
        super().__init__(
            f"expands to over {limit / 1e9:.3g} GB, the limit for a compressed file of its size. "
            "If that is right, decompress it first."
        )


def limit_for(stored: int) -> int:
    return max(ALWAYS_ALLOWED, MOST_RATIO * stored)


def method_of(file: IO[bytes]) -> str | None:
    start = file.read(10)
    file.seek(0)
    if start.startswith(b"BZh") and start[4:] != b"1AY&SY":  # a column may be called BZh
        return None
    return next((name for magic, name in _MAGIC.items() if start.startswith(magic)), None)


class _Bounded(io.RawIOBase):
    def __init__(self, inner: Any, limit: int) -> None:
        self._inner, self.limit = inner, limit

    def _allow(self, position: int) -> None:
        if position > self.limit:
            raise TooLargeError(self.limit)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._inner.tell()

    def seek(self, offset: int, whence: int = 0) -> int:
        self._allow(offset)
        return self._inner.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        self._allow(self.tell())
        return self._inner.readinto(buffer)


def _bounded(file: IO[bytes]) -> _Bounded:
    stored = file.seek(0, 2)
    file.seek(0)
    return _Bounded(compr[method_of(file)](file, mode="rb"), limit_for(stored))


def expanded(file: IO[bytes]) -> IO[bytes]:
    return io.BufferedReader(_bounded(file))


def check_size(file: IO[bytes]) -> None:
    """Expand a file for as long as it looks set to pass the limit, which spares parsing it."""
    if method_of(file):
        stream = _bounded(file)
        while stream.read(_TRIAL_BYTES) and stream.tell() > MOST_RATIO * file.tell():
            pass
