"""Sets of mocks are stored records, which only the user deletes."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import massdist as md
from massdist.analyses.mocks import tasks
from massdist.cli import app
from massdist.store.dependencies import grid_checksums
from massdist.store.prune import prune_run
from massdist.survey.gridding import GridPatch
from massdist.views.export import export
from massdist.views.report import report_html
from tests.runs import galaxies, mocks, run, write

SETTINGS = {
    "peaks.bounds": False,
    "locations.methods": [],
    "patches.pixel_arcmin": 0.6,
    "peaks.smoothing_arcmin": 1.5,
    "statistics.filters": "crittenden:2",
    "statistics.measures": ["peaks", "pdf"],
    "statistics.edges": [-2, -1, 0, 1, 2, 3],
}
GALAXIES = galaxies(side=0.6, density=8, redshifts=True)


@pytest.fixture(scope="module")
def with_a_set(tmp_path_factory):
    found = run(GALAXIES, tmp_path_factory.mktemp("sets") / "run", SETTINGS)
    return mocks(found, count=20, name="a", parameters={"omega_m": 0.3})


@pytest.fixture
def folder(with_a_set, tmp_path):
    return Path(shutil.copytree(with_a_set.path, tmp_path / "run"))


def assert_same_mocks(first, second):
    for name in ("mock_statistics", "mock_summary"):
        assert len(first.table(name))
        pd.testing.assert_frame_equal(first.table(name), second.table(name))


def forbid_mocking(monkeypatch):
    monkeypatch.setattr(tasks, "lensing_of", lambda *given: pytest.fail("a mock was made again"))


def test_a_set_keeps_its_parameters_and_provenance(folder, tmp_path):
    np.save(tmp_path / "sim.npy", md.simulate_field((128, 128), 0.6))
    options = {"parameters": {"w": -1}, "pixel_arcmin": 0.6, "settings": {"mock.seed": 4}}
    found = mocks(folder, tmp_path / "sim.npy", 1, name="b", amplitude=2, **options)
    sets = found.table("mock_sets").set_index("set")
    assert sets.mocks.tolist() == [20, 1] and sets.seed.tolist() == [0, 4]
    np.testing.assert_array_equal(
        sets[["amplitude", "omega_m", "w"]], [[1, 0.3, np.nan], [2, np.nan, -1]]
    )
    assert not sets.stale.any() and sets.key.nunique() == 1 and "lognormal" in sets.sky["a"]
    assert "sim.npy: read as flat convergence, 128 × 128 pixels of 0.6′" in sets.sky["b"]
    assert list(json.loads((folder / "mock_sets.json").read_text())[1]["files"]) == [
        str(tmp_path / "sim.npy")
    ]
    stored = pd.read_parquet(folder / "tables/mock_sets.parquet")
    pd.testing.assert_frame_equal(stored, found.table("mock_sets"))


def test_a_set_that_grows_keeps_its_parameters_and_another_sky_is_warned_of(folder):
    here = {"name": "a", "settings": {"cluster.workers": 0}, "prefect": False}
    with pytest.warns(UserWarning, match="w is kept with the set but changes nothing") as caught:
        grown = md.mocks(folder, count=np.int64(21), parameters={"w": -1}, **here)
    assert len(caught) == 1
    assert grown.table("mock_sets")[["mocks", "omega_m", "w"]].to_numpy().tolist() == [
        [21, 0.3, -1]
    ]
    with pytest.warns(UserWarning, match="will replace the run's set `a`"):
        other = md.mocks(folder, count=2, amplitude=2, **here)
    assert "omega_m" not in other.table("mock_sets")


def test_no_parameter_can_misstate_the_amplitude(folder):
    with pytest.raises(md.InputError, match="--amplitude"):
        mocks(folder, count=2, parameters={"amplitude": 2})


def test_a_calibration_outlasts_new_keys_but_not_new_results(folder, monkeypatch):
    bounded = SETTINGS | {"peaks.bounds": True, "peaks.thresholds": [0.03]}
    run(GALAXIES, folder, bounded)
    md.calibrate(folder, mocks=2, settings={"cluster.workers": 0}, prefect=False)
    before = md.open_run(folder)
    stores, measured = before.stores(0), before.table("calibration")
    monkeypatch.setattr(GridPatch, "version", GridPatch.version + 1)
    again = run(GALAXIES, folder, bounded)
    assert len(measured) and again.stores(0) != stores
    pd.testing.assert_frame_equal(again.table("calibration"), measured)
    changed = run(GALAXIES.drop(index=100), folder, bounded)
    assert changed.table("calibration").empty and "no longer applies" in " ".join(changed.warnings)


@pytest.mark.parametrize(
    "change",
    [
        {"locations.features": 1},
        {"peaks.confidence": [0.9]},
        {"field.enabled": True, "field.samples": 20},
        {"statistics.rotations": 4},
        {"mock.seed": 3},
        {"prior.kind": "gaussian"},
        {"sphere.nside": 64},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_set_outlasts_what_it_does_not_depend_on(with_a_set, folder, change):
    again = run(GALAXIES, folder, SETTINGS | change)
    assert not again.table("mock_sets").stale.any() and "stale" not in " ".join(again.warnings)
    assert_same_mocks(with_a_set, again)
    pd.testing.assert_frame_equal(with_a_set.table("mock_tests"), again.table("mock_tests"))
    assert len(md.data_vector(again).mocks) == 20


STALE = {
    "filter": (GALAXIES, {"statistics.filters": "gaussian:2"}, r'\["crittenden:2"\], and the run'),
    "no filter": (GALAXIES, {"statistics.filters": []}, "statistics.filters"),
    "edges": (GALAXIES, {"statistics.edges": [0, 1, 2]}, "statistics.edges"),
    "measures": (GALAXIES, {"statistics.measures": "peaks"}, "statistics.measures"),
    "reduced": (GALAXIES, {"input.reduced_shear": True}, "input.reduced_shear = false"),
    "bins": (GALAXIES, {"redshift.column": "z", "redshift.edges": [0, 1, 6]}, "redshift bins"),
    "pixels": (GALAXIES, {"patches.pixel_arcmin": 0.7}, "patches or pixels"),
    "calibration": (GALAXIES, {"input.m": 0.01}, "mask or calibration"),
    "one galaxy": (GALAXIES.drop(index=100), {}, "the run's data"),
}


@pytest.mark.parametrize("change", STALE)
def test_a_change_marks_a_set_stale_until_it_is_undone(with_a_set, folder, change):
    table, settings, reason = STALE[change]
    changed = run(table, folder, SETTINGS | settings)
    row = changed.table("mock_sets").iloc[0]
    assert row.stale and pd.Series(row.reason).str.contains(reason).all()
    assert "`a` is stale" in changed.warnings[-1] and row.reason in changed.warnings[-1]
    assert changed.table("mock_tests")[["chi2", "p_value"]].isna().all(axis=None)
    assert_same_mocks(with_a_set, changed)
    with pytest.raises(md.InputError, match=r"is stale|has no statistics"):
        md.data_vector(changed)
    undone = run(GALAXIES, folder, SETTINGS)
    assert not undone.table("mock_sets").stale.any() and undone.warnings == with_a_set.warnings
    pd.testing.assert_frame_equal(with_a_set.table("mock_tests"), undone.table("mock_tests"))


def test_no_view_shows_a_stale_set_beside_the_data(with_a_set, folder, tmp_path):
    def legend(found):
        return [text.get_text() for text in md.plot_statistics(found).legends[0].get_texts()]

    changed = run(GALAXIES, folder, SETTINGS | {"input.m": 0.1})
    assert "Mocks: a" in legend(with_a_set) and "Mocks: a" not in legend(changed)
    assert "20 stale mocks" in report_html(changed) and "χ²" not in report_html(changed)
    assert md.data_vector(changed, mocks="").mocks is None
    said = []
    export(changed, tmp_path / "export", ["sacc", "csv", "fits"], said.append)
    assert "statistics_a.sacc is not written. That set is stale" in " ".join(said)
    assert pd.read_csv(tmp_path / "export/csv/mock_sets.csv").omega_m.tolist() == [0.3]
    assert "a (20, stale)" in CliRunner().invoke(app, ["status", str(folder)]).output
    assert not any("stale" in text for text in mocks(folder, count=2, name="a").warnings)


def test_the_legend_fits_a_figure_of_one_panel(folder):
    for name in ("sigma_8 = 0.75", "sigma_8 = 0.85"):
        found = mocks(folder, count=2, name=name)
    figure = md.plot_statistics(found)
    box, label = figure.legends[0].get_window_extent(), figure.axes[0].xaxis.get_tightbbox()
    assert 0 <= box.x0 < box.x1 <= figure.bbox.width and box.y1 <= label.y0


def test_prune_keeps_a_sets_work_until_the_user_deletes_it(with_a_set, folder, monkeypatch):
    mocks(folder, count=10, name="b", amplitude=0.5)
    run(GALAXIES, folder, SETTINGS | {"input.m": 0.1})
    assert prune_run(folder) > 0
    run(GALAXIES, folder, SETTINGS)
    forbid_mocking(monkeypatch)
    mocks(folder, count=20, name="a")

    refused = CliRunner().invoke(app, ["mocks", str(folder), "--delete", "c"]).exception
    assert "Choose one of a, b" in str(refused)
    assert not CliRunner().invoke(app, ["mocks", str(folder), "--delete", "b"]).exit_code
    assert md.open_run(folder).table("mock_sets")["set"].tolist() == ["a"]
    assert_same_mocks(with_a_set, md.open_run(folder))
    prune_run(folder)
    assert len(list(folder.glob("products/mocks/*"))) == 2
    emptied = md.delete_mocks(folder, "a")
    prune_run(folder)
    assert emptied.table("mock_tests").empty and not (folder / "products/mocks").exists()


def test_an_interrupted_set_replaces_nothing_and_survives_prune(with_a_set, folder, monkeypatch):
    made, lensing_of = [], tasks.lensing_of

    def interrupted(*given):
        made.append(1)
        if len(made) == 15:
            raise KeyboardInterrupt
        return lensing_of(*given)

    monkeypatch.setattr(tasks, "lensing_of", interrupted)
    with pytest.raises(KeyboardInterrupt):
        mocks(folder, count=20, name="a", amplitude=2)
    assert_same_mocks(with_a_set, md.open_run(folder))
    assert md.open_run(folder).table("mock_sets").amplitude.tolist() == [1]
    prune_run(folder)
    resumed = mocks(folder, count=20, name="a", amplitude=2)
    assert len(made) == 25 and resumed.table("mock_sets").amplitude.tolist() == [2]


@pytest.mark.parametrize("given", [False, True], ids=["simulator", "maps"])
def test_sets_with_one_seed_share_their_noise_and_placement(folder, tmp_path, given):
    np.save(path := tmp_path / "sim.npy", md.simulate_field((256, 256), 0.6))
    maps = {"maps": path, "pixel_arcmin": 0.6} if given else {}

    def drawn(name, **options):
        found = mocks(folder, count=40, name=name, **maps, **options)
        rows = found.table("mock_statistics", set=name, measure="pdf")
        values = rows.value.to_numpy().reshape(40, -1)
        return ((values - values.mean(axis=0)) / values.std(axis=0)).ravel()

    first = drawn("one")
    assert np.corrcoef(first, drawn("other", amplitude=1.02))[0, 1] > 0.95
    assert abs(np.corrcoef(first, drawn("third", settings={"mock.seed": 1}))[0, 1]) < 0.4


def test_a_moved_folder_finds_the_galaxies_that_it_holds(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path, target_is_directory=True)
    first = mocks(run(GALAXIES, tmp_path / "link/here", SETTINGS), count=10)
    before = first.table("mock_statistics")
    moved = md.open_run((tmp_path / "here").rename(tmp_path / "there"))
    assert Path(moved.settings["input"]["path"]).parent == tmp_path / "there"
    grown = mocks(moved, count=12).table("mock_statistics").query("mock < 10")
    pd.testing.assert_frame_equal(grown.reset_index(drop=True), before)
    assert not run(moved.settings, moved.path).table("mock_sets").stale.any()


def test_a_copy_of_the_results_alone_still_reads_the_input_where_it_was(tmp_path):
    (tmp_path / "here").mkdir()
    path = write(tmp_path / "here/g.parquet", GALAXIES)
    run(path, tmp_path / "here", SETTINGS)
    shutil.copytree(tmp_path / "here", tmp_path / "there", ignore=shutil.ignore_patterns("g.*"))
    assert len(mocks(tmp_path / "there", count=2).table("mock_sets")) == 1


def test_the_last_digits_of_the_data_do_not_make_a_set_stale():
    rng = np.random.default_rng(0)
    maps = {"truth": rng.normal(size=(256, 256)), "observed": np.ones((256, 256), bool)}
    rounded, changed = (maps | {"truth": maps["truth"] * (1 + error)} for error in (1e-14, 1e-5))
    assert grid_checksums(rounded) == grid_checksums(maps) != grid_checksums(changed)


def test_damaged_records_are_never_taken_for_no_sets(folder):
    (folder / "mock_sets.json").write_text("[{")
    for action in (prune_run, lambda path: md.data_vector(md.open_run(path))):
        with pytest.raises(md.RunError, match=r"mock_sets\.json is damaged"):
            action(folder)
    assert len(list(folder.glob("products/mocks/*"))) == 2


def test_tables_that_cannot_be_written_stop_the_run_and_lose_no_work(tmp_path):
    run(GALAXIES, tmp_path, SETTINGS)
    shutil.rmtree(tmp_path / "tables")
    (tmp_path / "tables").touch()
    with pytest.raises(md.RunError, match="cannot write tables/"):
        run(GALAXIES, tmp_path, SETTINGS)
    (tmp_path / "tables").unlink()
    assert not run(GALAXIES, tmp_path, SETTINGS).record["computed"]
