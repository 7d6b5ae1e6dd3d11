"""Programs written against a release keep working, and the folders that it wrote still open."""

import json
import zipfile
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

import massdist as md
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
