"""Compiling the kernels once for a machine, rather than in every worker at the same time."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numba
import numpy as np

from massdist import kernels
from massdist.inference.bootstrap import bootstrap_location
from massdist.inference.bounds import peak_bounds
from massdist.inference.locations import locate
from massdist.inference.mock import mock_shear
from massdist.inference.reconstruct import reconstruct
from massdist.inference.sampling import sample_posterior
from massdist.kernels.gridding import SUMS, add_to_grid
from massdist.simulate.fields import simulate_field


def _exercise_kernels() -> None:
    kappa = simulate_field((32, 32), 1.0)
    holed = np.arange(kappa.size).reshape(kappa.shape) > 0
    for prior, mask in (("paper", None), ("multiscale", holed), ("invariant", holed)):
        fit = reconstruct(mock_shear(kappa, 30, mask=mask), prior)
        peak_bounds(fit, [kappa.std()])
        locate(fit, np.unravel_index(kappa.argmax(), kappa.shape), pointings=3)
        if prior == "paper":
            next(sample_posterior(fit, 1))
    bootstrap_location(fit.shear, (16, 16), 1.5)
    one = np.ones(1)
    add_to_grid(np.zeros((1, 1, SUMS)), np.eye(3), 1.0, one, one, one + 0j, one, True)


@cache
def _marker() -> Path:
    """It names the kernels as installed, since Numba compiles afresh when their files change."""
    files = sorted(Path(kernels.__file__).parent.glob("*.py"))
    state = [sys.version, numba.__version__, [(file, file.stat().st_mtime) for file in files]]
    digest = hashlib.sha256(repr(state).encode()).hexdigest()[:16]
    return Path(tempfile.gettempdir()) / f"massdist-{os.getuid()}-{digest}.compiled"


@cache
def _compile(marker: Path) -> None:
    import fcntl

    with marker.open("ab") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        if not marker.stat().st_size:
            _exercise_kernels()
            file.write(b"done")


def ensure_compiled(announce: Callable[[], None] = lambda: None) -> None:
    """Wait until the kernels are compiled, doing it if no other process is."""
    marker = _marker()
    if not marker.exists() or not marker.stat().st_size:
        announce()
        _compile(marker)


if __name__ == "__main__":
    ensure_compiled(lambda: print("Compiling massdist's kernels, once for this machine..."))
