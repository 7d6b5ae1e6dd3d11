"""Finding, opening and identifying files, local or remote."""

import itertools
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import IO, Any
from urllib.parse import unquote

import fsspec
from fsspec.implementations.local import LocalFileSystem

from massdist.errors import InputError, UnreachableError, redact
from massdist.inputs.formats import compression, hats
from massdist.outages import is_outage


def remark(url: str, text: str) -> str:
    """A message about a file, safe to show."""
    return f"{redact(url)}: {redact(text)}"


def problem(url: str, text: str) -> InputError:
    return InputError(remark(url, text))


@contextmanager
def reading(url: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged or unreachable file into an InputError."""
    try:
        yield
    except InputError:
        raise
    except compression.TooLargeError as error:
        raise problem(url, str(error)) from None
    except Exception as error:
        if is_outage(error) and not is_local(url):
            text = "the server cannot be reached. Check the address, or try again later."
            raise UnreachableError(remark(url, text)) from None
        if isinstance(error, FileNotFoundError):
            cause = "no such file" if is_local(url) else "not found"
            raise problem(url, f"{cause}. Check the path.") from None
        # Not chained, as the original may quote a URL with its credentials.
        detail = redact(" ".join(str(error).split()))[:300]
        raise problem(
            url,
            f"cannot be read ({type(error).__name__}: {detail}). "
            "Check that the file is complete and that you may read it.",
        ) from None


def expand(paths: str | list[str]) -> list[str]:
    """The files that paths, globs and URLs name: sorted, and each once."""
    found: dict[str, str] = {}
    for path in [paths] if isinstance(paths, str) else paths:
        with reading(path):
            for url in _matches(path):
                identity = str(Path(_locate(url)[1]).resolve()) if is_local(url) else url
                found[identity] = min(url, found.get(identity, url))
    return sorted(found.values())


def _files_in(folder: str) -> list[str]:
    """The Parquet files of a data set, at any depth; or else files that are all of one kind."""
    filesystem, path = _locate(folder)
    try:
        path = hats.primary_table(filesystem, path.rstrip("/"))
    except InputError as error:
        raise problem(folder, str(error)) from None
    inner = [PurePosixPath(name[len(path) + 1 :]) for name in filesystem.find(path)]
    inner = [name for name in inner if not any(part.startswith((".", "_")) for part in name.parts)]
    inner = hats.without_copies(filesystem, path, inner)
    inner = [name for name in inner if name.parts[0] == "dataset"] or inner
    chosen = [name for name in inner if name.suffix in (".parquet", ".parq", ".pq")] or inner
    if len({name.suffix for name in chosen}) != 1:
        what = "holds files of several kinds" if chosen else "is empty"
        raise problem(
            folder, f'is a folder that {what}. Name files, as in "{folder.rstrip("/")}/*.fits".'
        )
    names = [f"{path}/{name}" for name in chosen]
    return names if is_local(folder) else [filesystem.unstrip_protocol(name) for name in names]


def file_name(url: str) -> str:
    """Without its folder, or a URL's query."""
    return url.partition("?")[0].rpartition("/")[2]


def names_beside(url: str) -> list[str]:
    """The names in a file's folder. There are none if it cannot be listed, as on the web."""
    if _is_http(url):
        return []
    filesystem, path = _locate(url)
    try:
        return list(map(file_name, filesystem.ls(path.rpartition("/")[0] or "/", detail=False)))
    except OSError:
        return []


def partition_keys(url: str) -> dict[str, str]:
    """The values that a Hive data set gives in its folders' names, as in zbin=0."""
    folders = url.partition("?")[0].split("/")[:-1]
    pairs = itertools.takewhile(lambda name: "=" in name, reversed(folders))
    return {unquote(key): unquote(value) for key, _, value in (p.partition("=") for p in pairs)}


def _matches(pattern: str) -> list[str]:
    if Path(pattern).name == hats.COLLECTION and not _is_http(pattern):
        pattern = pattern.removesuffix(hats.COLLECTION) or "."
    filesystem, path = _locate(pattern)
    if not _is_http(pattern) and filesystem.isdir(path):
        return _files_in(pattern)
    if _is_http(pattern) or not re.search(r"[*?\[]", path) or filesystem.exists(path):
        return [pattern]
    # A folder such as "run [2]" is a name, although it looks like a glob.
    if is_local(pattern):
        root = next(folder for folder in Path(path).parents if folder.is_dir())
        names = [str(p) for p in root.glob(str(Path(path).relative_to(root))) if p.is_file()]
    else:
        entries = filesystem.glob(path, detail=True).items()
        names = [filesystem.unstrip_protocol(n) for n, info in entries if info["type"] == "file"]
    # As in a shell, "*" skips hidden files, such as those that macOS leaves beside copies.
    names = [name for name in names if not Path(name).name.startswith(".")]
    if not names:
        raise problem(pattern, "no file matches this pattern. Check input.path.")
    return names


def fingerprint(url: str) -> str:
    """A cheap identity of a file, which changes whenever it is replaced or edited."""
    with reading(url):
        filesystem, path = _locate(url)
        if is_local(url):
            stat = Path(path).stat()
            return f"{stat.st_size}:{stat.st_mtime_ns}:{stat.st_ctime_ns}:{stat.st_ino}"
        filesystem.invalidate_cache()
        info = {key.lower().replace("-", ""): v for key, v in filesystem.info(path).items()}
    stamps = [str(info[key]) for key in ("etag", "lastmodified", "mtime") if info.get(key)]
    return ":".join([str(info.get("size")), *stamps]) if stamps else uuid.uuid4().hex


@contextmanager
def open_file(url: str, *, random_access: bool = False) -> Iterator[IO[bytes]]:
    """A file's bytes, expanded if need be. Seeking backwards is cheap with `random_access`."""
    with reading(url), ExitStack() as stack:
        file = stack.enter_context(_open_stored(url))
        if compression.method_of(file):
            file = stack.enter_context(compression.expanded(file))
            if random_access:
                plain = stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(file, plain)
                plain.seek(0)
                file = stack.enter_context(os.fdopen(plain.fileno(), "rb", closefd=False))
        yield file


def is_compressed(url: str) -> bool:
    with reading(url), _open_stored(url) as file:
        return compression.method_of(file) is not None


def check_expanded_size(url: str) -> None:
    with reading(url), _open_stored(url) as file:
        compression.check_size(file)


def local_path(url: str) -> str | None:
    """For libraries that follow a file's links to its neighbours."""
    return _locate(url)[1] if is_local(url) and not is_compressed(url) else None


def read_exactly(file: IO[bytes], size: int) -> bytes:
    data = file.read(size)
    if len(data) != size:
        raise EOFError("the file ends before its data do")
    return data


def _open_stored(url: str) -> Any:
    filesystem, path = _locate(url)
    if is_local(url):
        if Path(path).is_dir():
            raise problem(url, "is a folder. Name a file in it.")
        if Path(path).exists() and not Path(path).is_file():
            raise problem(url, "is a pipe or a device. Save the data to a file first.")
        return filesystem.open(path, "rb")
    filesystem.invalidate_cache()
    file = filesystem.open(path, "rb", block_size=2**20, cache_type="readahead")
    if _is_http(url) and not _serves_ranges(file):
        file.close()
        return Path(_download(url, fingerprint(url)).name).open("rb")
    return file


def _serves_ranges(file: IO[bytes]) -> bool:
    try:
        file.seek(-1, 2)
        file.read(1)
        file.seek(0)
    except ValueError:
        return False
    return True


@lru_cache(maxsize=4)
def _download(url: str, version: str) -> IO[bytes]:
    """A temporary copy of this `version` of a file. It is deleted as it leaves the cache."""
    copy = tempfile.NamedTemporaryFile(prefix="massdist-")  # noqa: SIM115
    filesystem, path = _locate(url)
    filesystem.get_file(path, copy.name)
    return copy


def _locate(url: str) -> tuple[Any, str]:
    if "://" not in url:
        return LocalFileSystem(), str(Path(url).absolute())
    return fsspec.core.url_to_fs(url)


def is_local(url: str) -> bool:
    return "://" not in url or url.startswith("file://")


def _is_http(url: str) -> bool:
    return url.startswith(("http://", "https://"))
