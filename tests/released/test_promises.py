"""Programs written against a release keep working, and the folders that it wrote still open."""

import json
import zipfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import massdist as md
from massdist.store import upgrade
from massdist.store.cases import OBSERVED, Case, case_of_bins
from massdist.store.prune import prune_run
from massdist.store.run import case_records
from massdist.views.export import export
from massdist.views.report import report_html
from tests import runs
from tests.released.surface import surface

HERE = Path(__file__).parent


@pytest.mark.parametrize("release", sorted(HERE.glob("*.json")), ids=lambda path: path.stem)
def test_the_public_surface_only_grows(release):
    then, now = json.loads(release.read_text()), surface()
    assert set(then["facts"]) - set(now["facts"]) == set()
    for name, columns in then["columns"].items():
        assert now["columns"][name][: len(columns)] == columns
    for name, old in then["calls"].items():
        new, positional = now["calls"][name], [p for p in old if not p.startswith("*")]
        assert new[: len(positional)] == positional and set(old) <= set(new), name
        assert all("=" in added for added in set(new) - set(old)), name


@pytest.fixture
def stored(tmp_path):
    """A run as 498f626 wrote it, beside its input. It must never be made again."""
    zipfile.ZipFile(HERE / "run_498f626.zip").extractall(tmp_path)
    return {path.stem: pq.read_table(path).to_pandas() for path in tmp_path.glob("out/tables/*")}


def test_a_released_folder_opens_whole(stored, tmp_path):
    run = md.open_run(tmp_path / "out")
    assert len(stored) == 9 and all(len(stored[name]) for name in ("locations", "calibration"))
    for name, table in stored.items():
        pd.testing.assert_frame_equal(run.table(name)[table.columns], table)
    assert {"kappa", "snr", "truth", "posterior_std"} <= set(run.maps())


def test_a_released_folder_is_run_again(stored, tmp_path):
    """Bootstrap regions and the nulls have been corrected since, and a calibration goes stale."""
    settings = md.open_run(tmp_path / "out").settings
    settings["input"]["path"] = tmp_path / "kappa.npy"
    again = runs.run(settings, tmp_path / "out")
    for name in ("peak_counts", "survey_peak_counts", "peaks", "patches"):
        table = stored[name].drop(columns="seconds", errors="ignore")
        pd.testing.assert_frame_equal(again.table(name)[table.columns], table)
    old, new = stored["locations"].query("method == 'hpd'"), again.table("locations", method="hpd")
    pd.testing.assert_frame_equal(
        new[old.columns].drop(columns="blended"), old.drop(columns="blended").reset_index(drop=True)
    )


def test_every_view_of_a_released_folder_opens(stored, tmp_path):
    run = md.open_run(tmp_path / "out")
    assert run.table("summary").empty and run.table("peaks").name.isna().all()
    assert "Peak counts" in report_html(run) and export(run, tmp_path / "export", [])


def test_the_first_releases_cases_become_records(stored, tmp_path):
    (case,) = case_records(md.open_run(tmp_path / "out")).values()
    assert case == Case(case.name, snr_db=float(case.name.removesuffix("dB")))


@pytest.fixture
def with_sets(tmp_path):
    """A run of 62e01ef, with bins, the field posterior, the sphere and two sets of mocks.

    It holds its own galaxies, and has been moved. It must never be made again.
    """
    zipfile.ZipFile(HERE / "run_62e01ef.zip").extractall(tmp_path)
    return {path.stem: pq.read_table(path).to_pandas() for path in tmp_path.glob("out/tables/*")}


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_opens_whole(folder, stored):
    run = md.open_run(folder)
    for name, table in stored.items():
        pd.testing.assert_frame_equal(run.table(name)[table.columns], table)
    bins = [case_of_bins(0), case_of_bins(1), case_of_bins(0, 1)]
    assert list(case_records(run).values()) == [OBSERVED, *bins]
    assert {"kappa", "snr", "field_mean", "snr_crittenden_2"} <= set(run.maps(0, "z1"))
    assert len(run.stores(0, "z1")) == 5 and np.ptp(run.sky_map("kappa_ks", "z2")) > 0
    sets = run.table("mock_sets")
    assert sets[["set", "mocks", "stale"]].to_numpy().tolist() == [
        ["fiducial", 20, False],
        ["weak", 12, False],
    ]
    assert len(md.data_vector(run, mocks="weak").mocks) == 12
    listed = json.loads((folder / "run.json").read_text())["jobs"][1]["maps"]  # as the manual has
    assert [str(folder / f"products/{key}.zarr") for key in listed] == run.stores(0, "z1")


def test_a_folder_with_sets_opens_and_exports_untouched(with_sets, tmp_path):
    before = files_in(tmp_path / "out")
    assert_opens_whole(tmp_path / "out", with_sets)
    run = md.open_run(tmp_path / "out")
    written = {path.name for path in map(Path, export(run, tmp_path / "export", []))}
    assert {"mock_sets.csv", "mock_statistics.fits", "statistics_weak.sacc"} <= written
    assert "against 12 mocks" in report_html(run)
    assert files_in(tmp_path / "out") == before


def test_an_upgrade_changes_only_the_records_and_can_be_interrupted(
    with_sets, tmp_path, monkeypatch
):
    folder, before = tmp_path / "out", files_in(tmp_path / "out")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(upgrade.Folder, "mark_format", mock.Mock(side_effect=KeyboardInterrupt))
        prune_run(folder)
    assert_opens_whole(folder, with_sets)
    assert prune_run(folder) == 0
    assert_opens_whole(folder, with_sets)
    assert json.loads((folder / "massdist.json").read_text()) == {"format_version": 2}
    after = files_in(folder)
    assert {path.name for path in before if after[path] != before[path]} == {
        "massdist.json",
        "run.json",
    }


def test_a_folder_runs_again_with_its_sets_kept(with_sets, tmp_path, monkeypatch):
    folder = tmp_path / "out"
    # The release had only the lognormal sky, which serves without CCL.
    monkeypatch.setattr("massdist.physics.matter.find_spec", lambda name: None)
    added = runs.mocks(folder, count=20, name="new").table("mock_statistics", set="new")
    old = with_sets["mock_statistics"].query("set == 'fiducial'")
    np.testing.assert_allclose(added.value, old.value, rtol=1e-3)

    settings = md.open_run(folder).settings
    again = runs.run(settings, folder, {"field.enabled": True, "sphere.nside": 64})
    assert again.table("mock_sets").stale.tolist() == [False] * 3
    kept = again.table("mock_statistics").query("set != 'new'").reset_index(drop=True)
    pd.testing.assert_frame_equal(kept, with_sets["mock_statistics"])
    assert len(again.table("field_counts")) and again.table("mock_tests").chi2.notna().any()
    changed = runs.run(settings, folder, {"input.m": 0.1})
    assert changed.table("mock_sets").reason.str.contains("calibration").tolist() == [True] * 3


def test_a_released_set_that_ignored_the_reduced_shear_is_stale(with_sets, tmp_path):
    path = tmp_path / "out/run.json"
    path.write_text(path.read_text().replace('"reduced_shear": false', '"reduced_shear": true'))
    for _ in ("as it was stored", "upgraded"):
        reasons = md.open_run(tmp_path / "out").table("mock_sets").reason
        assert reasons.str.contains("made with input.reduced_shear = false").tolist() == [True] * 2
        prune_run(tmp_path / "out")
