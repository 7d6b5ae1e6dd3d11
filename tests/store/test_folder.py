import json
import logging
import shutil
import subprocess
import sys
import threading
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest

import massdist as md
from massdist.store import lock
from massdist.store.folder import FORMAT_VERSION, Folder
from massdist.store.known_tables import known_tables
from tests import runs


def test_a_folder_with_somebodys_files_in_the_way_is_refused(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(md.InputError, match=r"report.html, which a run would overwrite"):
        Folder.at(tmp_path).claim()
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]


def test_a_newer_format_is_refused_for_reading_and_writing(tmp_path):
    (tmp_path / "massdist.json").write_text(json.dumps({"format_version": FORMAT_VERSION + 1}))
    for action in (lambda: md.open_run(tmp_path), Folder.at(tmp_path).claim):
        with pytest.raises(md.InputError, match="Upgrade massdist"):
            action()


def test_a_version_1_run_opens_whole(tmp_path):
    """The archive is a run as format 1 wrote it. It must never be made again."""
    zipfile.ZipFile(Path(__file__).with_name("format_1.zip")).extractall(tmp_path)
    run = md.open_run(tmp_path)
    assert run.state == "done" and run.cases == ["20dB"] and run.settings["mock"]["seed"] == 0
    filled = {name for name in known_tables() if len(run.table(name))}
    assert filled >= {"peak_counts", "survey_peak_counts", "peaks", "locations", "calibration"}
    maps, peak = run.maps(), run.table("peaks").iloc[0]
    assert {"kappa", "kappa_ks", "snr", "truth", "ra", "owned", "posterior_std"} <= set(maps)
    assert maps["kappa"][round(peak["row"]), round(peak["col"])] == peak["kappa"] > 0
    assert np.corrcoef(maps["kappa"].values.ravel(), maps["truth"].values.ravel())[0, 1] > 0.95


def test_a_version_2_run_opens_whole_and_keeps_its_set(tmp_path):
    """The archive is a run as format 2 wrote it. It must never be made again."""
    zipfile.ZipFile(Path(__file__).with_name("format_2.zip")).extractall(tmp_path)
    run = md.open_run(tmp_path)
    assert run.cases == ["observed", "z1", "z2"] and "snr_crittenden_2" in run.maps(0, "z2")
    vector = md.data_vector(run)
    shutil.rmtree(tmp_path / "products")
    again = runs.run(run.settings, tmp_path)
    assert again.table("mock_sets")[["set", "stale", "sigma_8"]].to_numpy().tolist() == [
        ["a", False, 0.8]
    ]
    np.testing.assert_array_equal(md.data_vector(again).mocks, vector.mocks)


def test_a_reader_never_sees_half_a_file(tmp_path):
    folder, versions = Folder.at(tmp_path), [bytes([n]) * 2_000_000 for n in range(2)]
    folder.write("table", versions[0])
    writer = threading.Thread(target=lambda: [folder.write("table", v) for v in versions * 30])
    writer.start()
    while writer.is_alive():
        assert folder.read("table") in versions


def test_a_live_lock_refuses_and_a_dead_one_does_not(tmp_path):
    folder = Folder.at(tmp_path)
    with lock.locked(folder), pytest.raises(md.InputError, match="in use"), lock.locked(folder):
        pass
    script = "from massdist.store.lock import *\nwith locked(Folder.at('.')): os._exit(0)"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert folder.exists("lock.json") and not lock.is_held(folder)
    with lock.locked(folder) as held:
        assert lock.lock_token(folder) == held.token


def test_a_lock_from_another_machine_holds_only_while_it_beats(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.02)
    folder, machines = Folder.at(tmp_path), iter(["there"])
    monkeypatch.setattr(lock, "_machine", lambda: next(machines, "here"))
    with lock.locked(folder), pytest.raises(md.InputError, match="on there"), lock.locked(folder):
        pass
    monkeypatch.setattr(lock, "SILENT_SECONDS", 0.1)
    folder.write_json("lock.json", {"machine": "there", "beat": time.time() + 1e6})
    with lock.locked(folder) as held:
        assert lock.lock_token(folder) == held.token


def test_only_a_dropped_connection_that_is_retried_is_kept_from_the_log(caplog):
    aiohttp = pytest.importorskip("aiohttp")
    errors = [aiohttp.ClientConnectionResetError(), ConnectionResetError(), aiohttp.InvalidURL("")]
    for error in errors:
        logging.getLogger("asyncio").error("Task exception was never retrieved", exc_info=error)
    assert [record.exc_info[1] for record in caplog.records] == errors[1:]
