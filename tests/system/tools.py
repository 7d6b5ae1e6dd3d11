import atexit
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
import pytest

import massdist as md
from tests.runs import SMALL_SKY

BIN = Path(sys.executable).parent
CHECKOUT = Path(__file__).parents[2]
# Many small tasks, so that a fault can be aimed at the middle of the run.
SURVEY = SMALL_SKY | {"cluster.threshold_batch": 1, "cluster.pointing_batch": 4}
# Below the ports that the system hands to any connection, and above Prefect's embedded server's.
SERVER_PORTS = range(12000, 14000)
ON_LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
THREADED = "--nthreads", 2, "--no-nanny"


def run_command(source, out, settings=None, *flags):
    sets = (SURVEY | {"cluster.workers": 2} | (settings or {})).items()
    pairs = [part for key, value in sets for part in ("--set", f"{key}={json.dumps(value)}")]
    return ["massdist", "run", source, "--out", out, *pairs, *flags]


def reserved_port():
    """A port that stays free while its server starts, or is down for a restart.

    A UDP socket of the same number, held until exit, keeps other test processes off it.
    """
    for port in SERVER_PORTS:
        claim = socket.socket(type=socket.SOCK_DGRAM)
        try:
            claim.bind(("127.0.0.1", port))
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            claim.close()
        else:
            atexit.register(claim.close)
            return port
    pytest.fail(f"no port is free in {SERVER_PORTS}")


def succeeds(*command):
    return bool(shutil.which(command[0])) and not subprocess.run(command).returncode


def skip_without_mounts():
    if not succeeds("unshare", "--mount", "mount", "-t", "tmpfs", "tmpfs", "/mnt"):
        pytest.skip("needs the right to mount, as root on Linux has")


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return result


def wait_for_server(process, port):
    def listening():
        assert process.poll() is None, f"the server ended:\n{process.log.read_text()[-1000:]}"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    wait_for(listening)


def wait_for_products(out, kind, count):
    wait_for(lambda: len(list(Path(out).glob(f"products/{kind}/*.json"))) >= count)


def finished(process, status=0):
    assert process.wait(timeout=400) == status
    return process.log.read_text()


def living(processes):
    alive = []
    for process in processes:
        try:
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                alive.append(process)
        except psutil.NoSuchProcess:
            continue
    return alive


def start_worker(spawn, address, options=THREADED, env=None):
    return spawn("dask", "worker", address, *options, *ON_LOOPBACK, env=env)


def start_cluster(spawn, *security, workers=2, env=None, options=THREADED):
    port, protocol = reserved_port(), "tls" if security else "tcp"
    listening = "--port", port, "--protocol", protocol, *ON_LOOPBACK
    scheduler = spawn("dask", "scheduler", *listening, *security)
    address = f"{protocol}://127.0.0.1:{port}"
    options = *options, *security
    scheduler.workers = [start_worker(spawn, address, options, env) for _ in range(workers)]
    wait_for_server(scheduler, port)
    return scheduler, {"cluster.address": address}


def end(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait(timeout=30)


class Spawner:
    """Starts commands, each in a process group and a folder of its own, and ends them on exit."""

    def __init__(self, folder):
        self.folder, self.started = folder, []

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for process in reversed(self.started):
            end(process)

    def __call__(self, *command, env=None, cwd=None):
        """The process, whose output goes to the file `process.log`."""
        (home := self.folder / f"process{len(self.started)}").mkdir()
        inherited = {k: v for k, v in os.environ.items() if k != "PREFECT_API_URL"}
        own = {"PATH": f"{BIN}:{os.environ['PATH']}", "PREFECT_HOME": str(self.folder / "prefect")}
        with (home / "log").open("w") as log:
            process = subprocess.Popen(
                list(map(str, command)),
                cwd=cwd or home,
                env=inherited | own | (env or {}),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                # A shell that runs the tests in the background would have them ignore Ctrl-C.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
            )
        process.log = home / "log"
        self.started.append(process)
        return process


class Minio:
    """A server of the test's own, with the bucket `survey` and dummy keys."""

    SECRET = "dummy-secret-never-shown"

    def __init__(self, spawn, folder):
        s3fs = pytest.importorskip("s3fs")
        self._spawn, self._folder, self.port = spawn, folder, reserved_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.env = self.environment(self.url)
        self.start()
        self.s3 = s3fs.S3FileSystem(
            endpoint_url=self.url, key="dummy", secret=self.SECRET, use_listings_cache=False
        )
        self.s3.mkdir("survey")

    @classmethod
    def environment(cls, url):
        """That of the server's clients."""
        return {
            "AWS_ENDPOINT_URL": url,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": cls.SECRET,
        }

    @classmethod
    def serve(cls, spawn, folder, address):
        if not shutil.which("minio"):
            pytest.skip("needs minio on the PATH: conda-forge has it as minio-server")
        env = {"MINIO_ROOT_USER": "dummy", "MINIO_ROOT_PASSWORD": cls.SECRET}
        env |= {"MINIO_BROWSER": "off", "MINIO_UPDATE": "off"}
        where = "--address", address, "--certs-dir", f"{folder}-certs"
        return spawn("minio", "server", folder, *where, env=env)

    def start(self):
        self.process = self.serve(self._spawn, self._folder, f"127.0.0.1:{self.port}")
        ready = f"{self.url}/minio/health/cluster"
        wait_for_server(self.process, self.port)
        wait_for(lambda: httpx.get(ready, trust_env=False).is_success)

    def stop_for(self, seconds):
        end(self.process)
        time.sleep(seconds)
        self.start()

    def fetched(self, name, folder):
        self.s3.get(f"survey/{name}", str(folder), recursive=True)
        return md.open_run(folder)
