"""A run folder on any fsspec file system: whole-file writes, retries and the format version."""

import errno
import hashlib
import json
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import fsspec
from fsspec.implementations.local import LocalFileSystem

from massdist.errors import InputError, RunError, cause_of, redact
from massdist.outages import OUTAGE_SECONDS, http_status, is_outage, outlasting
from massdist.store import s3

FORMAT_VERSION = 2
MARKER = "massdist.json"
OWN_NAMES = (
    "products",
    "tables",
    "run.json",
    "progress.json",
    "lock.json",
    "mock_sets.json",
    "report.html",
    "peak_counts.png",
)
PARTIAL_SUFFIX = ".massdist-partial"
RETRY_DELAYS = (0.2, 1.0, 3.0)
LASTING_ERRORS = (FileNotFoundError, FileExistsError, PermissionError, NotADirectoryError)
REQUESTS_AT_ONCE = 10  # as many as botocore keeps connections

S = TypeVar("S")
T = TypeVar("T")


class StorageError(RunError):
    """The disk is full, or the store has stayed away. No patch can be saved, so the run stops."""


class WriteError(RunError, OSError):
    """One file could not be written. A task that meets this is tried again."""


class ReadOnlyError(StorageError, PermissionError):
    """This process may not write to the folder."""


@dataclass(frozen=True)
class Folder:
    url: str
    patient: bool = field(default=True, repr=False, compare=False)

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
        if self.is_on_disk:  # fsspec would take "::" in a path for a chain of URLs
            return LocalFileSystem(), self.url
        try:
            # Other processes write here, so a remembered listing would be stale.
            options = s3.OPTIONS if s3.is_s3(self.url) else {}
            return fsspec.core.url_to_fs(self.url, use_listings_cache=False, **options)
        except (ImportError, ValueError) as error:
            raise InputError(
                f"{self}: cannot use this kind of location ({error}). For S3: pip install s3fs"
            ) from error

    @property
    def _fs(self) -> Any:
        return self._location[0]

    @property
    def is_on_disk(self) -> bool:
        """Whether it is a path on this machine, as opposed to a store that is asked by network."""
        return "://" not in self.url

    def each(self, action: Callable[[S], T], items: Iterable[S]) -> list[T]:
        """`action` on every item, side by side where each must wait for a store's replies."""
        if isinstance(self._fs, LocalFileSystem):
            return [action(item) for item in items]
        threads = ThreadPoolExecutor(REQUESTS_AT_ONCE)
        try:
            return list(threads.map(action, items))
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    @cached_property
    def impatient(self) -> "Folder":
        """The same folder, for a first contact or a last word: an outage is not waited out."""
        return Folder(self.url, patient=False)

    def _path(self, name: str) -> str:
        return f"{self._location[1]}/{name}".rstrip("/")

    def locate(self, name: str) -> str:
        """A path or URL that other libraries can open."""
        return f"{self.url}/{name}"

    def _explained(self, error: Exception) -> Exception | None:
        """What to raise in place of a library's error. None if another try may succeed."""
        if is_outage(error):
            return StorageError(
                f"{self}: the store does not answer ({redact(str(error))}). Check its "
                "address, and run again; finished work is kept"
            )
        if (status := http_status(error)) in (409, 412):  # s3fs knows only Amazon's words
            return FileExistsError(errno.EEXIST, "it exists already")
        if isinstance(error, (*LASTING_ERRORS, InputError)) or _is_denial(error):
            return error
        if not isinstance(error, OSError):  # such as botocore's, for want of credentials
            return OSError(redact(f"{type(error).__name__}: {error}"))
        if error.errno in (errno.ENOSPC, errno.EDQUOT) or status == 507:
            return StorageError(
                f"{self}: the disk is full. Free some space and run again; finished work is kept"
            )
        return error if status else None

    def _retried(self, action: Callable[[], T]) -> T:
        delays = iter(RETRY_DELAYS)
        while True:
            try:
                return outlasting(action, OUTAGE_SECONDS * self.patient)
            except Exception as error:
                # No name may outlive this block with the error: through its traceback, that would
                # make a cycle, and keep every caller's arrays until the next garbage collection.
                if self._explained(error) is error:
                    raise
                if explained := self._explained(error):
                    raise explained from None  # as its cause may hold secrets
                if (delay := next(delays, None)) is None:
                    raise
                time.sleep(delay)

    def write(self, name: str, data: bytes | memoryview, *, exclusive: bool = False) -> None:
        """Readers see the old file or the new one, never part of it.

        With `exclusive`, raises FileExistsError rather than replace a file.
        """
        path = self._path(name)
        try:
            if isinstance(self._fs, LocalFileSystem):
                self._retried(lambda: _write_local(path, data, exclusive))
            else:  # an object store shows an object only once it is whole
                mode = "create" if exclusive else "overwrite"
                self._retried(lambda: self._fs.pipe_file(path, bytes(data), mode=mode))
        except OSError as error:
            if exclusive and isinstance(error, FileExistsError):
                raise
            raise self._unwritten(name, error) from error

    def _unwritten(self, name: str, error: OSError) -> RunError:
        if _is_denial(error):
            return ReadOnlyError(
                f"{self}: cannot write here ({cause_of(error)}). Get permission to, or work on a "
                "copy of the folder"
            )
        return WriteError(
            f"{self}: cannot write {name} ({cause_of(error)}). Check the storage, and run again; "
            "finished work is kept"
        )

    def read(self, name: str) -> bytes | None:
        """None if there is no such file."""
        try:
            return self._retried(lambda: self._fs.cat_file(self._path(name)))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def read_ranges(self, name: str, ranges: Sequence[tuple[int, int]]) -> list[bytes] | None:
        """None if there is no such file."""
        path = self._path(name)
        starts, stops = [start for start, _ in ranges], [stop for _, stop in ranges]
        try:
            if isinstance(self._fs, LocalFileSystem):  # fsspec would open it once for each range
                return self._retried(lambda: _read_local(path, ranges))
            paths = [path] * len(ranges)
            return self._retried(
                lambda: self._fs.cat_ranges(paths, starts, stops, on_error="raise")
            )
        except FileNotFoundError:
            return None

    def write_json(self, name: str, value: Any) -> None:
        self.write(name, json.dumps(value).encode())

    def read_json(self, name: str) -> Any:
        """None if the file is missing or is not JSON."""
        try:
            return json.loads(self.read(name) or b"null")
        except ValueError:
            return None

    def exists(self, name: str) -> bool:
        try:  # fsspec's own `exists` takes any error for a no
            return bool(self._retried(lambda: self._fs.info(self._path(name))))
        except (FileNotFoundError, NotADirectoryError):
            return False

    def stamps(self, name: str) -> dict[str, str]:
        """For each file below a folder, a text that changes when the file is rewritten."""
        return self._retried(lambda: dict(self._stamps(self._path(name))))

    def digest(self, name: str) -> int:
        """Of `stamps`, without holding them all, and whatever their order."""

        root = self._path(name)
        if not s3.is_s3(self.url):
            return self._retried(lambda: _summed(self._stamps(root)))

        def of_folder(inner: str) -> int:
            stamps = self.stamps(f"{name}/{inner}")
            return _summed((f"{inner}/{file}", stamp) for file, stamp in stamps.items())

        # A listing's pages come one after another, but several listings can run at once.
        files, folders = self._retried(lambda: s3.listed(self._fs, root, deep=False))
        return _summed(files.items()) + sum(self.each(of_folder, folders))

    def _stamps(self, root: str) -> Iterator[tuple[str, str]]:
        if isinstance(self._fs, LocalFileSystem):  # fsspec's listing costs more than the check
            return _local_stamps(root)
        if s3.is_s3(self.url):
            return iter(s3.listed(self._fs, root, deep=True)[0].items())
        return (
            (path[len(root) + 1 :], f"{info['size']} {info.get('ETag') or info.get('mtime')}")
            for path, info in self._fs.find(root, detail=True).items()
        )

    def remove(self, name: str) -> None:
        """Remove one file if it is there, and any folders that this leaves empty."""
        try:
            self._retried(lambda: self._fs.rm_file(self._path(name)))
            if isinstance(self._fs, LocalFileSystem):
                for parent in list(Path(name).parents)[:-1]:
                    Path(self._path(str(parent))).rmdir()
        except FileNotFoundError:
            return
        except OSError as error:
            if error.errno != errno.ENOTEMPTY:
                raise RunError(
                    f"{self}: cannot delete {name} ({cause_of(error)}). Check that you may"
                ) from error

    def keep(self, stem: str, suffix: str, data: bytes) -> str:
        """Save an input here, and say where. Named by its content, it replaces no other file."""
        self.claim()
        name = f"{stem}_{hashlib.sha256(data).hexdigest()[:8]}{suffix}"
        if (present := self.read(name)) is None:
            self.write(name, data)
        elif present != data:
            raise InputError(
                f"{self.locate(name)} has been changed. Choose another folder with --out"
            )
        return self.locate(name)

    def format_version(self) -> int:
        """Raises `InputError` unless this is a run folder that this release can read."""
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
        return marker["format_version"]

    def mark_format(self) -> None:
        """Say that the folder is in today's format."""
        self.write_json(MARKER, {"format_version": FORMAT_VERSION})

    def claim(self) -> None:
        """Make this a run folder, unless that could overwrite somebody's files."""
        try:
            if not self.impatient.exists(MARKER):
                if taken := [name for name in OWN_NAMES if self.exists(name)]:
                    raise InputError(
                        f"{self} is not a massdist run, but holds {', '.join(taken)}, which a run "
                        "would overwrite. Choose another folder with --out"
                    )
                self.mark_format()
        except OSError as error:
            cause = cause_of(error.__cause__ if isinstance(error, RunError) else error)
            raise InputError(
                f"{self}: cannot write here ({cause}). Choose another --out"
            ) from error
        self.impatient.format_version()


def _summed(stamps: Iterable[tuple[str, str]]) -> int:
    texts = (" ".join(pair).encode(errors="replace") for pair in stamps)
    return sum(int.from_bytes(hashlib.sha256(text).digest()) for text in texts)


def _is_denial(error: Exception) -> bool:
    return isinstance(error, PermissionError) or getattr(error, "errno", None) == errno.EROFS


def _local_stamps(root: str) -> Iterator[tuple[str, str]]:
    """One flat loop, as a large survey has a million files and folders."""
    folders, start = [root], len(root) + 1
    while folders:
        try:
            entries = list(os.scandir(folders.pop()))
        except (FileNotFoundError, NotADirectoryError):
            continue
        for entry in entries:
            if entry.is_dir(follow_symlinks=False):
                folders.append(entry.path)
                continue
            try:
                status = entry.stat()
            except FileNotFoundError:  # a writer's temporary file, just renamed
                continue
            yield entry.path[start:], f"{status.st_size} {status.st_mtime}"


def _read_local(path: str, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
    with Path(path).open("rb") as file:
        return [(file.seek(start), file.read(stop - start))[1] for start, stop in ranges]


def _write_local(path: str, data: bytes | memoryview, exclusive: bool) -> None:
    """With plain strings: for a small map, `Path` would cost more than the writing."""
    parent = path.rpartition("/")[0]
    draft = path if exclusive else f"{parent}/.{os.urandom(16).hex()}{PARTIAL_SUFFIX}"
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
    try:
        descriptor = os.open(draft, flags, 0o666)
    except FileNotFoundError:
        os.makedirs(parent, exist_ok=True)  # noqa: PTH103
        descriptor = os.open(draft, flags, 0o666)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(data)
        if not exclusive:
            os.replace(draft, path)  # noqa: PTH105
    except BaseException:
        Path(draft).unlink(missing_ok=True)
        raise
