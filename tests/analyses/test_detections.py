"""The verdict, the catalogue and the seams."""

import healpy as hp
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from scipy.integrate import quad

import massdist as md
from massdist.inference import fourier
from massdist.inference.filters.significance import NoisePeaks
from massdist.inference.peaks import countable_pixels, counts_above
from massdist.views import findings
from massdist.views.terminal import show_summary
from tests.runs import arcmin_between, ragged_noise, run, write

QUICK = {"peaks.bounds": False, "peaks.smoothing_arcmin": 1.5}
HEIGHT, CORE = 0.5, 1.5


def with_halos(table, centres):
    """κ = HEIGHT·(1 + r²/CORE²)^(−3/2), whose shear is known. The field lies on the equator."""
    shear = table.e1 + 1j * table.e2
    for ra, dec in centres:
        z = 60 * (-((table.ra - ra + 180) % 360 - 180) + 1j * (table.dec - dec))
        x2 = np.abs(z / CORE) ** 2
        shear -= HEIGHT * (2 / x2 * (1 - (1 + x2) ** -0.5) - (1 + x2) ** -1.5) * (z / abs(z)) ** 2
    return table.assign(e1=shear.to_numpy().real, e2=shear.to_numpy().imag)


@pytest.fixture(scope="module")
def centres():
    """A corner and two edges of patches at nside 64, which are so at 128 too."""
    outline = hp.boundaries(64, hp.ang2pix(64, 0.3, 0, nest=True, lonlat=True), 2, nest=True)
    points = np.transpose(hp.vec2ang(outline.T, lonlat=True))
    return [p for p in points if np.hypot((p[0] + 180) % 360 - 180, p[1]) < 0.5]


@pytest.fixture(scope="module")
def halos(tmp_path_factory, centres):
    table = with_halos(ragged_noise(4, density=25), centres)
    return write(tmp_path_factory.mktemp("halos") / "g.parquet", table)


def test_a_halo_on_a_seam_counts_once_and_weighs_the_same_in_any_patch(halos, centres, tmp_path):
    measured = []
    for nside in (None, 32, 64):
        found = run(halos, tmp_path / f"{nside}", QUICK | {"patches.nside": nside})
        peaks, regions = found.table("peaks"), found.table("locations")
        near = [peaks[arcmin_between(peaks, *centre) < 3] for centre in centres]
        assert [len(each) for each in near] == [1, 1, 1]
        measured.append(pd.concat(near))
        for row in found.table("snr_counts").query("snr >= 3").itertuples():
            assert row.count == ((peaks.patch == row.patch) & (peaks.snr > row.snr)).sum()
        total = found.table("survey_snr_counts", snr=3.0).iloc[0]
        assert total["count"] == len(peaks) == found.table("patches").detections.sum()
        assert total.jackknife_error > 0 and found.table("summary").verdict[0] == "detected"
        assert set(peaks.name[peaks.snr >= 5]) <= set(regions.name) <= set(peaks.name)
    first = measured[0]
    for other in measured[1:]:
        assert (abs(other.kappa_smooth.values - first.kappa_smooth) < first.kappa_error / 5).all()

    def ring(r):
        return (
            HEIGHT * (1 + (r / CORE) ** 2) ** -1.5 * r * (np.exp(-(r**2) / 4.5) / 2.25 - 2 / 12**2)
        )

    assert abs((first.kappa_smooth - quad(ring, 0, 12)[0]) / first.kappa_error).max() < 3
    offsets = [arcmin_between(first, *centre).min() for centre in centres]
    assert (
        offsets < 3 * first.position_error_arcmin
    ).all() and first.position_error_arcmin.max() < 0.5


def test_names_are_positions(halos, tmp_path):
    peaks = run(halos, tmp_path, QUICK).table("peaks")
    named = SkyCoord([name.removeprefix("MD ") for name in peaks.name], unit=("hour", "deg"))
    assert named.separation(SkyCoord(peaks.ra, peaks.dec, unit="deg")).arcsec.max() < 2


def test_min_snr_adds_regions_but_leaves_a_list_alone_unless_asked(halos, centres, tmp_path):
    def features(settings):
        table = run(halos, tmp_path, QUICK | settings).table("locations", method="bootstrap")
        return table.drop_duplicates("feature").set_index("feature").name

    assert len(features({"locations.features": 1})) == 3
    assert len(features({"locations.features": 1, "locations.min_snr": 99})) == 1
    listed = {"locations.features": [centres[0].tolist()]}
    (name,) = features(listed)
    both = features(listed | {"locations.min_snr": 5})
    assert both.index.tolist() == [0, 1, 2, 3] and both[0] == name and name in both[1:].values


@pytest.mark.parametrize(
    ("turn", "verdict"), [(0, "consistent with noise"), (1, "detected"), (1j, "suspect")]
)
def test_the_first_lines_give_the_verdict(centres, tmp_path, capsys, turn, verdict):
    table = with_halos(ragged_noise(5), centres if turn else [])
    shear = (table.e1 + 1j * table.e2).to_numpy() * (turn or 1)
    path = write(tmp_path / "g.parquet", table.assign(e1=shear.real, e2=shear.imag))
    show_summary(found := run(path, tmp_path / "out", {"peaks.smoothing_arcmin": 1.5}))
    printed = capsys.readouterr().out
    assert printed.split("\n")[1] == f"Verdict: {verdict}"
    assert printed.index("above S/N 3") < printed.index("beside two nulls")
    assert "posterior.samples" not in printed and "physical" not in printed
    assert ("No peak stands clear" in printed) == (turn == 0) or turn == 1j
    assert findings.verdict(found, "observed")[0] == verdict
    assert 0 < found.table("survey_snr_counts", snr=6.0).noise_count[0] < 1e-4


def test_a_strong_cluster_beside_a_hole_is_not_suspect(tmp_path):
    table = ragged_noise(6, side=0.4, density=150)
    table = with_halos(table.assign(e1=table.e1 / 3, e2=table.e2 / 3), [(0, 0)])
    table = table[arcmin_between(table, 0.05, 0.03) > 2.5]
    found = run(write(tmp_path / "g.parquet", table), tmp_path / "out", {"peaks.bounds": False})
    assert found.table("peaks").snr.max() > 30 and found.table("summary").verdict[0] == "detected"


def test_turned_galaxies_give_the_same_nulls_in_any_patch(tmp_path):
    path, levels = (
        write(tmp_path / "g.parquet", ragged_noise(7)),
        {"peaks.snr_thresholds": [1.5, 2]},
    )
    nulls = [
        run(path, tmp_path / f"{n}", QUICK | levels | {"patches.nside": n, "peaks.noise_maps": 2})
        .table("survey_snr_counts")
        .noise_count
        for n in (32, 64)
    ]
    np.testing.assert_allclose(*nulls, atol=1.5)  # of 40 and 20; independent ones would differ by 5


@pytest.mark.parametrize("smoothing", [0.7, 1.5, 3])
def test_the_tail_of_the_noise_is_that_of_many_nulls(smoothing):
    rng, levels = np.random.default_rng(0), np.array([2, 2.5, 3, 3.5, 4])
    countable, counts = countable_pixels(np.ones((512, 512), bool)), 0
    for _ in range(nulls := round(20 * smoothing**2)):
        values = fourier.smooth(rng.standard_normal((512, 512)), smoothing)
        counts += counts_above(values / values.std(), countable, levels)
    expected = NoisePeaks.without_nulls(countable.sum(), smoothing).counts[0]
    assert expected == pytest.approx(counts[1] / nulls, rel=0.1)
    few = NoisePeaks(levels[:2], counts[:2] / nulls, nulls, smoothing)
    assert (
        abs(nulls * np.exp(few.log_above(levels)) - counts) < 3 * counts**0.5 + 0.02 * counts
    ).all()


def test_a_run_without_bounds_has_the_rest(halos, tmp_path):
    found = run(halos, tmp_path, QUICK)
    assert found.table("peak_counts").empty and "bounds" not in found.record["computed"]
    assert md.plot_counts(found, method="snr").axes


def test_the_acronym_changes_the_names_and_nothing_else(tmp_path):
    table = with_halos(ragged_noise(0, side=0.4), [(0, 0)])
    usual = {name: run(table, tmp_path, QUICK).table(name) for name in ("peaks", "locations")}
    named = run(table, tmp_path, QUICK | {"peaks.acronym": "WLPK1"})
    assert not named.record["computed"]
    for name, rows in usual.items():
        assert rows.name.str.startswith("MD J").all()
        expected = rows.assign(name=rows.name.str.replace("MD", "WLPK1"))
        pd.testing.assert_frame_equal(named.table(name), expected)
    for text in ("=A1", "A B", "-AB", "<b>", ""):
        with pytest.raises(md.InputError, match="letters, digits"):
            run(table, tmp_path, {"peaks.acronym": text})
