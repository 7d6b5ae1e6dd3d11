"""The checks behind the verdict: each is quiet on a clean sky, and fires on its own fault."""

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table
from scipy.stats import kstest
from typer.testing import CliRunner

import massdist as md
from massdist.cli import app
from massdist.store.known_tables import known_tables
from massdist.views import findings
from massdist.views.export import export
from massdist.views.report import report_html
from tests import skies
from tests.runs import PUBLIC_FIELDS, run, write

LEAN = {"peaks.bounds": False, "locations.features": 0, "peaks.noise_maps": 1}


def checked(table, out, settings=None):
    found = run(table, out, LEAN | (settings or {}))
    return found, found.table("checks", case="observed").set_index("check")


def failed(checks):
    return set(checks.index[~checks.passed])


def cluster(seed, side=30, strength=0.22, **field):
    """At an S/N of about 29, in reduced shear."""
    rng = np.random.default_rng(seed)
    places = skies.scattered(rng, side, 30, **field)
    lensing = skies.nfw_halo(places, -5 + 1j, strength, 2.5)
    return rng, places, skies.observed(rng, places, lensing, reduced=True)


def noise(seed, side=60, density=20, **field):
    rng = np.random.default_rng(seed)
    places = skies.scattered(rng, side, density, **field)
    return rng, places, skies.observed(rng, places)


def test_a_clean_cluster_has_a_uniform_p_and_one_statement_of_its_b_mode(tmp_path):
    runs = [
        checked(cluster(seed, holes=8 * (seed % 2))[2], tmp_path / str(seed))[0]
        for seed in range(24)
    ]
    summary = pd.concat(each.table("summary") for each in runs)
    assert np.median([each.table("peaks").snr.max() for each in runs]) > 25
    assert set(summary.verdict) == {"detected"}
    assert kstest(summary.b_mode_p, "uniform").pvalue > 0.01
    assert summary.b_variance.mean() == pytest.approx(1, abs=0.1)
    assert not any("B mode" in warning for each in runs for warning in each.warnings)


@pytest.mark.parametrize("seed", range(3))
def test_a_b_mode_is_as_plain_beside_a_strong_cluster_as_alone(tmp_path, seed):
    chances = []
    for strength in (0, 0.22):
        _, places, table = cluster(seed, strength=strength)
        clump = 1j * skies.cored_halo(places, 7 + 1j, 0.16, 1.5)[1]
        found, checks = checked(skies.with_added(table, clump), tmp_path / str(strength))
        assert found.table("summary").verdict[0] == "suspect" and "b_mode" in failed(checks)
        chances.append(checks.p_value["b_mode"])
    assert chances[0] > 1e-14 and np.log(chances[1]) < 0.75 * np.log(chances[0])


@pytest.mark.parametrize("degrees", [-8, 20])
def test_turned_shapes_are_measured(tmp_path, degrees):
    found, checks = checked(skies.turned(cluster(1, holes=8)[2], degrees), tmp_path)
    turn = checks.loc["turned_shapes"]
    assert not turn.passed and abs(turn.value - degrees) < 3 * turn.error < 4
    assert f"turned by {turn.value:.1f} ±" in findings.verdict(found, "observed")[1]


def test_a520_turned_by_16_degrees_is_suspect(public_data, tmp_path):
    table = Table.read(public_data / "a520_catalogue.fits").to_pandas()
    found, checks = checked(skies.turned(table.assign(e2=-table.e2), 16), tmp_path)
    verdict, reasons = findings.verdict(found, "observed")
    assert verdict == "suspect" and reasons.startswith("The shapes are turned by 1")
    assert checks.value["turned_shapes"] == pytest.approx(16, abs=checks.error["turned_shapes"])


@pytest.mark.parametrize("patches", [{}, {"patches.nside": 32}])
def test_a_mean_shape_is_no_detection_and_its_remedy_works(tmp_path, patches):
    table = skies.with_added(noise(2, side=175, density=6)[2], 0.02)
    found, checks = checked(table, tmp_path, patches)
    verdict, reasons = findings.verdict(found, "observed")
    assert verdict == "suspect" and "input.subtract_mean=true" in reasons
    assert failed(checks) == {"mean_shape"}
    assert checks.value["mean_shape"] == pytest.approx(0.02, abs=0.002)
    found, checks = checked(table, tmp_path, patches | {"input.subtract_mean": True})
    assert found.table("summary").verdict[0] == "consistent with noise"
    assert "mean_shape" not in checks.index


def test_the_mean_shear_of_a_cluster_beyond_the_edge_is_allowed_for(tmp_path):
    rng, places, _ = noise(3, side=12, density=150)
    table = skies.observed(rng, places, skies.nfw_halo(places, 7, 0.3, 2.5), reduced=True)
    checks = checked(table, tmp_path)[1]
    assert checks.value["mean_shape"] > 10 * skies.SHAPE_NOISE / np.sqrt(len(table))
    assert not failed(checks)


@pytest.mark.parametrize("leakage", [0, 0.2])
def test_psf_leakage_in_cosmos(public_data, tmp_path, leakage):
    table = pd.read_parquet(public_data / "cosmos_catalogue.parquet").rename(columns=str.lower)
    rng, places = np.random.default_rng(0), skies.places_of(table)
    found, checks = checked(
        skies.with_psf(rng, table, places, 40, leakage), tmp_path, skies.PSF_COLUMNS
    )
    row = checks.loc["psf_leakage"]
    assert row.passed == (not leakage) and abs(row.value - leakage) < 3 * row.error < 0.1
    assert ("The PSF leakage is 0." in findings.verdict(found, "observed")[1]) == bool(leakage)


@pytest.mark.parametrize("settings", [{}, {"input.signs": [1, -1]}, {"patches.nside": 128}])
def test_psf_leakage_is_measured_in_the_files_own_signs_and_in_any_patches(tmp_path, settings):
    rng, places, table = noise(4, holes=10)
    table, settings = skies.with_psf(rng, table, places, 90, 0.4), skies.PSF_COLUMNS | settings
    row = checked(table, tmp_path, settings)[1].loc["psf_leakage"]
    assert not row.passed and abs(row.value - 0.4) < 3 * row.error
    assert not failed(checked(table, tmp_path, settings | {"input.selection_a": 0.4})[1])


def test_a_psf_that_is_stretched_about_a_cluster_is_not_blamed_for_it(tmp_path):
    _, places, table = cluster(5)
    psf = -0.04 * ((places + 5 - 1j) / 15) ** 2
    centred = psf - psf.mean()
    counted = np.vdot(centred, skies.shapes_of(table)).real / np.linalg.norm(centred)
    assert abs(counted) / skies.SHAPE_NOISE > 5  # as a plain regression would have it
    checks = checked(table.assign(p1=psf.real, p2=psf.imag), tmp_path, skies.PSF_COLUMNS)[1]
    assert checks.p_value["psf_leakage"] > 0.01


def test_a_trend_with_a_column_is_found_and_gaps_in_it_lose_no_galaxy(tmp_path):
    rng, places, table = noise(6)
    size = 3 + skies.smooth_pattern(rng, places, 30)
    table = skies.with_added(table, 0.01j * (size - 3))
    size[::7], size[1::7] = np.nan, -999
    table = table.assign(Size=size, other=rng.lognormal(0, 2, size.size), flat=0.1)
    found, checks = checked(table, tmp_path, {"checks.columns": ["size", "other", "flat"]})
    row = checks.loc["shapes_with_size"]
    assert not row.passed and abs(row.value - 0.01) < 3 * row.error
    assert checks.passed["shapes_with_other"] and "shapes_with_flat" not in checks.index
    assert 'The column "flat" is missing or constant' in " ".join(found.warnings)
    assert found.record["notes"][0] == f"Read {len(table):,} galaxies from 1 file."


def depth(places):
    return 24 + np.sin(places.real / 5) * np.cos(places.imag / 7)


@pytest.mark.parametrize("fault", ["none", "shapes", "kappa", "b_mode"])
def test_trends_with_a_map(tmp_path, fault):
    rng, places, table = noise(7)
    axis = (np.arange(128) - 63.5) * 0.8
    added = {
        "none": 0,
        "shapes": 0.02 * (depth(places) - 24),
        "kappa": skies.from_map(places, 0.02 * depth(axis + 1j * axis[:, None]), 0.8)[1],
        "b_mode": 0.08j * (depth(places) > 24.2) * skies.smooth_pattern(rng, places, 10),
    }[fault]
    settings = {"checks.maps.depth": skies.write_healpix(tmp_path / "d.fits", depth, 60)}
    checks = checked(skies.with_added(table, added), tmp_path / "out", settings)[1]
    if fault == "none":
        assert len(checks) == 6 and not failed(checks)
        return
    row = checks.loc[f"{fault}_with_depth_map"]
    assert not row.passed and (fault == "b_mode" or abs(row.value - 0.02) < 3 * row.error)


def test_a_flat_shear_map_is_checked_against_a_flat_map(tmp_path):
    rng, axis = np.random.default_rng(0), np.arange(96.0)
    seeing = depth(axis + 1j * axis[:, None])
    gamma = md.mock_shear(0.03 * seeing, seed=rng, sigma=0.06).gamma + 0.02
    np.save(tmp_path / "shear.npy", gamma)
    np.save(tmp_path / "seeing.npy", seeing)
    settings = {"input.noise": 0.06, "input.pixel_arcmin": 2}
    settings["checks.maps"] = {"seeing": tmp_path / "seeing.npy"}
    checks = checked(tmp_path / "shear.npy", tmp_path / "out", settings)[1]
    assert checks.value["kappa_with_seeing_map"] == pytest.approx(0.03, abs=0.005)
    assert "from the shear map" in checks.finding["mean_shape"]


def test_a_map_that_misses_the_data_is_not_passed_in_silence(tmp_path):
    far = skies.write_healpix(tmp_path / "d.fits", depth, 10)
    found, checks = checked(
        noise(0, side=20)[2].eval("dec = dec + 3"), tmp_path / "out", {"checks.maps.depth": far}
    )
    assert len(checks) == 3 and 'The map "depth" is missing' in found.warnings[0]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"checks.columns": "sise"}, 'has no "sise". Did you mean "size"'),
        ({"checks.columns": "kind"}, "is not a number"),
        ({"checks.columns": "e1"}, "is the shape itself"),
        ({"checks.maps.depth": "g.parquet"}, "checks.maps takes"),
        ({"checks.maps.depth": "flat.npy"}, "has no WCS"),
        ({"checks.maps.depth": "absent.fits"}, "absent.fits"),
    ],
)
def test_what_cannot_be_checked_is_refused(tmp_path, monkeypatch, settings, words):
    monkeypatch.chdir(tmp_path)
    np.save("flat.npy", np.ones((20, 20)))
    path = write(tmp_path / "g.parquet", noise(0, side=10)[2].assign(size=1.0, kind="star"))
    with pytest.raises(md.InputError, match=words):
        run(path, tmp_path / "out", settings)


def test_nothing_in_a_suspect_run_may_be_quoted(tmp_path):
    rng, _, table = cluster(8, side=20, strength=0.1)
    table["z"] = rng.random(len(table))
    settings = {"redshift.column": "z", "redshift.edges": [0, 0.3, 1]}
    settings |= {"field.enabled": True, "field.samples": 100}

    def labels(found):
        with_labels = (name for name in known_tables() if "label" in known_tables()[name].columns)
        return {label for name in with_labels for label in found.table(name).label}

    assert "calibrated" in labels(run(table, tmp_path / "clean", settings))
    angles = np.where(table.z < 0.3, 30, -12)  # which cancel in the whole sample
    found = run(skies.turned(table, angles), tmp_path / "faulty", settings)
    verdicts = found.table("summary").set_index("case").verdict
    assert verdicts["z1"] == "suspect" and verdicts["observed"] == "detected"
    assert "suspect" in labels(found) <= {"suspect", "uncalibrated", "unmixed", "vacuous", "split"}
    assert "But the checks fail in z1" in findings.verdict(found, "observed")[1]


def test_a_check_that_passes_narrowly_says_where_it_would_fail():
    rows = pd.DataFrame({"check": ["b_mode", "mean_shape"], "value": 1.0, "error": 0.1})
    rows = rows.assign(passed=True, p_limit=0.002)
    assert not findings.check_table(rows.assign(p_value=[0.3, 0.06])).notes
    (note,) = findings.check_table(rows.assign(p_value=[0.3, 0.004])).notes
    assert note.startswith("mean_shape would fail below p = 0.002.")


def test_a_noise_that_is_understated_or_overstated_is_pointed_out(tmp_path):
    np.save(tmp_path / "shear.npy", md.mock_shear(np.zeros((96, 96)), seed=0, sigma=0.1).gamma)
    for stated, verdict in ((0.05, "suspect"), (0.2, "consistent with noise")):
        found = checked(tmp_path / "shear.npy", tmp_path / "out", {"input.noise": stated})[0]
        assert found.table("summary").verdict[0] == verdict
        assert found.table("summary").b_variance[0] == pytest.approx((0.1 / stated) ** 2, rel=0.3)
        assert "The B mode scatters" in found.warnings[-1]


def test_inspect_makes_the_checks_that_need_no_map(tmp_path):
    rng, places, table = noise(9)
    path = write(tmp_path / "g.parquet", skies.with_psf(rng, table, places, 30, 0.5))
    sets = [part for pair in skies.PSF_COLUMNS.items() for part in ("--set", "=".join(pair))]
    shown = CliRunner().invoke(app, ["inspect", str(path), *sets, "--set", "checks.columns=p1"])
    row = checked(path, tmp_path / "out", skies.PSF_COLUMNS)[1].loc["psf_leakage"]
    assert shown.exit_code == 0 and f"Warning: {findings.typeset(row.finding)}" in shown.output
    assert "mean_shape" in shown.output and "b_mode" not in shown.output
    assert 'columns = ["p1"]' in shown.output and "check 0" not in shown.output.split("[input]")[1]


def test_the_checks_are_reported_and_exported_with_their_names_as_text(tmp_path):
    rng, places, table = noise(10, side=30)
    name = "=<b>$\\é$"
    table[name] = skies.smooth_pattern(rng, places, 20)
    table = skies.with_added(table, 0.03 * table[name].to_numpy())
    found, checks = checked(table, tmp_path / "out", {"checks.columns": name})
    page = report_html(found)
    assert "The checks&#x27; p-values" in page and "=&lt;b&gt;$" in page and "=<b>" not in page
    export(found, tmp_path / "export", ["csv", "fits"])
    as_text = pd.read_csv(tmp_path / "export/csv/checks.csv")
    np.testing.assert_allclose(as_text.error, checks.error)
    np.testing.assert_allclose(
        fits.getdata(tmp_path / "export/fits/checks.fits")["error"], checks.error
    )


@pytest.mark.parametrize("name", PUBLIC_FIELDS)
def test_the_public_catalogues_are_detected_and_clean(public_data, tmp_path, name):
    found, checks = checked(public_data / name, tmp_path, PUBLIC_FIELDS[name])
    assert found.table("summary").verdict.tolist() == ["detected"] and len(checks) == 3
