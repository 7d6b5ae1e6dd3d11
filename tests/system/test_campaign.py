"""Seeded faults at random moments of a run and its mocks.

MASSDIST_FAULTS is 100, say, or 49:56 for those seeds.
"""

import multiprocessing
import os
import signal
import time
import traceback
import warnings
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import numpy as np
import psutil
import pytest
from distributed import Client

import massdist as md
from tests.runs import assert_same_tables, galaxies, run, write
from tests.system.tools import end, reserved_port, start_cluster, wait_for, wait_for_server

pytestmark = pytest.mark.system
SETTINGS = {
    "patches.nside": 64,
    "patches.pixel_arcmin": 2.5,
    "peaks.smoothing_arcmin": 3.0,
    "peaks.thresholds": [2],
    "peaks.snr_floor": 1,
    "locations.features": 1,
    "locations.methods": ["field"],
    "field.enabled": True,
    "field.samples": 20,
    "sphere.nside": 0,
    "statistics.filters": "schneider:10",
    "statistics.measures": "peaks",
    "statistics.rotations": 2,
}
ONE_PATCH = {"patches.nside": None, "patches.pixel_arcmin": 1.5}
FAULTS = ("worker", "scheduler", "driver", "write", "store", "prefect", "damage")
MOST_TRIES = 3


def drive(source, out, cluster, env, through_prefect):
    """The whole job. Its exit status is 0, 1 for a `RunError`, or 2 for anything unexplained."""
    os.environ.update(env)
    warnings.simplefilter("ignore")
    # Drawing would take longer than the run.
    with (
        patch("massdist.stages.survey.publish_run"),
        patch("massdist.views.report.report_html", str),
    ):
        try:
            md.run(source, out, settings=SETTINGS | cluster, prefect=through_prefect)
            md.mocks(out, count=20, settings=cluster, prefect=False)
        except (md.RunError, md.InputError) as error:
            print(f"    stopped: {error}", flush=True)
            os._exit(1)
        except Exception:
            traceback.print_exc()
            os._exit(2)
    os._exit(0)


class Site:
    """The servers of a campaign, each started again after it is killed."""

    def __init__(self, spawn, minio, source):
        self.spawn, self.minio, self.source = spawn, minio, source
        self.context = multiprocessing.get_context("forkserver")
        self.context.set_forkserver_preload(
            [__name__, "massdist.stages.mocks", "massdist.stages.survey"]
        )
        port = reserved_port()
        self.env = minio.env | {
            "PREFECT_API_URL": f"http://127.0.0.1:{port}/api",
            "PREFECT_CLIENT_MAX_RETRIES": "1",
            "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL",
        }
        self.port, self.prefect = port, None
        self.start_dask()

    def start_dask(self):
        options = "--nthreads", 1, "--memory-limit", 0
        self.scheduler, self.cluster = start_cluster(
            self.spawn, workers=1, env=self.minio.env, options=options
        )

    def start_prefect(self):
        if self.prefect is None:
            where = "--host", "127.0.0.1", "--port", self.port
            self.prefect = self.spawn(
                "prefect", "server", "start", *where, "--no-ui", "--no-services"
            )
            wait_for_server(self.prefect, self.port)

    def start(self, out, *, through_prefect=False):
        given = self.source, out, self.cluster, self.env, through_prefect
        (driver := self.context.Process(target=drive, args=given)).start()
        return driver

    def records(self, out):
        if out.startswith("s3"):
            return sum(name.count("/") == 4 for name in self.minio.s3.find(f"{out}/products"))
        return len(list(Path(out).glob("products/*/*.json")))

    def strike(self, fault, out, driver, rng):
        if fault == "worker":
            family = psutil.Process(self.scheduler.workers[0].pid).children()
            next(p for p in family if "spawn_main" in " ".join(p.cmdline())).kill()
        elif fault == "scheduler":
            for process in (self.scheduler, *self.scheduler.workers):
                end(process)
            self.start_dask()
        elif fault == "driver":
            os.kill(driver.pid, signal.SIGKILL)
        elif fault == "store":
            self.minio.stop_for(rng.uniform(0, 2))
        elif fault == "prefect":
            end(self.prefect)
            self.prefect = None
            self.start_prefect()
        elif fault == "write":
            obstacles = [Path(out, name) for name in ("tables", "products/mocks")]
            obstacles = [path for path in obstacles if not path.exists()]
            for path in obstacles:
                with suppress(OSError):
                    path.touch(exist_ok=False)
            driver.join(120)
            for path in filter(Path.is_file, obstacles):
                path.unlink()
        else:
            files = sorted(p for p in Path(out, "products").rglob("[!.]*") if p.is_file())
            for path in rng.choice(files, 3):
                path.write_bytes(path.read_bytes()[: rng.integers(8)])


@pytest.fixture
def source(tmp_path):
    return write(tmp_path / "galaxies.parquet", galaxies(45.35, 3.3, side=0.4, density=60))


def test_every_fault_ends_in_the_undisturbed_tables(spawn, minio, source, tmp_path):
    site = Site(spawn, minio, source)
    calm = run(source, tmp_path / "calm", SETTINGS)
    calm = md.mocks(calm, count=20, settings={"cluster.workers": 0}, prefect=False)
    assert len(calm.table("survey_field_counts")) and len(calm.table("mock_tests"))
    for seed in range(*map(int, os.environ.get("MASSDIST_FAULTS", f"{len(FAULTS)}").split(":"))):
        fault, rng, started = FAULTS[seed % len(FAULTS)], np.random.default_rng(seed), time.time()
        out = f"s3://survey/{seed}" if fault == "store" else str(tmp_path / f"{seed}")
        if fault == "prefect":
            site.start_prefect()
        driver, moment = (
            site.start(out, through_prefect=fault == "prefect"),
            rng.integers(1, site.records(calm.path)),
        )
        wait_for(lambda: site.records(out) >= moment or not driver.is_alive())  # noqa: B023
        struck = driver.is_alive()
        if struck:
            site.strike(fault, out, driver, rng)
        statuses = []
        while not statuses or (statuses[-1] and len(statuses) < MOST_TRIES):
            driver = site.start(out) if statuses else driver
            driver.join(200)
            statuses.append(driver.exitcode)
        print(
            seed,
            fault,
            f"at product {moment}" * struck,
            statuses,
            f"{time.time() - started:.0f} s",
            flush=True,
        )
        assert statuses[-1] == 0 and 2 not in statuses
        assert statuses == [0] or fault not in ("worker", "store", "prefect")
        copy = minio.fetched(seed, tmp_path / f"{seed}") if fault == "store" else md.open_run(out)
        assert_same_tables(calm, copy)


def test_twenty_runs_leave_a_clusters_memory_flat(spawn, source, tmp_path, without_reports):
    options = "--nthreads", 1, "--no-nanny"
    env = {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}  # as the manual has it
    scheduler, cluster = start_cluster(spawn, workers=1, env=env, options=options)
    sizes = []
    for seed in range(20):
        run(source, tmp_path / f"{seed}", SETTINGS | cluster | {"mock.seed": seed} | ONE_PATCH)
        sizes.append(
            [psutil.Process(p.pid).memory_info().rss for p in (scheduler, *scheduler.workers)]
        )
    print(np.array(sizes).T // 10**6)
    assert (np.array(sizes[-1]) < 1.03 * np.array(sizes[4])).all()
    with Client(cluster["cluster.address"], set_as_default=False) as client:
        wait_for(
            lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)),
            10,
        )
