"""One cache folder, filled by several machines at once."""

import os
import subprocess
import sys

import pytest

# Each process saves at the same moment, and only after the other has looked in the cache. With
# Numba's own index, that gives both forms one file.
KERNEL = """
import os, sys, time
from pathlib import Path
from numba.core.caching import Cache
from massdist.kernels.cache import cached_jit

save, meeting = Cache.save_overload, Path(__file__).with_name("meeting")

def save_together(*given):
    meeting.mkdir(exist_ok=True)
    (meeting / str(os.getpid())).touch()
    while len(os.listdir(meeting)) < 2:
        time.sleep(0.001)
    save(*given)

Cache.save_overload = save_together

@cached_jit()
def halve(value):
    return value // 2

print(halve(eval(sys.argv[1])), sum(halve.stats.cache_hits.values()))
"""
# A CPU's name, and an argument.
UNLIKE_CPUS = [("generic", "7"), ("", "7")]
UNLIKE_TYPES = [("", "7"), ("", "7.5")]


def calls(folder, machines):
    """What each machine answers, and whether it loaded its code."""
    started = [
        subprocess.Popen(
            [sys.executable, folder / "kernel.py", argument],
            env=os.environ
            | {"NUMBA_CACHE_DIR": str(folder / "cache")}
            | ({"NUMBA_CPU_NAME": cpu} if cpu else {}),
            stdout=subprocess.PIPE,
            text=True,
        )
        for cpu, argument in machines
    ]
    return [process.communicate(timeout=120)[0].split() for process in started]


@pytest.mark.parametrize(
    ("machines", "answers", "folders"),
    [(UNLIKE_CPUS, ["3", "3"], 2), (UNLIKE_TYPES, ["3", "3.0"], 1)],
)
def test_each_machine_loads_its_own_code(tmp_path, machines, answers, folders):
    (tmp_path / "kernel.py").write_text(KERNEL)
    assert calls(tmp_path, machines) == [[answer, "0"] for answer in answers]
    files = list(tmp_path.rglob("*.nbc"))
    assert len(files) == 2 and len({file.parent for file in files}) == folders
    assert not list(tmp_path.rglob("*.nbi"))  # there is no index to fight over
    assert calls(tmp_path, machines) == [[answer, "1"] for answer in answers]


def test_another_cpus_code_and_a_cut_file_are_compiled_afresh(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    calls(tmp_path, UNLIKE_CPUS)
    first, second = tmp_path.rglob("*.nbc")
    second.write_bytes(code := first.read_bytes())
    first.write_bytes(code[: len(code) // 2])
    assert calls(tmp_path, UNLIKE_CPUS) == [["3", "0"]] * 2
