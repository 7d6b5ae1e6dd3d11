"""A survey that grows, shrinks and is corrected, one file at a time."""

import gc
import os

import numpy as np
import pytest

from massdist.store.prune import prune_run
from tests.runs import assert_same_tables, galaxies, run, write

SETTINGS = {
    "patches.nside": 64,
    "patches.pixel_arcmin": 2.5,
    "peaks.smoothing_arcmin": 4.0,
    "peaks.thresholds": 3,
    "peaks.snr_floor": 1,
    "locations.features": 0,
}


def field(folder, number, seed=0):
    table = galaxies(ra=150 + 5 * number, side=0.6, density=3, seed=seed + number)
    return write(folder / f"field{number}.parquet", table)


@pytest.fixture
def update(tmp_path):
    """Runs into one folder, checks it against a fresh one, and says what was computed."""
    fresh = iter(range(99))

    def update():
        updated = run(tmp_path / "field*.parquet", tmp_path / "out", SETTINGS)
        assert_same_tables(
            updated, run(tmp_path / "field*.parquet", tmp_path / str(next(fresh)), SETTINGS)
        )
        return updated, updated.record["computed"]

    return update


def patches_near(found, number):
    patches = found.table("patches", status="done")
    return ((patches["ra"] - 150 - 5 * number).abs() < 2).sum()


def test_only_what_a_file_touches_is_done_again(tmp_path, update):
    field(tmp_path, 0), field(tmp_path, 1)
    assert update()[1]["read"] == 2

    added = field(tmp_path, 2)
    found, computed = update()
    assert computed["read"] == 1 and 0 < computed["fit"] == patches_near(found, 2)

    before = added.stat()
    field(tmp_path, 2, seed=9)
    os.utime(added, ns=(before.st_atime_ns, before.st_mtime_ns))  # as `cp -p` would leave it
    found, computed = update()
    assert computed["read"] == 1 and computed["fit"] == patches_near(found, 2)

    added.touch()
    assert update()[1] == {"read": 1}

    added.unlink()
    found, computed = update()
    assert computed == {} and patches_near(found, 2) == 0


def test_pruning_keeps_the_last_run_and_every_foreign_file(tmp_path, update):
    field(tmp_path, 0)
    update()
    old = next((tmp_path / "out/products/fit").glob("*.zarr"))
    foreign = [
        old / "notes.txt",
        tmp_path / "out/products/mine.json",
        tmp_path / "out/tables/my.csv",
    ]
    for path in foreign:
        path.write_text("mine")
    field(tmp_path, 0, seed=5)
    update()
    assert prune_run(tmp_path / "out") > 0 == prune_run(tmp_path / "out")
    assert [path.read_text() for path in foreign] == ["mine"] * 3
    assert list(old.iterdir()) == [old / "notes.txt"]
    assert update()[1] == {}


def test_no_rows_or_maps_wait_for_the_garbage_collector(tmp_path):
    """It runs so seldom that memory would grow with the survey."""
    field(tmp_path, 0), field(tmp_path, 1)
    run(tmp_path / "field*.parquet", tmp_path / "imports", SETTINGS)
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        run(tmp_path / "field*.parquet", tmp_path / "out", SETTINGS | {"locations.features": 1})
        gc.collect()
        held = gc.get_referents(*gc.garbage)
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert not [each.shape for each in held if isinstance(each, np.ndarray) and each.size > 500]
