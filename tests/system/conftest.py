"""Real processes, each started here on loopback and ended by its own id."""

import os
import signal
import subprocess

import pytest

from tests import runs
from tests.system.tools import BIN, SURVEY, Minio, end


@pytest.fixture(scope="module")
def sky(tmp_path_factory):
    return runs.write_sky(tmp_path_factory.mktemp("sky") / "sky.fits")


@pytest.fixture(scope="module")
def undisturbed(sky, tmp_path_factory):
    return runs.run(sky, tmp_path_factory.mktemp("undisturbed"), SURVEY)


@pytest.fixture
def spawn(tmp_path):
    """Starts a command in a process group and a folder of its own. Its output goes to `.log`."""
    started = []

    def spawn(*command, env=None, cwd=None):
        (home := tmp_path / f"process{len(started)}").mkdir()
        inherited = {k: v for k, v in os.environ.items() if k != "PREFECT_API_URL"}
        own = {"PATH": f"{BIN}:{os.environ['PATH']}", "PREFECT_HOME": str(tmp_path / "prefect")}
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
        started.append(process)
        return process

    yield spawn
    for process in reversed(started):
        end(process)
        print(process.args, process.log.read_text()[-3000:], sep="\n")  # shown if the test failed


@pytest.fixture
def minio(spawn, tmp_path):
    return Minio(spawn, tmp_path / "minio")
