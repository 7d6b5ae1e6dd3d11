"""CPU timing, each job in a process of its own with the settings of a pipeline worker."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")

# One thread; and glibc keeps freed maps, rather than faulting their pages in again for each array.
WORKER = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MALLOC_TRIM_THRESHOLD_": str(2**32),
    "MALLOC_MMAP_THRESHOLD_": str(2**32),
}


def timed(work: Callable[[], Result], repeats: int = 1) -> tuple[float, Result]:
    """The least CPU seconds that `work` took, and its last result."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def in_turns(works: list[Callable[[], object]], repeats: int) -> list[float]:
    """The median CPU seconds of each. They take turns, so that all meet the same load."""
    rounds = [[timed(work)[0] for work in works] for _ in range(repeats)]
    return [statistics.median(seconds) for seconds in zip(*rounds, strict=True)]


def in_worker(function: Callable[[], object], module: str, **environment: str) -> str:
    """What `function` of `module` returns in a new process, as text."""
    code = f"from {module} import {function.__name__} as job; print(job())"
    return subprocess.run(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parents[1],
        env=os.environ | WORKER | environment,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    ).stdout.strip()
