"""Redshift bins sampled together, through a run."""

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from typer.testing import CliRunner

import massdist as md
from massdist.cli import app
from massdist.inference import fourier
from massdist.store.folder import Folder
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.store.prune import prune_run
from tests import binned_skies, skies
from tests.binned_skies import BINS, catalogue, distributions, settings
from tests.runs import run

SIDE = 24
BRIEF = {"field.samples": 20, "locations.features": 0, "peaks.smoothing_arcmin": 2}


@pytest.fixture(scope="module")
def kappas():
    return binned_skies.simulated_maps(SIDE, 2) + binned_skies.cluster_maps(0.3, SIDE, 4e14)


@pytest.fixture(scope="module")
def joint(kappas, tmp_path_factory):
    folder = tmp_path_factory.mktemp("joint")
    table = catalogue(kappas, SIDE, 60, 0)
    table["weight"] = np.where(table.bin == 4, 2.0, 1.0)
    own = {"redshift.combine": "pairs", "field.keep_samples": True, "locations.features": 1}
    found = run(table, folder / "out", settings(folder) | own)
    prune_run(found.path)
    return found


def test_every_case_comes_from_one_set_of_chains(joint):
    assert "together, over 5 lens planes." in joint.record["notes"][-1]
    samples = np.array([joint.maps(case=case).field_samples.values for case in BINS])
    weights = joint.table("field_bins").weight.to_numpy()
    np.testing.assert_allclose(weights, [0.2, 0.2, 0.2, 0.4], atol=0.01)
    for case, own in {"observed": weights, "z2+z4": weights * [0, 1, 0, 1]}.items():
        maps = joint.maps(case=case)
        apart = (maps.field_samples - np.average(samples, 0, own)).values[:, maps.observed.values]
        assert apart.std(axis=1).max() < 1e-6  # each case's heights are from its own mean
    whole = joint.maps(case="observed")
    assert (whole.field_planes.sum("plane") - whole.field_mean).where(whole.observed).std() < 1e-3


def test_counts_and_regions_hold_each_cases_own_truth(joint, kappas):
    counts = binned_skies.with_true_counts(joint, kappas).query("confidence == 0.99")
    assert set(counts.case) == set(joint.cases) and len(joint.cases) == 11
    assert counts.held.mean() > 0.95 and counts[counts.case == "z4"].lower.max() > 0
    regions = joint.table("locations", method="field", confidence=0.99, feature=0).set_index("case")
    for case in ("observed", "z4", "z3+z4"):
        assert abs(skies.places_of(regions.loc[case])) < 1 and regions.probability[case] > 0.95
    assert set(joint.table("locations", case="z3+z4").method) == {"field"}


def test_the_covariance_is_that_of_the_samples_counts(joint):
    rows = joint.table("field_covariance", case="z3", other_case="z4")
    levels, counts = rows.threshold.unique(), []
    for case in ("z3", "z4"):
        maps = joint.maps(case=case)
        for sample in maps.field_samples.values.astype(float):
            smoothed = fourier.smooth(sample, 1 / maps.attrs["pixel_arcmin"])
            smoothed -= smoothed.mean(where=maps.observed.values)
            counts.append(md.count_peaks(smoothed, levels, maps.observed.values))
    first, second = np.reshape(counts, (2, -1, len(levels))).swapaxes(1, 2)
    literal = np.cov(first, second)[: len(levels), len(levels) :]
    # The run smooths before it crops, so a few peaks at the edge differ.
    np.testing.assert_allclose(rows.covariance, literal.ravel(), atol=0.25 * literal.max())
    assert literal.max() > 0.5
    every = joint.table("field_covariance").pivot(
        index=["case", "threshold"], columns=["other_case", "other_threshold"], values="covariance"
    )
    every = every.loc[:, every.index].to_numpy()
    np.testing.assert_allclose(every, every.T, atol=1e-12)
    assert np.linalg.eigvalsh(every).min() > -1e-9


def test_the_planes_are_drawn_reported_and_exported(joint):
    planes = joint.table("field_planes")
    assert planes.variance_share.sum() == pytest.approx(1) and planes.likeness.mean() > 0.3
    assert sum(bool(axes.images) for axes in md.plot_planes(joint).axes) == len(planes)
    for command in (["report"], ["export"]):
        result = CliRunner().invoke(app, [*command, joint.path])
        assert result.exit_code == 0, result.exception
    assert "In depth" in Folder.at(joint.path).read("report.html").decode()
    with fits.open(f"{joint.path}/export/maps/patch_0_observed.fits") as hdus:
        assert len(hdus["FIELD_PLANES"].data) == len(planes)


def test_bins_are_sampled_alone_if_asked_or_if_they_have_no_redshifts(kappas, tmp_path):
    table = catalogue(kappas[2:], SIDE, 20, 0)
    given = settings(tmp_path, distributions()[2:]) | BRIEF
    asked = run(table, tmp_path / "out", given | {"field.joint": False})
    assert asked.table("field_bins").empty and asked.table("field_covariance").empty
    assert set(asked.table("field_counts").case) == {"observed", "z1", "z2"}
    assert "field_planes" not in asked.maps(case="observed")
    with pytest.raises(md.InputError, match="no lens planes"):
        md.plot_planes(asked)
    unknown = run(table, tmp_path / "out", given | {"redshift.distribution": 1.0})
    assert "samples each bin alone" in unknown.record["notes"][-1]
    assert "field" not in unknown.record["computed"]
    with pytest.raises(md.InputError, match="unions of bins get only"):
        run(table, tmp_path / "out", given | {"field.joint": False, "redshift.combine": "pairs"})


def test_observed_is_sampled_alone_if_many_galaxies_are_in_no_bin(kappas, tmp_path):
    table = catalogue(kappas[1:], SIDE, 30, 0).replace({"bin": {3: -1}})
    found = run(table, tmp_path / "out", settings(tmp_path, distributions()[1:3]) | BRIEF)
    assert "`observed` alone" in found.record["notes"][-1]
    assert set(found.table("field_covariance").case) == {"z1", "z2"}
    assert "b_tilt" not in set(found.table("field_parameters", case="observed").parameter)


def test_a_survey_whose_bins_cover_different_patches(tmp_path):
    table = catalogue(binned_skies.simulated_maps(50, 0)[1:], 50, 15, 0)
    table = table[(table.bin != 1) | (table.dec > 0.3)]
    own = {"patches.nside": 64, "patches.margin": 0.02, "peaks.smoothing_arcmin": 3}
    own |= {"redshift.combine": "pairs", "locations.features": 1}
    found = run(table, tmp_path / "out", settings(tmp_path, distributions()[1:]) | BRIEF | own)
    parts = found.table("field_bins").groupby("patch").weight
    assert set(parts.size()) == {2, 3} and np.allclose(parts.sum(), 1, atol=1e-5)
    totals = found.table("survey_field_counts").groupby("case").patches.first()
    assert totals["z1"] < totals["z1+z2"] == totals["observed"]
    assert np.isfinite(found.table("field_covariance").covariance).all()


def test_redshifts_in_the_wrong_order_are_warned_of_and_labelled(joint, tmp_path):
    assert not any("redshifts allow" in warning for warning in joint.warnings)
    table = catalogue(binned_skies.cluster_maps(0.3, SIDE)[[0, 3]], SIDE, 30, 0)
    found = run(table, tmp_path / "out", settings(tmp_path, distributions()[::-3]) | BRIEF)
    assert "is not what the bins' redshifts allow" in found.warnings[-1]
    assert set(found.table("survey_field_counts").label) <= {"uncalibrated", "unmixed"}


@pytest.mark.usefixtures("without_reports")
def test_calibrate_gives_the_bins_one_sky_or_leaves_the_field_out(kappas, tmp_path):
    table = catalogue(kappas[[1, 3]], SIDE, 20, 0)
    found = run(table, tmp_path / "out", settings(tmp_path, distributions()[1::2]) | BRIEF)
    here = {"settings": {"cluster.workers": 0}, "prefect": False}
    rows = md.calibrate(found, mocks=1, **here).table("calibration", method="field")
    assert set(rows.case) == {"observed", "z1", "z2"}
    products = Products(Folder.at(found.path))
    keys = [f"grid/{path.stem}" for path in tmp_path.glob("out/products/grid/mock0-*.zarr")]
    truths = pd.DataFrame([load_maps(products, k, ["truth"])["truth"].ravel() for k in keys]).T
    assert len(keys) == 3 and 0.6 < truths.corr().min().min() < 0.99

    np.save(tmp_path / "flat.npy", kappas[3])
    with pytest.warns(UserWarning, match="needs a sky with depth"):
        flat = md.calibrate(found, mocks=1, maps=tmp_path / "flat.npy", **here)
    assert flat.table("calibration", method="field").empty
