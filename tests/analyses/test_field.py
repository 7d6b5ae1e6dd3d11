"""The field posterior, through a run."""

import itertools
import re
import traceback

import healpy as hp
import numpy as np
import pytest

import massdist as md
from massdist.analyses.field import analysis as field
from massdist.inference import fourier
from massdist.inference.posterior import field_chain, field_counts
from massdist.store.prune import prune_run
from tests.runs import QUICK, arcmin_between, assert_same_tables, galaxies, run, write

MOCK = {"input.pixel_arcmin": 0.4, "mock.galaxies_per_arcmin2": 60, "peaks.smoothing_arcmin": 1}
ON = MOCK | {"field.enabled": "auto", "peaks.thresholds": 2, "locations.features": 2}


@pytest.fixture
def kappa(tmp_path):
    np.save(tmp_path / "kappa.npy", md.simulate_field((75, 90), 0.4, seed=4))
    return tmp_path / "kappa.npy"


def test_tables_and_maps_are_those_of_the_kept_samples(kappa, tmp_path):
    found = run(kappa, tmp_path / "out", ON | {"field.keep_samples": True})
    prune_run(found.path)
    maps, counts = found.maps(), found.table("field_counts", confidence=0.99)
    assert counts.threshold.tolist() == found.settings["field"]["thresholds"]
    assert counts.true_count.between(counts.lower, counts.upper).all() and counts.lower[0] > 0
    truth = md.count_peaks(fourier.smooth(maps.truth.values, 2.5), counts.threshold)
    assert counts.true_count.tolist() == truth.tolist()
    np.testing.assert_allclose(maps.field_samples.mean("sample"), maps.field_mean, atol=1e-6)
    np.testing.assert_allclose(maps.field_samples.std("sample", ddof=1), maps.field_std, atol=1e-6)
    assert (maps.field_mean - maps.truth).std() < (maps.kappa_ks_smooth - maps.truth).std()
    survey = found.table("survey_field_counts", confidence=0.99)
    assert survey[["lower", "count", "upper"]].equals(counts[["lower", "count", "upper"]])
    top = found.table("locations", method="field", feature=0, confidence=0.68).iloc[0]
    assert top.probability > 0.95 and top.label == "calibrated"
    assert np.hypot(top.contour_row.mean() - top.row, top.contour_col.mean() - top.col) < 1.5


def test_new_confidences_thresholds_and_features_need_no_chain(kappa, tmp_path):
    first = run(kappa, tmp_path / "out", ON)
    assert_same_tables(first, run(kappa, tmp_path / "dask", ON | {"cluster.workers": 2}))
    changes = {"peaks.confidence": 0.9, "field.thresholds": 0.02, "locations.features": 3}
    second = run(kappa, tmp_path / "out", ON | changes)
    assert first.record["computed"]["field"] >= 2 and "field" not in second.record["computed"]
    assert "field_samples" not in second.maps()
    changes = {"peaks.snr_floor": 1, "locations.features": [[20.5, 31], [60, 70]]}
    third = run(kappa, tmp_path / "out", ON | changes)
    assert "field" not in third.record["computed"]
    assert third.table("locations", method="field").offset_p.notna().sum() == 4


def test_auto_leaves_out_clean_mocks_and_what_would_take_long(kappa, tmp_path, monkeypatch):
    clean = run(kappa, tmp_path / "clean", {"field.enabled": "auto"})
    assert clean.table("field_counts").empty and "field" not in " ".join(clean.record["notes"])
    monkeypatch.setattr(field, "AUTOMATIC_SECONDS", 0.1)
    large = run(kappa, tmp_path / "large", ON)
    assert large.table("field_counts").empty and large.settings["field"]["enabled"] is False
    said = large.record["notes"][-1]
    assert "core-seconds, so it is off. Turn it on with" in said


def test_the_printed_cost_follows_the_data_and_not_the_patches_that_they_touch(tmp_path):
    def printed(name, table):
        settings = QUICK | {"field.enabled": True, "patches.nside": 16, "peaks.smoothing_arcmin": 1}
        with md.open_survey(table, tmp_path / name, settings=settings) as survey:
            notes = " ".join(survey.lay_out().record["notes"])
        patches, seconds = re.search(r"(\d+) patch.* about (\S+) core-seconds", notes).groups()
        return int(patches), float(seconds)

    table = galaxies(side=6, density=0.5)
    patch = hp.ang2pix(16, table.ra, table.dec, nest=True, lonlat=True)
    inside = patch == np.bincount(patch).argmax()
    near = arcmin_between(table, *table[inside][["ra", "dec"]].mean()) < 120
    alone, spilt = printed("alone", table[inside]), printed("spilt", table[inside | near])
    assert alone[0] == 1 and spilt[0] >= 3 and alone[1] < spilt[1] < 2 * alone[1]


def test_unmixed_chains_go_on_and_are_labelled_and_warned_of(kappa, tmp_path, monkeypatch):
    monkeypatch.setattr(field_chain, "LENGTHS", (0.01, 0.02))
    found = run(kappa, tmp_path / "out", ON | {"field.samples": 40})
    assert found.record["computed"]["field"] == 8 and "has not mixed" in found.warnings[-1]
    assert "unmixed" in set(found.table("field_counts").label)
    assert set(found.table("locations", method="field").label) == {"unmixed"}


@pytest.mark.parametrize("failures", [1, 1000])
def test_a_chain_that_goes_wrong_costs_no_map(kappa, tmp_path, monkeypatch, failures):
    """Once, it begins again. Every time, it does without what failed, and is judged as usual."""
    sound = run(kappa, tmp_path / "sound", ON).table("field_counts", confidence=0.99)
    evaluated, calls = field_chain._evaluated, itertools.count()

    def overflowing(energy, free, scaled):
        state = evaluated(energy, free, scaled)
        in_curvature = any(frame.name == "_curvature" for frame in traceback.extract_stack(limit=3))
        if in_curvature and next(calls) < failures:
            state.gradient[:] = np.nan
        return state

    monkeypatch.setattr(field_chain, "_evaluated", overflowing)
    found = run(kappa, tmp_path / "out", ON)
    counts = found.table("field_counts", confidence=0.99)
    assert next(calls) > 1 and found.state == "done" and np.isfinite(found.maps().field_mean).all()
    agreed = counts["count"].between(sound.lower, sound.upper)
    assert (agreed | (counts.label == "unmixed")).all() and (failures > 1 or not found.warnings)


@pytest.mark.system
def test_calibrate_finds_it_honest_and_would_find_it_out(tmp_path, monkeypatch):
    settings = {"field.enabled": True, "peaks.thresholds": 2, "field.samples": 100}
    found = run(write(tmp_path / "g.parquet", galaxies(density=100)), tmp_path / "out", settings)

    def calibration():
        table = md.calibrate(found, mocks=20, settings={"cluster.workers": 0}, prefect=False)
        return table.table("calibration", method="field").set_index(["statistic", "confidence"])

    rows = calibration().loc[["count", "location"]]
    assert rows.independent.min() >= 20 and "overconfident" not in set(rows.verdict)
    # The same chains, with the 99% limits where the 50% ones belong.
    quantiles = field_counts._quantiles
    monkeypatch.setattr(
        field_counts,
        "_quantiles",
        lambda draws, _, extra: quantiles(draws, (0.25, 0.5, 0.75), extra),
    )
    assert calibration().verdict["count", 0.99] == "overconfident"
