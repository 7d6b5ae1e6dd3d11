"""Damaged storage and failing patches. Dying processes are in tests/system."""

import errno
import os
import shutil
from pathlib import Path

import pytest

import massdist as md
from massdist.analyses.maps import restoring
from massdist.analyses.maps import tasks as solve
from massdist.inputs.files import reading
from massdist.store import folder, tables
from massdist.store.prune import prune_run
from tests.runs import SMALL_SKY, assert_same_tables, failing_run, run

ONE_CASE = SMALL_SKY | {"mock.snr_db": 30}


@pytest.fixture
def copy(sky_run, tmp_path):
    return Path(shutil.copytree(sky_run.path, tmp_path / "copy"))


def altered(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


DAMAGE = {
    "missing": Path.unlink,
    "truncated": lambda path: os.truncate(path, path.stat().st_size // 2),
    "altered": altered,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_files_are_made_again(sky, sky_run, copy, damage):
    for pattern in ("fit/3-20dB*/solution/c/0/0", "rows/*/rows", "bounds/7-30dB*.json"):
        DAMAGE[damage](next(copy.glob(f"products/{pattern}")))
    DAMAGE[damage](copy / "tables/peaks.parquet")
    mended = run(sky, copy, SMALL_SKY)
    assert mended.record["computed"] == {"bounds": 1, "fit": 1, "read": 1}
    assert_same_tables(sky_run, mended)


def test_a_flipped_bit_that_leaves_no_trace_is_caught_when_read(sky, tmp_path):
    first = run(sky, tmp_path / "out", ONE_CASE)
    for pattern in ("fit/3-*/solution/c/0/0", "fit/4-*/kappa/c/0/0"):
        before = (path := next(tmp_path.glob(f"out/products/{pattern}"))).stat()
        altered(path)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(md.RunError, match=r"damaged. Run again"):
        first.maps(4)
    vars(restoring._cache).clear()
    other = ONE_CASE | {"peaks.thresholds": 1.5}
    mended = run(sky, tmp_path / "out", other)
    assert mended.record["computed"]["fit"] == 2
    assert_same_tables(mended, run(sky, tmp_path / "fresh", other))


def break_writes(monkeypatch, code, when):
    write, calls = folder._write_local, []

    def faulty(path, data, exclusive):
        calls.append(path)
        if "/products/" in path and when(len(calls)):
            raise OSError(code, os.strerror(code))
        write(path, data, exclusive)

    monkeypatch.setattr(folder, "_write_local", faulty)
    monkeypatch.setattr(folder, "RETRY_DELAYS", (0, 0))


def test_passing_storage_errors_are_ridden_out(sky, sky_run, tmp_path, monkeypatch):
    # Single errors, and bursts that outlast a write's own retries.
    break_writes(monkeypatch, errno.EIO, lambda call: call % 37 == 0 or call % 300 < 4)
    assert_same_tables(sky_run, run(sky, tmp_path, SMALL_SKY))


def test_a_full_disk_stops_the_run_and_loses_nothing(sky, sky_run, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(md.RunError, match="disk is full"):
        break_writes(patch, errno.ENOSPC, lambda call: call > 400)
        run(sky, tmp_path, SMALL_SKY)
    stopped = md.open_run(tmp_path)
    assert stopped.state == "stopped" and {"done", "pending"} == set(
        stopped.table("patches")["status"]
    )
    with pytest.raises(md.InputError, match="unfinished run"):
        prune_run(tmp_path)
    resumed = run(sky, tmp_path, SMALL_SKY)
    assert resumed.record["reused"]["fit"] > 0
    assert_same_tables(sky_run, resumed)


def test_a_patch_that_always_fails_is_listed_and_alone_retried(sky, sky_run, tmp_path, monkeypatch):
    mock = solve.mock_case_shear

    def fragile(maps, grid, case, seed):
        if seed[1] == 7 and case.name == "20dB":
            raise ZeroDivisionError("at https://me:hunter2@example.org/x")
        return mock(maps, grid, case, seed)

    with monkeypatch.context() as patch:
        patch.setattr(solve, "mock_case_shear", fragile)
        partial = failing_run(sky, tmp_path, SMALL_SKY)
    (failed,) = partial.table("patches", status="failed").itertuples()
    assert (failed.patch, failed.error) == (7, "ZeroDivisionError: at https://example.org/x")
    survey = partial.table("survey_peak_counts").groupby("case").first()
    assert survey["partial"].tolist() == [True, False] and survey["patches"].tolist() == [11, 12]
    assert partial.state == "partial" and "1 of 24 maps failed" in partial.warnings[0]
    mended = run(sky, tmp_path, SMALL_SKY)
    assert mended.record["computed"]["fit"] == 1 and mended.state == "done"
    assert_same_tables(sky_run, mended)


def test_a_collapsed_prior_is_a_failure_and_never_a_map(sky, tmp_path):
    partial = failing_run(sky, tmp_path, SMALL_SKY | {"mock.snr_db": -20})
    assert partial.table("patches")["error"].str.contains("ran away").all()
    assert partial.table("survey_peak_counts").empty
    with pytest.raises(md.InputError, match="it is failed"):
        partial.maps(0)
    with pytest.raises(md.InputError, match="failed or unfinished"):
        prune_run(tmp_path)


def test_a_run_stopped_between_tables_never_reads_as_done(sky, sky_run, copy, monkeypatch):
    write = tables.write_table

    def once(*arguments):
        write(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(tables, "write_table", once)
        run(sky, copy, ONE_CASE)
    assert md.open_run(copy).state == "stopped" and md.open_run(copy).table("peak_counts").empty
    assert_same_tables(sky_run, run(sky, copy, SMALL_SKY))


def test_a_run_that_loses_its_lock_stops_writing(sky, tmp_path, monkeypatch):
    mock, theirs = solve.mock_case_shear, '{"token": "theirs"}'

    def usurped(*given):
        (tmp_path / "lock.json").write_text(theirs)
        return mock(*given)

    monkeypatch.setattr(solve, "mock_case_shear", usurped)
    monkeypatch.setattr("massdist.stages.progress.SAVE_SECONDS", 0)
    with pytest.raises(md.RunError, match="lost its lock"):
        run(sky, tmp_path, SMALL_SKY)
    assert len(list(tmp_path.glob("products/fit/*.json"))) == 1
    assert (tmp_path / "lock.json").read_text() == theirs and not (tmp_path / "tables").exists()


def test_an_input_that_is_away_for_a_moment_is_waited_for(sky, sky_run, tmp_path, monkeypatch):
    mock, calls = solve.mock_case_shear, []

    def flaky(*given):
        calls.append(1)
        with reading("https://127.0.0.1/sky.fits"):
            if len(calls) < 3:
                raise ConnectionRefusedError
        return mock(*given)

    monkeypatch.setattr(solve, "mock_case_shear", flaky)
    assert_same_tables(sky_run, run(sky, tmp_path, SMALL_SKY))
