import json
import socket
import sys
import time
from pathlib import Path

import psutil

from tests.runs import SMALL_SKY

BIN = Path(sys.executable).parent
CHECKOUT = Path(__file__).parents[2]
# Many small tasks, so that a fault can be aimed at the middle of the run.
SURVEY = SMALL_SKY | {"cluster.threshold_batch": 1, "cluster.pointing_batch": 4}


def run_command(source, out, settings=None, *flags):
    sets = (SURVEY | {"cluster.workers": 2} | (settings or {})).items()
    pairs = [part for key, value in sets for part in ("--set", f"{key}={json.dumps(value)}")]
    return ["massdist", "run", source, "--out", out, *pairs, *flags]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return result


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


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
