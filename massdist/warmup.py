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
from massdist.engine.tasks import R, Task
from massdist.inference.filters.bootstrap import bootstrap_location
from massdist.inference.filters.measures import Measures
from massdist.inference.filters.smoothed_maps import detect
from massdist.inference.hpd.count_bounds import peak_bounds
from massdist.inference.hpd.locations import locate
from massdist.inference.mock import mock_shear
from massdist.inference.posterior.field_chain import run_chain
from massdist.inference.posterior.field_model import Energy, Hyperprior
from massdist.inference.posterior.sparse_samples import sample_posterior
from massdist.inference.priors.reconstruct import reconstruct
from massdist.kernels import gridding, relief
from massdist.simulate.fields import simulate_field
from massdist.sky.grids import tangent_frame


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
    next(run_chain(Energy(fit.shear, 1.0, Hyperprior()), 1, np.random.default_rng(0)))
    detect(kappa, holed, 0.0)
    relief.summits(kappa, np.ones((1, 2), int))
    relief.saddles(kappa, np.arange(1), holed)
    one = np.ones(1)
    places, index, turns = gridding.project(tangent_frame(0, 0), 1.0, (1, 1), one, one)
    gridding.add_to_grid(np.zeros((1, gridding.SUMS)), index, turns, turns, one)
    keys, sums, planes = gridding.identities(one, one), np.zeros((1, 1, 3)), turns[None]
    gridding.add_lensed(
        sums, 0 * index, 0 * index, one, turns, keys, keys[0], planes, 0 * index, one[None]
    )
    Measures(("peaks",), (0.0, 1.0)).of(kappa.astype("f4"), holed.astype("i1"), holed, 1.0)
    gridding.count_close_pairs(places, 1.0)
    gridding.add_to_apertures(np.zeros((1, 3)), places, one, 1.0, places, one, turns, one)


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


class CompiledTask(Task[R]):
    """A task that calls the kernels."""

    def prepare(self) -> None:
        ensure_compiled()


if __name__ == "__main__":
    ensure_compiled(lambda: print("Compiling massdist's kernels, once for this machine..."))
