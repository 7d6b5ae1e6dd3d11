"""Posterior samples and calibration, through the pipeline."""

import numpy as np
import pytest

import massdist as md
from massdist.analyses.calibration.coverage import holds, judged
from massdist.forward.simulator.fields import simulate_field
from massdist.store.folder import Folder
from massdist.store.manifest import read_manifest
from massdist.store.products import Products
from tests.runs import SMALL_SKY, galaxies, run, write

HERE = {"cluster.workers": 0}


@pytest.fixture
def field(tmp_path):
    np.save(tmp_path / "kappa.npy", simulate_field((48, 48), 0.3, seed=4))
    return tmp_path / "kappa.npy"


def test_survey_limits_come_from_summed_samples(sky, tmp_path):
    settings = {"mock.snr_db": 12, "posterior.samples": 41, "posterior.chains": 3}
    found = run(sky, tmp_path, SMALL_SKY | settings | {"locations.features": 0})
    folder = Folder.at(tmp_path)
    keys = [k for k in read_manifest(folder, finished=True).products if k.startswith("chain/")]
    assert len(keys) == 12 * 3
    mean = sum(np.sum(Products(folder).facts(key)["counts"], axis=0) for key in keys) / 41
    survey = found.table("survey_peak_counts", method="posterior", confidence=0.99)
    own = found.table("peak_counts", method="posterior", confidence=0.99).groupby("threshold")
    summed_width = (own["upper"].sum() - own["lower"].sum()).to_numpy()
    assert 0 < (survey["upper"] - survey["lower"])[0] < 0.7 * summed_width[0]
    np.testing.assert_allclose(survey["count"], mean, atol=1.5)
    assert (survey["label"] == "uncalibrated").all() and (survey["smoothing_arcmin"] > 0).all()
    assert "Set posterior.samples=200" in found.warnings[0]


def test_moments_match_samples_drawn_by_hand(field, tmp_path):
    found = run(field, tmp_path / "out", {"posterior.samples": 400, "locations.features": 0})
    maps = found.maps()
    shear = md.Shear((maps["gamma1"] + 1j * maps["gamma2"]).values, maps["sigma"].values)
    samples = np.array([s - s.mean() for s in md.sample_posterior(md.reconstruct(shear), 400)])
    spread = samples.std(axis=0).mean()
    np.testing.assert_allclose(maps["posterior_mean"], samples.mean(axis=0), atol=0.4 * spread)
    assert maps["posterior_std"].mean().item() == pytest.approx(spread, rel=0.01)
    assert found.table("patches")["effective_samples"][0] == 400


def test_the_sampled_level_narrows_the_bounds_and_is_labelled(field, tmp_path):
    settings = {"posterior.samples": 20, "peaks.thresholds": [0.5, 1]}
    wide = run(field, tmp_path / "out", settings).table("peak_counts", method="hpd")
    narrow = run(field, tmp_path / "out", settings | {"posterior.level": "sampled"})
    tight = narrow.table("peak_counts", method="hpd")
    assert (tight["upper"] - tight["lower"]).sum() < (wide["upper"] - wide["lower"]).sum()
    assert set(tight["label"]) == {"uncalibrated"} and "fit" not in narrow.record["computed"]


def test_a_short_masked_chain_draws_a_warning(tmp_path):
    settings = {"posterior": {"samples": 200, "chains": 1, "thin": 1, "burn_in": 0}}
    settings |= {"peaks.unit": "noise", "peaks.thresholds": 1, "locations.features": 0}
    found = run(
        write(tmp_path / "g.parquet", galaxies(shape_noise=0.01)), tmp_path / "out", settings
    )
    assert found.settings["prior"]["kind"] == "multiscale"
    assert "have not mixed" in found.warnings[-1]


def test_a_given_spectrum_makes_the_wiener_filter(field, tmp_path):
    pixel, sigma = np.radians(0.3 / 60), 0.26 / np.sqrt(300 * 0.09)
    (tmp_path / "cl.txt").write_text(
        f"# ell, C\n0,0\n1,{(sigma * pixel) ** 2}\n1e6,{(sigma * pixel) ** 2}"
    )
    settings = {"prior.kind": "gaussian", "prior.power_spectrum": tmp_path / "cl.txt"}
    settings |= {"mock.galaxies_per_arcmin2": 300, "input.pixel_arcmin": 0.3, "peaks.thresholds": 3}
    maps = run(field, tmp_path / "out", settings).maps()
    np.testing.assert_allclose(maps["kappa"], maps["kappa_ks"] / 2, atol=1e-4)  # signal = noise


def test_calibration_uses_the_runs_noise_and_is_dropped_when_stale(tmp_path):
    path, settings = write(tmp_path / "g.parquet", galaxies(density=200)), {"peaks.thresholds": 2}
    found = run(path, tmp_path / "out", settings)
    table = md.calibrate(found, mocks=12, settings=HERE, prefect=False).table("calibration")
    rows = table.set_index(["statistic", "method", "confidence"])
    assert rows.loc[("location", "hpd", 0.99), "verdict"] == "vacuous"
    wide, narrow = (rows.loc["location", "bootstrap", level] for level in (0.99, 0.68))
    assert wide["trials"] >= 10 and wide["coverage"] > 0.85 and wide["width"] > narrow["width"]
    assert 0.4 < narrow["coverage"] < 0.95
    assert run(path, tmp_path / "out", settings).table("calibration").equals(table)
    assert run(path, tmp_path / "out", {"peaks.thresholds": 3}).table("calibration").empty


def test_calibration_takes_a_stack_of_the_users_maps(field, tmp_path):
    np.save(tmp_path / "stack.npy", [simulate_field((40, 40), 0.3, seed=n) for n in range(3)])
    found = run(field, tmp_path / "out", {"peaks.thresholds": [1, 2], "locations.features": 1})
    table = md.calibrate(found, mocks=4, maps=tmp_path / "stack.npy", settings=HERE, prefect=False)
    counts = table.table("calibration", statistic="count")
    assert set(counts["verdict"]) == {"inconclusive"} and (counts["bias"].abs() < 0.3).all()
    with pytest.raises(md.InputError, match=r"run's own prior.kind"):
        md.calibrate(found, settings={"prior.kind": "gaussian"})


def test_verdicts_and_regions():
    expected = {0.5: "overconfident", 0.7: "calibrated", 0.9: "conservative"}
    assert {c: judged("bootstrap", 0.68, c, 100, 0)["verdict"] for c in expected} == expected
    assert judged("bootstrap", 0.68, 0.7, 20, 0)["verdict"] == "inconclusive"
    square = np.array([(0, 0), (0, 2), (2, 2), (2, 0.0)])
    assert holds(square, (1, 1.9), 0) and not holds(square, (1, 2.1), 0)
    assert holds(square[:1], (0.4, 0.4), 0.6) and not holds(square[:2], (0.7, 1), 0.6)
