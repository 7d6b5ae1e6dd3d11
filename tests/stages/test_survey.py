"""The paper's analysis over the sky."""

import shutil

import healpy as hp
import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import maximum_filter

import massdist as md
from massdist.analyses.maps import tasks as solve
from massdist.forward.simulator.fields import Halo, simulate_field, simulate_sky
from massdist.likelihood.covariance import jackknife_covariance
from massdist.store.known_tables import known_tables
from tests.runs import SMALL_SKY, arcmin_between, assert_same_tables, run, write_sky

KEYS = ["case", "threshold", "method", "confidence"]


def test_survey_rows_are_the_sums_of_the_patch_rows(sky_run):
    survey = sky_run.table("survey_peak_counts").set_index(KEYS)
    columns = ["lower", "count", "upper", "true_count"]
    summed = sky_run.table("peak_counts").groupby(KEYS)[columns].sum()
    np.testing.assert_allclose(survey[columns], summed.loc[survey.index], rtol=1e-12)
    assert len(survey) == 2 * 3 * 3
    assert (survey["patches"] == 12).all() and not survey["partial"].any()
    np.testing.assert_allclose(survey["area_deg2"], 41253, rtol=0.01)
    assert (survey["lower"] <= survey["count"]).all() and (survey["count"] <= survey["upper"]).all()


def test_rows_are_sorted_by_their_keys(sky_run):
    for name in ("peak_counts", "survey_peak_counts", "locations", "patches"):
        table = sky_run.table(name)
        assert table.equals(
            table.sort_values([key.name for key in known_tables()[name].keys], ignore_index=True)
        )


def test_counts_match_a_plain_count_of_the_stored_maps(sky_run):
    maps = sky_run.maps(5, "30dB")
    rows = sky_run.table("peak_counts", patch=5, case="30dB", method="hpd", confidence=0.99)
    ring = np.ones((3, 3), bool)
    ring[1, 1] = False
    for name, column in (("kappa", "count"), ("truth", "true_count")):
        field = maps[name].values
        peaks = field > maximum_filter(field, footprint=ring, mode="constant", cval=np.inf)
        heights = field[peaks & maps["owned"].values]
        assert [(heights > k).sum() for k in rows["kappa_threshold"]] == rows[column].tolist()
    np.testing.assert_allclose(
        rows["kappa_threshold"], rows["threshold"] * maps["kappa"].std().item()
    )


def test_maps_lie_where_healpy_puts_them(sky, sky_run):
    kappa = hp.read_map(sky, nest=True)
    for patch in (0, 4, 11):
        maps = sky_run.maps(patch, "30dB")
        where = {
            "theta": maps["ra"].values,
            "phi": maps["dec"].values,
            "nest": True,
            "lonlat": True,
        }
        expected = hp.get_interp_val(kappa, **where)
        assert np.corrcoef(expected.ravel(), maps["kappa"].values.ravel())[0, 1] > 0.98
        assert np.array_equal(hp.ang2pix(1, **where) == patch, maps["owned"])


def test_plain_xarray_opens_the_stores(sky_run):
    groups = [xr.open_zarr(store, consolidated=False) for store in sky_run.stores(3, "20dB")]
    stored = xr.merge(groups, compat="override").drop_vars(["solution", "sampled"])
    xr.testing.assert_equal(stored, sky_run.maps(3, "20dB"))


@pytest.mark.parametrize(
    "cluster",
    [
        {"cluster.workers": 1},
        {"cluster.workers": 2, "cluster.threshold_batch": 2, "cluster.pointing_batch": 3},
    ],
)
def test_tables_do_not_depend_on_workers_or_batches(sky, sky_run, tmp_path, cluster):
    assert sky_run.table("locations")["physical"].any()
    assert_same_tables(sky_run, run(sky, tmp_path, SMALL_SKY | cluster))


def test_each_map_is_solved_once_and_never_for_new_thresholds(sky, tmp_path, monkeypatch):
    solves = []
    monkeypatch.setattr(
        solve, "reconstruct", lambda *a, **k: solves.append(1) or md.reconstruct(*a, **k)
    )
    first = run(sky, tmp_path, SMALL_SKY | {"cluster.threshold_batch": 1})
    assert len(solves) == first.record["computed"]["fit"] == 12 * 2
    second = run(sky, tmp_path, SMALL_SKY | {"peaks.thresholds": [1.5, 2.5]})
    assert second.record["computed"] == {"bounds": 24}
    assert run(sky, tmp_path, SMALL_SKY | {"peaks.thresholds": [1.5, 2.5]}).record["computed"] == {}
    assert len(solves) == 24


def test_a_copied_run_is_reused_and_a_new_case_leaves_the_others_alone(sky, sky_run, tmp_path):
    shutil.copytree(sky_run.path, tmp_path / "copy")
    wider = run(sky, tmp_path / "copy", SMALL_SKY | {"mock.snr_db": [15, 20, 30]})
    assert wider.record["computed"]["fit"] == 12
    assert wider.table("peak_counts", case="20dB").equals(sky_run.table("peak_counts", case="20dB"))


def test_ring_order_gives_the_same_tables(sky_run, tmp_path):
    ring = write_sky(tmp_path / "ring.fits", nest=False)
    assert_same_tables(sky_run, run(ring, tmp_path / "out", SMALL_SKY))


@pytest.mark.parametrize("seed", range(3))
def test_halos_on_poles_ra_zero_and_boundaries_appear_once(tmp_path, seed):
    edge = hp.vec2ang(hp.boundaries(1, 5, step=4, nest=True).T, lonlat=True)
    spots = [(0, 90), (0, -90), (0, 10), (0, 60), *[(edge[0][n], edge[1][n]) for n in (2, 4, 9)]]
    kappa = simulate_sky(64, [Halo(ra, dec, 0.3, 120) for ra, dec in spots], seed=seed)
    settings = {"patches.nside": 1, "patches.pixels": 96, "mock.snr_db": 10, "mock.seed": seed}
    settings |= {"peaks.thresholds": 3, "locations.pointings": 4}
    found = run(write_sky(tmp_path / "sky.fits", kappa), tmp_path / "out", settings)
    for table in (found.table("peaks"), found.table("locations", confidence=0.99)):
        assert [(arcmin_between(table, *spot) < 150).sum() for spot in spots] == [1] * len(spots)


def test_a_partial_sky_and_the_inscribed_layout(sky, tmp_path):
    kappa = hp.read_map(sky, nest=True)
    kappa[2 * 1024 + 512 :] = hp.UNSEEN
    path = write_sky(tmp_path / "part.fits", kappa, partial=True)
    settings = SMALL_SKY | {"mock.snr_db": 30, "locations.features": 0}
    cover = run(path, tmp_path / "cover", settings).table("patches")
    assert cover["patch"].tolist() == [0, 1, 2]
    np.testing.assert_allclose(cover["area_deg2"], np.array([1, 1, 0.5]) * 41253 / 12, rtol=0.03)
    inscribed = run(path, tmp_path / "in", settings | {"patches.layout": "inscribed"})
    assert inscribed.maps(1)["owned"].all()
    assert 0.4 < inscribed.table("patches")["area_deg2"][1] / cover["area_deg2"][1] < 1


def test_a_flat_map_of_any_shape_is_one_patch_with_no_sky(tmp_path):
    np.save(tmp_path / "kappa.npy", simulate_field((65, 47), 0.5, seed=3))
    found = run(
        tmp_path / "kappa.npy", tmp_path / "out", {"locations.features": [[30, 20], [99, 9]]}
    )
    assert found.maps()["kappa"].shape == (65, 47) and "ra" not in found.maps()
    assert found.table("peaks")["ra"].isna().all()
    assert found.table("survey_peak_counts")[["area_deg2", "jackknife_error"]].isna().all(axis=None)
    assert set(found.table("locations")["feature"]) == {0}
    assert "lie in no map's footprint: 1." in found.warnings[0]


def test_listed_positions_go_to_the_patches_that_own_them(sky, sky_run, tmp_path):
    peaks = sky_run.table("peaks", case="30dB").nlargest(3, "snr")
    settings = SMALL_SKY | {
        "mock.snr_db": 30,
        "locations.features": peaks[["ra", "dec"]].values.tolist(),
    }
    located = (
        run(sky, tmp_path, settings).table("locations", confidence=0.99).sort_values("feature")
    )
    assert located["patch"].tolist() == peaks["patch"].tolist()
    np.testing.assert_allclose(located[["row", "col"]], peaks[["row", "col"]], atol=1.5)


def test_contours_are_those_of_the_array_api(tmp_path):
    np.save(tmp_path / "kappa.npy", simulate_field((64, 64), 0.3, seed=5))
    settings = {"mock.snr_db": 20, "locations.radius": 6, "cluster.pointing_batch": 5}
    found = run(tmp_path / "kappa.npy", tmp_path / "out", settings)
    maps, row = found.maps(), found.table("locations", feature=0, confidence=0.99).iloc[0]
    fit = md.reconstruct(
        md.Shear((maps["gamma1"] + 1j * maps["gamma2"]).values, maps["sigma"].values)
    )
    expected = md.locate(fit, (row["row"], row["col"]), radius=6)
    assert row["physical"] and expected.physical
    np.testing.assert_array_equal(np.c_[row["contour_row"], row["contour_col"]], expected.contour)
    counts = found.table("peak_counts", method="hpd", confidence=0.68)
    bounds = md.peak_bounds(fit, counts["kappa_threshold"], 0.68)
    np.testing.assert_array_equal(counts[["lower", "upper"]].T, [bounds.lower, bounds.upper])


def test_the_jackknife_matches_its_definition_and_poisson_scatter():
    rng = np.random.default_rng(0)
    counts = rng.poisson([50, 20], (9, 2))
    deleted = (counts.sum(axis=0) - counts) * 9 / 8
    expected = 8 * np.cov(deleted.T, bias=True)
    np.testing.assert_allclose(jackknife_covariance(counts, np.ones(9)), expected)
    areas = rng.uniform(0.05, 1, 4000)
    uneven = jackknife_covariance(rng.poisson(100 * areas)[:, None], areas)
    assert uneven.item() == pytest.approx(100 * areas.sum(), rel=0.07)


def test_the_covariance_table_holds_the_squared_errors(sky_run):
    covariance = sky_run.table("count_covariance", case="20dB", statistic="hpd")
    survey = sky_run.table("survey_peak_counts", case="20dB", method="hpd", confidence=0.99)
    diagonal = covariance.query("threshold == other_threshold")["covariance"]
    np.testing.assert_allclose(diagonal, survey["jackknife_error"] ** 2)


def test_the_takahashi_sky_is_covered_and_bounded(public_data, tmp_path):
    settings = {"patches.nside": 2, "patches.pixels": 128, "mock.snr_db": 25}
    settings |= {"peaks.thresholds": [2, 3, 4, 6], "locations.features": 0}
    found = run(public_data / "takahashi_full_sky.fits", tmp_path, settings)
    counts = found.table("survey_peak_counts", method="hpd", confidence=0.99)
    np.testing.assert_allclose(counts["area_deg2"], 41253, rtol=0.01)
    assert counts["true_count"].between(counts["lower"], counts["upper"]).all()


def test_stages_can_be_taken_one_at_a_time(sky, sky_run, tmp_path):
    with md.open_survey(sky, tmp_path, settings=SMALL_SKY | {"cluster.workers": 0}) as stages:
        laid_out = stages.lay_out()  # which reads first
        assert stages.analyse().maps(3, "20dB").equals(sky_run.maps(3, "20dB"))
        assert set(laid_out.table("patches")["status"]) == {"pending"}
        assert_same_tables(stages.tabulate(), sky_run)
