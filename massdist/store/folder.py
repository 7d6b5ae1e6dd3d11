"""A run folder on any fsspec file system: whole-file writes, retries and the format version."""

import errno
import json
import os
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import fsspec
from fsspec.implementations.local import LocalFileSystem

from massdist.errors import InputError, RunError, redact

FORMAT_VERSION = 1
MARKER = "massdist.json"
OWN_NAMES = (
    "products", "tables", "run.json", "progress.json", "lock.json", "report.html", "peak_counts.png"
)  # fmt: skip
PARTIAL_SUFFIX = ".massdist-partial"
RETRY_DELAYS = (0.2, 1.0, 3.0)
LASTING_ERRORS = (FileNotFoundError, FileExistsError, PermissionError, NotADirectoryError)

T = TypeVar("T")


class StorageFullError(RunError):
    """No other patch can be saved either, so the run stops."""


@dataclass(frozen=True)
class Folder:
    url: str

    @staticmethod
    def at(location: str | os.PathLike[str]) -> "Folder":
        """With a local path made absolute, since workers have other working directories."""
        text = os.fspath(location)
        return Folder(text.rstrip("/") if "://" in text else str(Path(text).expanduser().resolve()))

    def __str__(self) -> str:
        return redact(self.url)

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Folder, (self.url,)

    @cached_property
    def _location(self) -> tuple[Any, str]:
        if "://" not in self.url:  # fsspec would take "::" in a path for a chain of URLs
            return LocalFileSystem(), self.url
        try:
            # Other processes write here, so a remembered listing would be stale.
            return fsspec.core.url_to_fs(self.url, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise InputError(
                f"{self}: cannot use this kind of location ({error}). For S3: pip install s3fs"
            ) from error

    @property
    def _fs(self) -> Any:
        return self._location[0]

    def _path(self, name: str) -> str:
        return f"{self._location[1]}/{name}".rstrip("/")

    def locate(self, name: str) -> str:
        """A path or URL that other libraries can open."""
        return f"{self.url}/{name}"

    def _retried(self, action: Callable[[], T]) -> T:
        delays = iter(RETRY_DELAYS)
        while True:
            try:
                return action()
            except LASTING_ERRORS:
                raise
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT):
                    raise StorageFullError(
                        f"{self}: the disk is full. Free some space and run again; "
                        "finished work is kept"
                    ) from error
                if (delay := next(delays, None)) is None:
                    raise
                time.sleep(delay)

    def write(self, name: str, data: bytes | memoryview, *, exclusive: bool = False) -> None:
        """Readers see the old file or the new one, never part of it.

        With `exclusive`, raises FileExistsError rather than replace a file.
        """
        path = self._path(name)
        if isinstance(self._fs, LocalFileSystem):
            self._retried(lambda: _write_local(Path(path), data, exclusive))
        else:  # an object store shows an object only once it is whole
            mode = "create" if exclusive else "overwrite"
            self._retried(lambda: self._fs.pipe_file(path, bytes(data), mode=mode))

    def read(self, name: str) -> bytes | None:
        """None if there is no such file."""
        try:
            return self._retried(lambda: self._fs.cat_file(self._path(name)))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def read_ranges(self, name: str, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        path = self._path(name)
        starts, stops = [start for start, _ in ranges], [stop for _, stop in ranges]
        paths = [path] * len(ranges)
        return self._retried(lambda: self._fs.cat_ranges(paths, starts, stops, on_error="raise"))

    def write_json(self, name: str, value: Any) -> None:
        self.write(name, json.dumps(value).encode())

    def read_json(self, name: str) -> Any:
        """None if the file is missing or is not JSON."""
        try:
            return json.loads(self.read(name) or b"null")
        except ValueError:
            return None

    def exists(self, name: str) -> bool:
        return self._retried(lambda: self._fs.exists(self._path(name)))

    def stamps(self, name: str) -> dict[str, str]:
        """For each file below a folder, a text that changes when the file is rewritten."""
        root = self._path(name)
        if isinstance(self._fs, LocalFileSystem):  # fsspec's listing costs more than the check
            return self._retried(lambda: dict(_local_stamps(root)))
        found = self._retried(lambda: self._fs.find(root, detail=True))
        return {
            path[len(root) + 1 :]: f"{info['size']} {info.get('ETag') or info.get('mtime')}"
            for path, info in found.items()
        }

    def remove(self, name: str) -> None:
        """Remove one file if it is there, and any folders that this leaves empty."""
        try:
            self._retried(lambda: self._fs.rm_file(self._path(name)))
            if isinstance(self._fs, LocalFileSystem):
                for parent in list(Path(name).parents)[:-1]:
                    Path(self._path(str(parent))).rmdir()
        except OSError as error:
            if error.errno not in (None, errno.ENOENT, errno.ENOTEMPTY):
                raise

    def check_format(self) -> None:
        marker = self.read_json(MARKER)
        if not isinstance(marker, dict) or not isinstance(marker.get("format_version"), int):
            raise InputError(
                f"{self} is not a massdist run: it has no readable {MARKER}. "
                "Give the folder that `massdist run` wrote"
            )
        if marker["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{self} is in format {marker['format_version']}, and this massdist reads up to "
                f"format {FORMAT_VERSION}. Upgrade massdist to open it"
            )

    def claim(self) -> None:
        """Make this a run folder, unless that could overwrite somebody's files."""
        try:
            if not self.exists(MARKER):
                if taken := [name for name in OWN_NAMES if self.exists(name)]:
                    raise InputError(
                        f"{self} is not a massdist run, but holds {', '.join(taken)}, which a run "
                        "would overwrite. Choose another folder with --out"
                    )
                self.write_json(MARKER, {"format_version": FORMAT_VERSION})
        except OSError as error:
            raise InputError(
                f"{self}: cannot write here ({redact(str(error))}). Choose another --out"
            ) from error
        self.check_format()


def _local_stamps(folder: str, prefix: str = "") -> Iterator[tuple[str, str]]:
    with suppress(FileNotFoundError, NotADirectoryError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_dir(follow_symlinks=False):
                yield from _local_stamps(entry.path, f"{prefix}{entry.name}/")
                continue
            with suppress(FileNotFoundError):  # a writer's temporary file, just renamed
                status = entry.stat()
                yield prefix + entry.name, f"{status.st_size} {status.st_mtime}"


def _write_local(path: Path, data: bytes | memoryview, exclusive: bool) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if exclusive:
        with path.open("xb") as file:
            file.write(data)
        return
    partial = path.with_name(f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
