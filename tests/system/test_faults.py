"""Processes that die. Each test ends with the tables of an undisturbed run."""

import os
import shutil
import signal
import subprocess

import psutil
import pytest

import massdist as md
from tests.runs import assert_same_tables, run
from tests.system.tools import (
    SURVEY,
    finished,
    living,
    run_command,
    skip_without_mounts,
    wait_for,
    wait_for_products,
)

pytestmark = pytest.mark.system


def test_a_killed_worker_and_a_second_run_change_nothing(spawn, sky, undisturbed, tmp_path):
    driver = spawn(*run_command(sky, out := tmp_path / "out"))
    wait_for_products(out, "fit", 3)
    family = psutil.Process(driver.pid).children(recursive=True)
    listeners = [c for p in [psutil.Process(driver.pid), *family] for c in p.net_connections()]
    assert {c.laddr.ip for c in listeners} == {"127.0.0.1"}
    next(p for p in family if "spawn_main" in " ".join(p.cmdline())).kill()
    assert md.open_run(out).state == "running"
    with pytest.raises(md.InputError, match=f"in use by another run .process {driver.pid}"):
        run(sky, out, SURVEY)
    for addition in (md.calibrate, md.mocks, md.constrain):
        with pytest.raises(md.FolderInUseError, match="Wait for it"):
            addition(out)
    output = finished(driver)
    assert "distributed" not in output and "Traceback" not in output
    assert_same_tables(undisturbed, md.open_run(out))


def test_a_driver_killed_at_several_points_resumes(spawn, sky, undisturbed, tmp_path):
    for kind, count in (("rows", 1), ("fit", 5), ("pointings", 30)):
        driver = spawn(*run_command(sky, out := tmp_path / "out"))
        wait_for_products(out, kind, count)
        family = psutil.Process(driver.pid).children(recursive=True)
        driver.kill()
        wait_for(lambda: not living(family), 60)  # noqa: B023
        driver.wait()
        assert md.open_run(out).state == "stopped"
    resumed = run(sky, out, SURVEY)
    assert resumed.record["reused"]["fit"] > 10
    assert_same_tables(undisturbed, resumed)


@pytest.mark.parametrize("flag", ["--no-prefect", "--prefect"])
def test_ctrl_c_is_prompt_and_leaves_no_process(spawn, sky, undisturbed, tmp_path, flag):
    driver = spawn(*run_command(sky, out := tmp_path / "out", None, flag))
    wait_for_products(out, "fit", 3)
    family = psutil.Process(driver.pid).children(recursive=True)
    assert any("uvicorn" in " ".join(p.cmdline()) for p in family) == (flag == "--prefect")
    os.killpg(driver.pid, signal.SIGINT)  # as a terminal does
    assert driver.wait(timeout=5) == 130
    wait_for(lambda: not living(family), 2)
    assert "Traceback" not in driver.log.read_text() and md.open_run(out).state == "stopped"
    assert_same_tables(undisturbed, run(sky, out, SURVEY))


def test_a_disk_that_really_fills(spawn, sky, undisturbed, tmp_path):
    skip_without_mounts()
    (disk := tmp_path / "disk").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=3m", "tmpfs", disk], check=True)
    try:
        assert "the disk is full" in finished(spawn(*run_command(sky, disk / "out")), status=1)
        subprocess.run(["mount", "-o", "remount,size=100m", disk], check=True)
        resumed = run(sky, disk / "out", SURVEY)
        assert resumed.record["reused"]["fit"] > 0
        assert_same_tables(undisturbed, resumed)
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


INTERRUPTER = """
import asyncio, os, signal, distributed
from massdist.cli import main

async def interrupted(*given, **options):
    await asyncio.sleep(0.2)
    os.killpg(0, signal.SIGINT)
    await asyncio.sleep(60)

distributed.{step} = interrupted
main()
"""


@pytest.mark.parametrize("step", ["Scheduler.start_unsafe", "Nanny.instantiate", "Client._start"])
def test_ctrl_c_while_dask_starts_is_one_line(spawn, sky, tmp_path, step):
    _, *arguments = run_command(sky, out := tmp_path / "out")
    output = finished(spawn("python", "-c", INTERRUPTER.format(step=step), *arguments), status=130)
    assert output.endswith("\nStopped. Finished work is kept: run again to go on.\n")
    assert "Traceback" not in output and "Error" not in output
    assert md.open_run(out).state == "stopped"


def read_only(folder, *command):
    """The command, to which alone the folder is a read-only disk."""
    remount = 'mount --bind -o ro "$0" "$0" && exec "$@"'
    return "unshare", "--mount", "sh", "-c", remount, folder, *command


def test_a_read_only_folder_is_one_line_and_can_still_be_read(spawn, sky, undisturbed, tmp_path):
    skip_without_mounts()
    stored = shutil.copytree(undisturbed.path, (disk := tmp_path / "disk") / "run")
    for command, status in [
        (run_command(sky, disk / "new"), 2),
        (run_command(sky, stored), 1),
        (["massdist", "calibrate", stored], 1),
        (["massdist", "constrain", stored], 1),
        (["massdist", "report", stored], 1),
        (["massdist", "prune", stored], 1),
        (["massdist", "export", stored], 2),
        (["massdist", "simulate", disk / "sky.fits"], 1),
    ]:
        (line,) = finished(spawn(*read_only(disk, *command)), status).splitlines()
        assert line.startswith("Error: ") and str(disk) in line and "Errno" not in line
        assert "(Read-only file system). " in line
    finished(spawn(*read_only(disk, "massdist", "export", stored, "--out", tmp_path / "files")))
