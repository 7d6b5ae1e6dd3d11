"""A disk cache of compiled code that many machines can share, and fill at the same time.

Numba numbers a function's files through an index. Two processes can take the same number, and one
then loads code for the other's CPU or argument types. Here a file's name says what it holds.
"""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.registry import cpu_target
from numba.core.serialize import dumps


def _digest(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]


@cache
def _build() -> str:
    """It names the CPU and the compiler, and every kernel's source, as one can inline another."""
    sources = [file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py"))]
    cpu = cpu_target.target_context.codegen().magic_tuple()
    return f"kernels-{_digest(cpu, sys.version, numba.__version__, sources)}"


@dataclass(frozen=True)
class _Entries:
    """One function's compiled forms. It stands in for Numba's `IndexDataCacheFile`."""

    folder: Path
    function: str

    def _file(self, key: Any) -> Path:
        return self.folder / f"{self.function}-{_digest(key)}.nbc"

    def load(self, key: Any) -> Any:
        try:
            stored_key, code = pickle.loads(self._file(key).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        return code if stored_key == key else None

    def save(self, key: Any, code: Any) -> None:
        draft = self.folder / f"{os.urandom(16).hex()}.partial"
        with suppress(OSError):  # a full quota costs only the time to compile again
            try:
                self.folder.mkdir(exist_ok=True)
                draft.write_bytes(dumps((key, code)))
                draft.replace(self._file(key))
            finally:
                draft.unlink(missing_ok=True)

    def flush(self) -> None:
        for file in self.folder.glob(f"{self.function}-*.nbc"):
            file.unlink(missing_ok=True)


def _keep_on_disk(kernel: Any) -> Path | None:
    """Returns the folder; or None if Numba finds none to write in, or does not compile at all."""
    if not hasattr(kernel, "enable_caching"):  # as under NUMBA_DISABLE_JIT
        return None
    try:
        kernel.enable_caching()
    except RuntimeError:
        return None
    folder, function = Path(kernel.stats.cache_path, _build()), kernel.py_func
    kernel._cache._cache_file = _Entries(folder, f"{function.__module__}.{function.__qualname__}")
    return folder


def cached_jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, with this cache."""

    def decorate(function: Callable[..., Any]) -> Any:
        _keep_on_disk(kernel := numba.njit(**options)(function))
        return kernel

    return decorate


def cache_folder() -> Path | None:
    """Where the kernels for this kind of CPU are kept, if anywhere."""
    return _keep_on_disk(numba.njit(lambda: None))
