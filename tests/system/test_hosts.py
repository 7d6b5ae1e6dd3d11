"""A scheduler, two workers, a store and a driver, each with its own address and its own disk."""

import time

import pytest

import massdist as md
from tests.runs import assert_same_tables
from tests.system import traps, whole_job
from tests.system.hosts import network
from tests.system.tools import CHECKOUT, Minio, finished, wait_for

pytestmark = pytest.mark.system
CUT_SECONDS = 30
DRIVER = """
import sys
from tests.system.whole_job import COMMANDS, perform
cluster = {"cluster.address": sys.argv[1]}
for command in COMMANDS:
    perform(command, "s3://survey/galaxies.parquet", "s3://survey/out", cluster)
"""
UPLOAD = """
import s3fs, sys
s3fs.S3FileSystem().mkdir("survey")
s3fs.S3FileSystem().put(sys.argv[1], "survey/")
"""
DOWNLOAD = "import s3fs, sys; s3fs.S3FileSystem().get('survey/out', sys.argv[1], recursive=True)"


@pytest.fixture
def hosts(tmp_path_factory):
    names = "scheduler", "store", "driver", "worker1", "worker2"
    with network(names, tmp_path_factory.getbasetemp()) as made:
        yield made


def logged(process, words):
    assert process.poll() is None, process.log.read_text()[-1000:]
    return words in process.log.read_text()


def test_separate_hosts_give_the_local_tables_though_a_worker_is_cut_off(hosts, spawn, tmp_path):
    scheduler, store, driver, *nodes = hosts
    env = Minio.environment(f"http://{store.address}:9000")
    env |= {"PYTHONPATH": str(CHECKOUT), "TRAPS": str(driver.disk), "no_proxy": "*"}

    def start_on(host, *command, **options):
        return spawn(*host.running(*command), **({"env": env} | options))

    def on_own_address(host):
        return "--host", host.address, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"

    server = Minio.serve(
        lambda *given, env: start_on(store, *given, env=env), "data", f"{store.address}:9000"
    )
    start_on(scheduler, "dask", "scheduler", *on_own_address(scheduler))
    address = f"tcp://{scheduler.address}:8786"
    options = "--nthreads", 1, "--memory-limit", 0, "--preload", traps.__file__
    workers = [
        start_on(node, "dask", "worker", address, *options, *on_own_address(node)) for node in nodes
    ]

    source = whole_job.write_catalogue(tmp_path / "galaxies.parquet")
    for command in whole_job.COMMANDS:
        local = whole_job.perform(command, source, tmp_path / "local", {"cluster.workers": 0})
    whole_job.assert_filled(local)

    wait_for(lambda: logged(server, "API:") and all(logged(w, "Registered to") for w in workers))
    finished(spawn(*driver.on_network("python", "-c", UPLOAD, source), env=env))
    disks = [node.disk_of(worker) for node, worker in zip(nodes, workers, strict=True)]
    assert not any((disk / source.relative_to(driver.disk)).exists() for disk in disks)
    snares = [traps.Trap(disk) for disk in disks]
    for snare in snares:
        snare.arm("products/*")

    job = start_on(driver, "python", "-c", DRIVER, address)
    wait_for(lambda: all(snare.sprung.exists() for snare in snares))  # each has work in hand
    with nodes[1].cut_off():
        for snare in snares:
            snare.clear()
        time.sleep(CUT_SECONDS)
        assert job.poll() is None
    assert "Traceback" not in finished(job)

    finished(spawn(*driver.on_network("python", "-c", DOWNLOAD, tmp_path / "copy"), env=env))
    assert_same_tables(local, md.open_run(tmp_path / "copy"))
