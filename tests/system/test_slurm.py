"""A one-machine Slurm of the test's own, and the example in deploy/."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

import massdist as md
from tests.runs import assert_same_tables
from tests.system.tools import (
    CHECKOUT,
    finished,
    reserved_port,
    run_command,
    wait_for,
    wait_for_products,
)

pytestmark = [
    pytest.mark.system,
    pytest.mark.skipif(
        not (shutil.which("slurmctld") and shutil.which("munged") and os.geteuid() == 0),
        reason="needs Slurm and munge, and root to start them",
    ),
]

CONFIG = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
AuthInfo=socket={home}/munge.socket,cred_expire=5
SlurmUser=root
StateSaveLocation={home}
SlurmdSpoolDir={home}
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SchedulerParameters=sched_interval=2
EnforcePartLimits=ALL
SelectType=select/cons_tres
SlurmdParameters=config_overrides
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES State=UP
"""


@pytest.fixture
def slurm(spawn):
    """The environment in which Slurm's commands reach it."""
    with tempfile.TemporaryDirectory(
        ignore_cleanup_errors=True
    ) as name:  # a socket's path is short
        home, host = Path(name), socket.gethostname().partition(".")[0]
        ports = reserved_port(), reserved_port()
        (home / "slurm.conf").write_text(CONFIG.format(home=home, host=host, ports=ports))
        (home / "munge.key").write_bytes(os.urandom(64))
        files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "seed")]
        spawn("munged", "--foreground", "--force", f"--socket={home}/munge.socket", *files)
        wait_for((home / "munge.socket").exists)
        env = {"SLURM_CONF": str(home / "slurm.conf")}
        spawn("slurmctld", "-D", env=env), spawn("slurmd", "-D", env=env)

        def ask(*command):
            return subprocess.run(command, env=os.environ | env, capture_output=True).stdout

        wait_for(lambda: b"idle" in ask("sinfo"), 60)
        yield env
        ask("scancel", "--user=root", "--signal=KILL", "--full")
        wait_for(lambda: not ask("squeue", "--noheader"), 60)


def test_the_example_runs_on_slurm_and_outlasts_pre_emption(
    spawn, slurm, sky, undisturbed, tmp_path
):
    example, out = CHECKOUT / "deploy/slurm.toml", tmp_path / "out"
    settings = {"input.path": str(sky), "cluster.wait_seconds": 200}
    refused = finished(spawn(*run_command(example, out, settings), env=slurm), status=2)
    # The example asks for more than this node has.
    assert "Slurm took no job" in refused and "Traceback" not in refused
    settings |= {"cluster.slurm.cores": 1, "cluster.slurm.memory": "4GB"}
    driver = spawn(*run_command(example, out, settings | {"cluster.workers": 1}), env=slurm)
    wait_for_products(out, "fit", 3)
    job = subprocess.check_output(["squeue", "--noheader", "--format=%i"], env=os.environ | slurm)
    # Pre-empted, and kept in the queue for longer than Dask would wait by itself.
    for order, seconds in (("requeuehold", 20), ("release", 0)):
        subprocess.run(["scontrol", order, job.strip()], env=os.environ | slurm, check=True)
        time.sleep(seconds)
    finished(driver)
    assert_same_tables(undisturbed, md.open_run(out))
