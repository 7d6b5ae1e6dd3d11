"""Whole jobs in batches, and runs that need no cluster or no work at all."""

import os
import pickle
import subprocess
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import massdist as md
from massdist.engine import runner
from massdist.engine.runner import Runner, Tally
from massdist.engine.tasks import Outcome, Request, Task, only
from massdist.engine.workers import Failure, Finished, InProcess
from massdist.store.folder import Folder
from massdist.store.products import Products
from tests import runs


@dataclass(frozen=True)
class Number:
    value: int


@dataclass(frozen=True)
class Square(Task[Number]):
    kind, version = "square", 1
    value: int

    def run(self, products) -> Outcome[Number]:
        return Outcome(Number(self.value**2))


def job(number):
    """Three neighbours share their first task."""
    for task in (Square(-1 - number // 3), Square(number)):
        found = yield from only(Request(task, task.key(""), "squares", 0.5))
    return found.value


class Shuffled:
    """Workers that finish in any order, and lose whole batches."""

    threads = 4

    def __init__(self, products, seed, losses):
        self.products, self.rng, self.losses = products, np.random.default_rng(seed), losses
        self.waiting, self.sent = [], 0

    def submit(self, key, work, priority, near):
        self.sent += 1
        self.waiting.append((key, pickle.dumps(work)))

    def wait(self):
        key, work = self.waiting.pop(self.rng.integers(len(self.waiting)))
        lost = key.startswith("jobs/") and self.rng.random() < self.losses
        return Finished(key, Failure("killed") if lost else pickle.loads(work)(self.products))


@pytest.mark.parametrize(("count", "losses"), [(3, 0), (15, 0), (600, 0), (300, 0.5), (60, 1)])
def test_every_job_ends_once_however_it_is_dealt(tmp_path, count, losses):
    products, tally, ended = Products(Folder.at(tmp_path)), Tally(), []
    workers, starts = Shuffled(products, count, losses), [partial(job, n) for n in range(count)]
    Runner(
        products, starts, ["squares"], lambda: workers, tally, lambda *e: ended.append(e), group=3
    ).run()
    assert sorted(ended) == [(n, n * n) for n in range(count)]
    assert len(tally.computed) == count + count // 3 and not tally.reused
    assert count < 600 or workers.sent < count / 5


def test_a_batch_that_proves_slow_gives_the_rest_back(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "LONGEST_BATCH_SECONDS", 0)
    products, starts, ended = (
        Products(Folder.at(tmp_path)),
        [partial(job, n) for n in range(90)],
        [],
    )
    assert runner.run_batch(starts[3:], ["squares"], 3, products).results == [9, 16, 25]
    workers = Shuffled(products, 0, 0)
    Runner(
        products, starts, ["squares"], lambda: workers, Tally(), lambda *e: ended.append(e), group=3
    ).run()
    assert sorted(ended) == [(n, n * n) for n in range(90)]


@pytest.mark.parametrize("lost", [[], [0], [40, 41, 299], range(130, 300)])
def test_a_distant_stores_work_is_reused_exactly_as_a_disks_is(tmp_path, lost):
    def dealt(products):
        tally, ended, workers = Tally(), {}, InProcess(products)
        starts = [partial(job, n) for n in range(300)]
        Runner(
            products, starts, ["squares"], lambda: workers, tally, ended.__setitem__, group=3
        ).run()
        return ended, tally.computed, tally.reused

    def rerun(folder):
        dealt(Products(folder))
        for number in lost:
            folder.remove(f"products/{Square(number).key('')}.json")
        return dealt(Products(folder))

    on_disk = rerun(Folder.at(tmp_path))
    assert len(on_disk[1]) == len(lost) and len(on_disk[2]) == 400 - len(lost)
    assert rerun(Folder.at(f"memory://{tmp_path.name}")) == on_disk


def rot(path):
    """Alter a byte, and keep the size and the time."""
    status, data = path.stat(), bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def test_an_unchanged_run_is_kept_and_any_change_is_seen(tmp_path):
    data, out = runs.write(tmp_path / "a.parquet", runs.galaxies()), tmp_path / "out"
    first = runs.run(data, out)

    def works(**settings):
        record = runs.run(data, out, settings).record
        return "write tables" in record["seconds"], sum(record["computed"].values())

    assert works() == works(**{"cluster.workers": 1}) == (False, 0)
    again = md.open_run(out)
    assert again.record["reused"] == first.record["computed"]
    assert again.record["notes"] == first.record["notes"]
    (out / "tables/peaks.parquet").unlink()
    assert works() == (True, 0)
    chunk = Path(first.stores()[1], "kappa/c/0/0")
    chunk.write_bytes(bytes(chunk.stat().st_size))
    assert works() == (True, 1)
    assert works(**{"peaks.snr_floor": 2})[1] and works() == (True, 0)
    rot(out / "tables/peaks.parquet")
    assert works() == (True, 0)
    rot(Path(first.stores()[1]).with_suffix(".json"))
    with pytest.raises(md.RunError, match="Run again"):
        first.maps()
    assert works() == (True, 1)
    os.utime(data)
    assert works() == (True, 1)


def test_a_change_in_a_flat_maps_second_file_is_seen(tmp_path):
    gamma = md.shear_from_convergence(md.simulate_field((32, 32), 1.0))
    np.save(tmp_path / "gamma.npy", gamma)
    settings, noises = {"input.noise": str(tmp_path / "noise.npy"), "input.noise_kind": "sigma"}, []
    for sigma in (0.01, 0.02):
        np.save(tmp_path / "noise.npy", np.full(gamma.shape, sigma))
        noises.append(
            runs.run(tmp_path / "gamma.npy", tmp_path / "out", settings).maps().sigma[0, 0]
        )
    assert noises == [0.01, 0.02]


def test_a_small_run_loads_no_dask_and_its_rerun_no_analysis(tmp_path):
    data = runs.write(tmp_path / "a.parquet", runs.galaxies())
    code = (
        "import sys, massdist; massdist.run(*sys.argv[1:], settings={'field.enabled': False}, "
        "prefect=False); print(*sys.modules)"
    )
    command = [sys.executable, "-c", code, data, tmp_path / "out"]
    first, second = (set(subprocess.check_output(command, text=True).split()) for _ in range(2))
    assert "numba" in first and not first & {"dask", "distributed", "prefect", "xarray", "zarr"}
    assert not second & {"numba", "matplotlib", "massdist.analyses.base"}
