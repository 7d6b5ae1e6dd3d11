"""Peaks, regions and areas, on skies where the plain methods mislead."""

import healpy as hp
import numpy as np
import pandas as pd
import pytest

import massdist as md
from massdist.views import findings
from massdist.views.terminal import show_summary
from tests import skies
from tests.runs import PUBLIC_FIELDS, arcmin_between, run

LEAN = {"peaks.bounds": False, "locations.features": 0, "peaks.noise_maps": 1}


def with_halos(seed, *halos, side=20, density=60, step=1, reduced=False):
    """Each of `halos` is a centre, a height and a core radius."""
    rng = np.random.default_rng(seed)
    places = skies.scattered(rng, side, density, step=step)
    lensing = sum(skies.cored_halo(places, *halo) for halo in halos)
    return skies.observed(rng, places, lensing, reduced=reduced)


def test_a_peak_on_a_halos_flank_does_not_stand_clear(tmp_path):
    high, clear = [], []
    for seed in range(12):
        table = with_halos(seed, (0, 0.3, 5), density=100)
        found = run(table, tmp_path / str(seed), LEAN | {"peaks.smoothing_arcmin": 0.5})
        peaks = found.table("peaks")
        high.append((peaks.snr > 5).sum())
        clear.append((peaks.noise_peaks < findings.SECURE).sum())
    assert sum(high) > 24 and min(clear) == 1 and sum(clear) <= 13
    notes = findings.catalogue(found, "observed", 5).notes
    assert notes[0].startswith("1 peak stands clear") and "on the flank of a higher" in notes[1]


def test_a_second_halo_beside_the_first_does_stand_clear(tmp_path):
    table = with_halos(0, (0, 0.5, 2), (5, 0.3, 0.8))
    peaks = run(table, tmp_path, LEAN | {"peaks.smoothing_arcmin": 0.5}).table("peaks")
    clear = peaks[peaks.noise_peaks < findings.SECURE]
    np.testing.assert_allclose(skies.places_of(clear), [0, 5], atol=0.6)
    assert clear.clear_snr.iloc[0] == clear.snr.iloc[0]


def test_a_halo_with_a_masked_core_still_has_a_peak_that_stands_clear(tmp_path):
    table = with_halos(3, (0, 0.4, 4))
    table = table[abs(skies.places_of(table)) > 1.2]
    peaks = run(table, tmp_path, LEAN | {"peaks.smoothing_arcmin": 0.5}).table("peaks")
    assert peaks.snr[0] > 5 and (peaks.noise_peaks < findings.SECURE).sum() == 1


def test_position_errors_hold_on_a_tenfold_step_in_depth(tmp_path):
    held = []
    for seed in range(60):
        centre = (-1.5, 0, 1.5)[seed % 3]
        table = with_halos(seed, (centre, 0.4, 2), density=100, step=10)
        peaks = run(table, tmp_path / str(seed), LEAN | {"peaks.smoothing_arcmin": 1.25})
        top = peaks.table("peaks").iloc[0]
        held.append(abs(skies.places_of(top) - centre) < top.position_error_arcmin)
    assert np.mean(held) == pytest.approx(0.68, abs=0.15)  # 2.5 standard errors
    assert np.reshape(held, (-1, 3)).mean(axis=0).min() > 0.42  # as many, for each place alone


def test_reduced_shear_is_suggested_and_then_corrects_the_peaks_kappa(tmp_path):
    def measured(name, reduced, settings):
        table = with_halos(0, (0, 0.5, 2.5), side=40, density=150, reduced=reduced)
        found = run(table, tmp_path / name, LEAN | {"peaks.smoothing_arcmin": 0.6} | settings)
        return found.table("peaks").kappa_smooth[0], " ".join(found.warnings)

    truth = measured("plain", False, {})[0]
    as_given, advice = measured("off", True, {})
    corrected, warnings = measured("on", True, {"input.reduced_shear": True})
    assert as_given > 1.15 * truth and "input.reduced_shear=true" in advice
    assert corrected == pytest.approx(truth, rel=0.04) and not warnings


def test_a_lesser_cluster_gets_a_note_on_reduced_shear_and_a_small_one_nothing(tmp_path):
    for height, noted in ((0.4, True), (0.15, False)):
        found = run(with_halos(0, (0, height, 2), reduced=True), tmp_path / str(height), LEAN)
        assert ("input.reduced_shear" in found.record["notes"][-1]) == noted and not found.warnings


@pytest.mark.parametrize("patches", [{}, {"patches.nside": 64}])
def test_a_sparse_bin_has_no_more_area_than_the_survey_and_is_warned_of(tmp_path, patches):
    rng = np.random.default_rng(0)
    table = skies.observed(rng, skies.scattered(rng, 55, 10, holes=5))
    table["z"] = np.select([table.index < 40, table.index < 440], [0.1, 0.3], 1.0)
    settings = {"redshift.column": "z", "redshift.edges": [0, 0.2, 0.4, 2]}
    found = run(table, tmp_path, LEAN | settings | patches)
    areas = found.table("summary").set_index("case").area_deg2
    assert (areas <= areas["observed"]).all() and areas["z3"] > 0.99 * areas["observed"]
    assert areas["z2"] > 0.8 * areas["observed"]
    assert [warning[:26] for warning in found.warnings] == [
        "Bin z1 has only 40 galaxie",
        "Bin z2 has only 400 galaxi",
    ]
    assert "suspect" not in set(found.table("summary").verdict)


def test_a_position_beside_a_peak_gets_the_peaks_region_and_its_offset(tmp_path, capsys):
    table = with_halos(1, (-3, 0.25, 1), (3 + 2j, 0.2, 1))
    asked = np.array([-3 + 1j, 3 + 2j, -1.2, 1.5 + 1.5j])
    settings = {"field.enabled": True, "peaks.smoothing_arcmin": 0.8, "peaks.bounds": False}
    settings["locations.features"] = np.transpose(skies.sky_of(asked)).tolist()
    found = run(table, tmp_path, settings)
    peaks, rows = found.table("peaks").set_index("name"), found.table("locations", confidence=0.68)
    for row in rows[rows.label != "vacuous"].itertuples():
        centre = skies.places_of(row)
        assert row.offset_arcmin == pytest.approx(abs(centre - asked[row.feature]), abs=0.01)
        assert abs(centre - skies.places_of(peaks.loc[row.name])) < 0.3
        assert row.significance == pytest.approx(peaks.snr[row.name], rel=0.03)
        assert (row.offset_p > 0.05) == (row.feature == 1)
    field = rows[rows.method == "field"]
    np.testing.assert_allclose(skies.places_of(field), [-3, 3 + 2j, -3, 3 + 2j], atol=0.4)
    np.testing.assert_allclose(field.contour_ra.map(np.mean), field.ra, atol=1e-6)
    show_summary(found)
    printed = capsys.readouterr().out.split("asked about")[1]
    assert "Offset p" in printed and f"{field.offset_arcmin.iloc[0]:.2f}" in printed


@pytest.mark.parametrize("smoothing", [0.4, 1.25, 1.4])
def test_a520s_regions_lie_on_their_clumps_or_are_called_split(public_data, tmp_path, smoothing):
    name = "a520_catalogue.fits"
    settings = PUBLIC_FIELDS[name] | {"field.enabled": True, "peaks.smoothing_arcmin": smoothing}
    found = run(public_data / name, tmp_path, settings)
    regions = found.table("locations", method="field", confidence=0.68).set_index("name")
    peaks = found.table("peaks").head(2)
    assert peaks.noise_peaks[0] < findings.SECURE and (smoothing > 1 or peaks.clear_snr[1] > 5)
    for peak in peaks.itertuples():
        region = regions.loc[[peak.name]]
        if smoothing > 1 and peak.Index == 1:
            assert region.label.item() == "split"
        else:
            assert region.label.item() == "calibrated"
            assert arcmin_between(region, peak.ra, peak.dec) < smoothing / 2


@pytest.mark.system
def test_a_catalogue_with_little_noise_keeps_all_its_maps(public_data, tmp_path):
    kappa = hp.map2alm(hp.read_map(public_data / "takahashi_full_sky.fits"))
    first, second = hp.alm2map_spin([kappa, 0 * kappa], 512, 2, hp.Alm.getlmax(kappa.size))
    ra, dec = hp.pix2ang(512, np.arange(first.size), lonlat=True)
    noise = 0.3 * first.std() * np.random.default_rng(0).standard_normal((2, first.size))
    table = pd.DataFrame({"ra": ra, "dec": dec, "e1": first + noise[0], "e2": noise[1] - second})
    settings = {"patches.nside": 4, "patches.pixels": 64, "field.enabled": True}
    found = run(table[table.dec > 35], tmp_path, settings | LEAN | {"field.samples": 20})
    done = found.table("patches", status="done")
    assert found.state == "done" and len(done) > 50
    assert found.table("summary").verdict[0] == "detected"
    assert all(np.isfinite(found.maps(patch).field_mean).all() for patch in done.patch)


def test_mocks_outlast_a_change_that_leaves_the_statistics_alone(tmp_path):
    table, settings = with_halos(0, (0, 0.1, 2)), LEAN | {"statistics.filters": "gaussian:1"}
    md.mocks(run(table, tmp_path, settings), count=3, settings={"cluster.workers": 0})
    assert len(run(table, tmp_path, settings | {"peaks.snr_floor": 2}).table("mock_summary"))
    other = run(table, tmp_path, settings | {"statistics.filters": "gaussian:1.5"})
    assert other.table("mock_sets").stale.all() and "is stale" in other.warnings[-1]
