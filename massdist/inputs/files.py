"""Finding, opening and identifying files, local or remote."""

import gzip
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from massdist.errors import InputError, redact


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
    except FileNotFoundError:
        cause = "no such file" if _is_local(url) else "not found, or the server cannot be reached"
        raise problem(url, f"{cause}. Check the path.") from None
    except Exception as error:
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
                identity = str(Path(_locate(url)[1]).resolve()) if _is_local(url) else url
                found[identity] = min(url, found.get(identity, url))
    return sorted(found.values())


def _matches(pattern: str) -> list[str]:
    filesystem, path = _locate(pattern)
    if _is_http(pattern) or not re.search(r"[*?\[]", path) or filesystem.exists(path):
        return [pattern]
    # A folder such as "run [2]" is a name, although it looks like a glob.
    if _is_local(pattern):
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
        if _is_local(url):
            stat = Path(path).stat()
            return f"{stat.st_size}:{stat.st_mtime_ns}:{stat.st_ctime_ns}:{stat.st_ino}"
        filesystem.invalidate_cache()
        info = {key.lower().replace("-", ""): v for key, v in filesystem.info(path).items()}
    stamps = [str(info[key]) for key in ("etag", "lastmodified", "mtime") if info.get(key)]
    return ":".join([str(info.get("size")), *stamps]) if stamps else uuid.uuid4().hex


@contextmanager
def open_file(url: str, *, random_access: bool = False) -> Iterator[IO[bytes]]:
    """A file's bytes, gunzipped if need be. Seeking backwards is cheap with `random_access`."""
    with reading(url), ExitStack() as stack:
        file = stack.enter_context(_open_stored(url))
        if _starts_as_gzip(file):
            file = stack.enter_context(gzip.GzipFile(fileobj=file, mode="rb"))
            if random_access:
                plain = stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(file, plain)
                plain.seek(0)
                file = plain
        yield file


def is_gzipped(url: str) -> bool:
    with reading(url), _open_stored(url) as file:
        return _starts_as_gzip(file)


def read_exactly(file: IO[bytes], size: int) -> bytes:
    data = file.read(size)
    if len(data) != size:
        raise EOFError("the file ends before its data do")
    return data


def _starts_as_gzip(file: IO[bytes]) -> bool:
    start = file.read(2)
    file.seek(0)
    return start == b"\x1f\x8b"


def _open_stored(url: str) -> Any:
    filesystem, path = _locate(url)
    if _is_local(url):
        if Path(path).is_dir():
            raise problem(url, f'is a folder. Name its files, as in "{url.rstrip("/")}/*.parquet".')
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


def _is_local(url: str) -> bool:
    return "://" not in url or url.startswith("file://")


def _is_http(url: str) -> bool:
    return url.startswith(("http://", "https://"))
