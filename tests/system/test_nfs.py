"""Machines that remember for a while that a file was absent, as NFS clients do.

Each process gets the shared folder through a FUSE mount of its own, for which the kernel keeps
such a memory.
"""

import os
import shutil

import pytest

import massdist as md
from tests.runs import assert_same_tables
from tests.system import whole_job
from tests.system.tools import CHECKOUT, finished, skip_without_mounts, start_cluster

pytestmark = pytest.mark.system
FORGETFUL_SECONDS = 60  # as NFS has it
DRIVER = """
import sys
from massdist.store import arrivals
from tests.system.whole_job import perform
source, out, address, seconds = sys.argv[1:]
arrivals.HIDDEN_SECONDS = float(seconds or arrivals.HIDDEN_SECONDS)
perform("run", source, out, {"cluster.address": address})
"""


@pytest.fixture
def as_client(spawn, tmp_path):
    """It starts a command for which the folder `shared` is such a mount."""
    skip_without_mounts()
    if not (shutil.which("bindfs") and os.access("/dev/fuse", os.W_OK)):
        pytest.skip("needs bindfs, and FUSE")
    (shared := tmp_path / "shared").mkdir()
    options = f"negative_timeout={FORGETFUL_SECONDS},entry_timeout=0,attr_timeout=0"
    mounted = f"""
        bindfs -f -o {options} "$0" "$0" &
        until mountpoint -q "$0"; do kill -0 $! && sleep 0.1 || exit; done
        exec "$@"
    """

    def start(*command, **given):
        return spawn("unshare", "--mount", "sh", "-c", mounted, shared, *command, **given)

    return start


def test_a_product_that_a_worker_has_reported_is_waited_for(as_client, tmp_path):
    source = whole_job.write_catalogue(tmp_path / "galaxies.parquet")
    _, cluster = start_cluster(as_client, options=("--nthreads", 1, "--no-nanny"))

    def driver(name, patience):
        given = source, tmp_path / "shared" / name, cluster["cluster.address"], patience
        return as_client("python", "-c", DRIVER, *given, cwd=CHECKOUT)

    assert "missing or damaged" in finished(driver("hasty", 0), status=1)
    finished(driver("patient", ""))
    local = whole_job.perform("run", source, tmp_path / "local", {"cluster.workers": 0})
    assert_same_tables(local, md.open_run(tmp_path / "shared/patient"))
