"""Seeded faults at any write of a run, its calibration, a design of mocks and its constraints.

MASSDIST_FAULTS is 100, say, or 49:56 for those seeds.
"""

import errno
import multiprocessing
import os
import re
import signal
import time
import traceback
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import numpy as np
import psutil
import pytest
from distributed import Client

import massdist as md
from massdist.store.folder import MARKER, Folder
from massdist.store.known_tables import known_tables
from tests.runs import assert_same_table, assert_same_tables, run
from tests.system import traps, whole_job
from tests.system.prefect_site import start_server
from tests.system.tools import end, reserved_port, start_cluster, wait_for
from tests.system.whole_job import COMMANDS, perform

pytestmark = pytest.mark.system
FAULTS = ("worker", "write", "scheduler", "driver", "write", "store", "prefect", "write", "damage")
RIDDEN_OUT = ("worker", "store", "prefect")
# Each error of a write, and whether it goes on to every other file.
WRITE_ERRORS = [(errno.EIO, False), (errno.EIO, True), (errno.ENOSPC, True), (errno.EROFS, True)]
MOST_TRIES = 3
HERE = {"cluster.workers": 0}
# Dask's own logs are bounded, but take hours to fill, and until then they would pass for a leak.
SHORT_HISTORIES = {
    "ADMIN__LOG_LENGTH": "10",
    "ADMIN__LOW_LEVEL_LOG_LENGTH": "10",
    "ADMIN__SYSTEM_MONITOR__LOG_LENGTH": "10",
    "DIAGNOSTICS__COMPUTATIONS__MAX_HISTORY": "1",
    "SCHEDULER__EVENTS_CLEANUP_DELAY": "1s",
    "WORKER__PROFILE__ENABLED": "False",  # as the manual has it
}
ONE_PATCH = {
    name: value
    for name, value in whole_job.SETTINGS.items()
    if name.startswith(("peaks", "locations", "field", "statistics"))
} | {"patches.pixel_arcmin": 1.5}


def undrawn():
    """Drawing would take longer than the run. A report is still written."""
    return patch("massdist.views.report.report_html", str)


def kind_of(name):
    """A product's record and its other files are of two kinds. All the tables are of one."""
    if product := re.fullmatch(r"products/(\w+)/[^/]+(/.*)?", name):
        return f"{product[1]} {'file' if product[2] else 'record'}"
    return name.partition("/")[0]


@dataclass(frozen=True)
class Calm:
    """The undisturbed job, and the files that it wrote, by command and kind."""

    source: Path
    run: md.Run
    writes: dict


@pytest.fixture(scope="module")
def calm(tmp_path_factory):
    folder, writes = tmp_path_factory.mktemp("calm"), defaultdict(list)
    source = whole_job.write_catalogue(folder / "galaxies.parquet")

    def noted(self, name, data, **options):
        if name not in writes[command, kind_of(name)]:
            writes[command, kind_of(name)].append(name)
        traps.real_write(self, name, data, **options)

    with undrawn(), patch.object(Folder, "write", noted):
        for command in COMMANDS:
            found = perform(command, source, folder / "out", HERE)
    whole_job.assert_filled(found)
    return Calm(source, found, dict(writes))


def assert_nothing_wrong_is_shown(calm, out):
    """After a stop, a run that reads as done may lack tables, but has none that differ."""
    try:
        found = md.open_run(out)
    except md.InputError:
        return
    for name in known_tables().keys() - {"mock_sets"} if found.state == "done" else ():
        if len(found.table(name)):
            assert_same_table(calm.run, found, name)


def test_a_write_of_every_kind_fails_in_words_and_loses_nothing(calm, tmp_path, monkeypatch):
    traps.install(trap := traps.Trap(tmp_path), monkeypatch.setattr)
    out = tmp_path / "out"
    with undrawn():
        for command in COMMANDS:
            for names in (names for (own, _), names in calm.writes.items() if own == command):
                trap.arm(names[0], error=errno.EIO, spreads=True)
                with pytest.raises((md.RunError, md.InputError), match="cannot write") as raised:
                    perform(command, calm.source, out, HERE)
                assert "Errno" not in str(raised.value), names[0]
                trap.clear()
                assert_nothing_wrong_is_shown(calm, out)
            found = perform(command, calm.source, out, HERE)
    assert_same_tables(calm.run, found)


@dataclass(frozen=True)
class Plot:
    """What one seed does, and at which write of which command."""

    fault: str
    command: str
    name: str
    error: int | None = None
    spreads: bool = False

    @staticmethod
    def drawn(fault, writes, rng):
        """Each kind of a command's writes is as likely as any other, however few its files."""
        command = str(rng.choice(COMMANDS, p=[0.4, 0.2, 0.25, 0.15]))
        kind = rng.choice(sorted(kind for own, kind in writes if own == command))
        name = str(rng.choice(sorted(writes[command, kind])))
        failure = WRITE_ERRORS[rng.integers(len(WRITE_ERRORS))] if fault == "write" else ()
        return Plot(fault, command, name, *failure)


def drive(source, out, cluster, env, plot):
    """The whole job. Its exit status is 0, 1 for a stop in words, or 2 for anything else."""
    os.environ.update(env)
    traps.install(trap := traps.Trap(env["TRAPS"]))
    try:
        for command in COMMANDS:
            if is_struck := plot is not None and plot.command == command:
                trap.arm(plot.name, error=plot.error, spreads=plot.spreads)
            with undrawn():
                perform(
                    command, source, out, cluster, prefect=is_struck and plot.fault == "prefect"
                )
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
        self.trap = traps.Trap(spawn.folder)
        self.context = multiprocessing.get_context("forkserver")
        stages = ("survey", "calibrate", "mocks", "constrain")
        self.context.set_forkserver_preload(
            [__name__, "pyccl", *(f"massdist.stages.{name}" for name in stages)]
        )
        self.port, self.prefect = reserved_port(), None
        self.env = minio.env | {
            "TRAPS": str(spawn.folder),
            "PREFECT_API_URL": f"http://127.0.0.1:{self.port}/api",
            "PREFECT_CLIENT_MAX_RETRIES": "1",
            "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL",
        }
        self.start_dask()

    def start_dask(self):
        options = "--nthreads", 1, "--memory-limit", 0, "--preload", traps.__file__
        self.scheduler, self.cluster = start_cluster(
            self.spawn, workers=1, env=self.env, options=options
        )

    def start_prefect(self):
        if self.prefect is None:
            self.prefect = start_server(self.spawn, self.port, "--no-services")

    def start(self, out, plot=None):
        given = self.source, out, self.cluster, self.env, plot
        (driver := self.context.Process(target=drive, args=given)).start()
        return driver

    def worker_process(self):
        family = psutil.Process(self.scheduler.workers[0].pid).children()
        return next((p for p in family if "spawn_main" in " ".join(p.cmdline())), None)

    def strike(self, fault, out, driver, rng):
        """While the trap holds a writer, who goes on as soon as the harm is done."""
        if fault == "worker":
            wait_for(self.worker_process).kill()
        elif fault == "scheduler":
            for process in (self.scheduler, *self.scheduler.workers):
                end(process)
            self.start_dask()
        elif fault == "driver":
            os.kill(driver.pid, signal.SIGKILL)
        elif fault == "store":
            end(self.minio.process)
            self.trap.clear()
            self.minio.stop_for(rng.uniform(0, 2))
        elif fault == "prefect":
            end(self.prefect)
            self.prefect = None
        elif fault == "write":
            driver.join(200)
        elif files := sorted(p for p in Path(out, "products").rglob("[!.]*") if p.is_file()):
            for path in rng.choice(files, 3):
                path.write_bytes(path.read_bytes()[: rng.integers(8)])
        self.trap.clear()

    def stored(self, out):
        """A local folder with what is in `out`."""
        if not out.startswith("s3"):
            return out
        name = out.rpartition("/")[2]
        return self.minio.fetched(name, self.spawn.folder / name).path

    def suffer(self, plot, out, calm, rng):
        """The exit status of each try."""
        if plot.fault == "prefect":
            self.start_prefect()
        driver = self.start(out, plot)
        wait_for(lambda: self.trap.sprung.exists() or not driver.is_alive())
        assert self.trap.sprung.exists(), f"the job never came to {plot}"
        self.strike(plot.fault, out, driver, rng)
        driver.join(200)
        statuses = [driver.exitcode]
        while statuses[-1] and len(statuses) < MOST_TRIES:
            if plot.fault != "store":
                assert_nothing_wrong_is_shown(calm, out)
            (driver := self.start(out)).join(200)
            statuses.append(driver.exitcode)
        return statuses


def test_every_fault_ends_in_the_undisturbed_tables(spawn, minio, calm, tmp_path):
    site = Site(spawn, minio, calm.source)
    for seed in range(*map(int, os.environ.get("MASSDIST_FAULTS", f"{len(FAULTS)}").split(":"))):
        rng, started = np.random.default_rng(seed), time.time()
        plot = Plot.drawn(FAULTS[seed % len(FAULTS)], calm.writes, rng)
        out = f"s3://survey/{seed}" if plot.fault == "store" else str(tmp_path / f"{seed}")
        statuses = site.suffer(plot, out, calm, rng)
        print(seed, plot, statuses, f"{time.time() - started:.0f} s", flush=True)
        assert statuses[-1] == 0 and 2 not in statuses
        if plot.fault in RIDDEN_OUT and plot.name != MARKER:  # a first contact is not waited for
            assert statuses == [0]
        assert_same_tables(calm.run, md.open_run(site.stored(out)))


def test_twenty_runs_leave_a_clusters_memory_flat(
    spawn, calm, tmp_path, without_reports, monkeypatch
):
    for name, value in SHORT_HISTORIES.items():
        monkeypatch.setenv(f"DASK_DISTRIBUTED__{name}", value)
    scheduler, cluster = start_cluster(spawn, workers=1, options=("--nthreads", 1, "--no-nanny"))
    sizes = []
    for seed in range(20):
        run(calm.source, tmp_path / f"{seed}", ONE_PATCH | cluster | {"mock.seed": seed})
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
