"""Masses, matches and profiles, through a whole run."""

import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord

import massdist as md
from massdist.analyses.halos import rows as halo_rows
from massdist.analyses.halos.analysis import HALO_MASSES
from tests import runs
from tests.runs import arcmin_between, galaxies, run, write

BRIEF = {"peaks.bounds": False, "locations.features": 0, "prior.kind": "gaussian"}
CLUSTERS = [
    {"mass": 1.4e15, "z": 0.3, "ra": 150.0, "dec": 2.0},
    {"mass": 9e14, "z": 0.25, "ra": 150.15, "dec": 2.12},
]
KNOWN = [[each["ra"], each["dec"], each["z"]] for each in CLUSTERS]
BLANK, FAR = [149.85, 1.85, 0.3], [10.0, -40.0, 0.3]
BY_COLUMN = BRIEF | {"redshift.column": "z"}


@pytest.fixture(scope="module")
def table():
    return galaxies(side=0.55, density=25, seed=1, redshifts=True, clusters=CLUSTERS)


@pytest.fixture(scope="module")
def file(table, tmp_path_factory):
    return write(tmp_path_factory.mktemp("halos") / "galaxies.parquet", table)


@pytest.fixture(scope="module")
def weighed(file):
    known = pd.DataFrame([*KNOWN, BLANK, FAR], columns=["RA", "Dec", "z"])
    known.assign(name=["A", "stack", "A", "far"]).to_csv(file.with_name("known.csv"), index=False)
    return run(
        file, file.parent / "out", BY_COLUMN | {"clusters.known": file.with_name("known.csv")}
    )


@pytest.fixture
def again(file):
    """A run that shares its maps with the others."""
    return lambda settings: run(file, file.parent / "again", BRIEF | settings)


def by_name(found):
    return found.table("halos").set_index("name")


def holds(row, mass, widths=1.2):
    return abs(row.mass - mass) < widths * (row.mass_high - row.mass_low)


def test_known_objects_are_weighed_where_they_are(weighed):
    halos = by_name(weighed)
    assert weighed.cases == ["observed"] and weighed.warnings == []
    assert halos.label.to_dict() == {
        "A": "calibrated",
        "stack (2)": "calibrated",
        "A (3)": "upper limit",
    }
    assert halos[["ra", "dec", "z"]].to_numpy().tolist() == [*KNOWN, BLANK]
    assert holds(halos.iloc[0], 1.4e15) and holds(halos.iloc[1], 9e14)
    assert halos.significance.iloc[1] > 8 and halos.offset_p.iloc[:2].min() > 0.01
    assert halos.mass_low.iloc[2] == 0 and halos.mass_high.iloc[2] < halos.mass_limit.iloc[2] < 3e14
    assert holds(weighed.table("stack").iloc[0], 2.3e15 / 3)


def test_a_profile_is_the_mean_of_its_rings_galaxies(weighed, table):
    centre, sky = SkyCoord(150, 2, unit="deg"), SkyCoord(table.ra, table.dec, unit="deg")
    universe, rings = md.Cosmology(), weighed.table("profiles").query("name == 'A'")
    radius = centre.separation(sky).arcmin * universe.mpc_per_arcmin(0.3)
    from_west = sky.position_angle(centre).rad + np.pi / 2
    shear = -(table.e1 + 1j * table.e2).to_numpy() * np.exp(-2j * from_west)
    weight, edges = universe.efficiency(0.3, table.z), np.geomspace(0.1, 3, 11)
    total = np.histogram(radius, edges, weights=weight)[0]
    for name, part in {"g_t": shear.real, "g_x": shear.imag}.items():
        expected = np.histogram(radius, edges, weights=weight * part)[0] / total
        np.testing.assert_array_less(np.abs(rings[name] - expected), 0.02 * rings.error)
    expected = 0.26 * np.sqrt(np.histogram(radius, edges, weights=weight**2)[0]) / total
    np.testing.assert_allclose(rings.error, expected, rtol=0.03)
    for _, own in weighed.table("profiles").groupby("name"):
        assert np.sum((own.g_t - own.model) ** 2 / (own.error**2 + own.structure_error**2)) < 25


def test_peaks_are_matched_beside_what_chance_gives(weighed):
    peaks, area = weighed.table("peaks"), 3600 * weighed.table("patches").area_deg2.sum()
    assert peaks.match[:2].tolist() == ["A", "stack (2)"] and peaks.match[2:].isna().all()
    assert peaks.match_arcmin[0] == pytest.approx(arcmin_between(peaks, 150, 2)[0])
    assert peaks.match_chance[0] == pytest.approx(
        3 * np.pi * peaks.match_arcmin[0] ** 2 / area, 0.01
    )
    assert weighed.table("matches", snr=6.0)[["peaks", "matched"]].to_numpy().tolist() == [[2, 2]]


def test_random_objects_are_matched_as_often_as_chance_says(file, tmp_path):
    matched = expected = 0

    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(vars(HALO_MASSES), "enabled", lambda setup: False)
        for seed in range(6):
            known = (
                np.random.default_rng(seed).uniform((149.6, 1.6), (150.4, 2.4), (25, 2)).tolist()
            )
            settings = {"clusters.known": known, "peaks": {"snr_floor": 0, "smoothing_arcmin": 0.7}}
            row = run(file, tmp_path, BRIEF | settings).table("matches").iloc[0]
            matched, expected = matched + row.matched, expected + row.by_chance
    assert expected > 25 and matched == pytest.approx(expected, abs=3 * np.sqrt(expected))


def test_seams_change_nothing(weighed, file, tmp_path):
    known = file.with_name("known.csv")
    cut = run(file, tmp_path, BY_COLUMN | {"clusters.known": known, "patches.nside": 128})
    assert len(cut.table("patches", status="done")) > 3
    for name in ("halos", "profiles", "stack"):
        one, other = (
            each.table(name).drop(columns=["patch", "row", "col", "snr"], errors="ignore")
            for each in (weighed, cut)
        )
        pd.testing.assert_frame_equal(one, other, rtol=1e-9)


def test_peaks_have_free_centres_and_say_that_they_were_selected(again, weighed, monkeypatch):
    monkeypatch.setattr(halo_rows, "UNBIASED_SNR", 14.5)
    found = again({"redshift.column": "z", "clusters": {"redshift": 0.3, "mass": "500c"}})
    halos = found.table("halos")
    first, listed = halos.iloc[0], by_name(weighed).loc["A"]
    assert halos.label.tolist() == ["calibrated", "selected"] and not halos.known.any()
    assert arcmin_between(halos, 150, 2)[0] < 3 * first.centre_error_arcmin < 0.6
    same_halo = md.NFW(listed.mass, listed.concentration, 0.3).converted("500c")
    assert holds(first, same_halo.mass, widths=0.25)


def test_fitted_redshifts_scatter_about_the_truth_by_their_errors(tmp_path):
    places = [[ra, dec] for ra in (149.7, 150.0, 150.3) for dec in (1.7, 2.0, 2.3)]
    truth = np.linspace(0.15, 0.55, len(places))
    clusters = [
        {"mass": 1.2e15, "z": z, "ra": ra, "dec": dec}
        for z, (ra, dec) in zip(truth, places, strict=True)
    ]
    table = galaxies(side=1.0, density=25, redshifts=True, clusters=clusters)
    file = write(tmp_path / "galaxies.parquet", table)
    found = run(file, tmp_path / "out", BY_COLUMN | {"clusters.known": places})
    halos = found.table("halos", known=True).sort_values("name")
    errors = (halos.z_high - halos.z_low) / 2
    assert 1.7 < np.sum(((halos.z - truth) / errors) ** 2) < 23.6  # 99% of a χ² of 9 degrees
    assert errors.median() < 0.1


def test_a_missing_lens_redshift_is_fitted(again):
    found = again({"redshift.column": "z", "clusters.known": [KNOWN[0][:2], KNOWN[1]]})
    first, second = (by_name(found).loc[f"known {number}"] for number in (1, 2))
    assert first.z_low < first.z < first.z_high and second.z == 0.25 and np.isnan(second.z_low)
    assert any('No redshift was given for "known 1"' in note for note in found.record["notes"])
    flat = again({"redshift.distribution": 1.0, "clusters.known": KNOWN[0][:2]})
    assert by_name(flat).label["known 1"] == "prior-dominated" and found.table("stack").empty


def test_without_source_redshifts_the_fit_is_angular(again, weighed):
    found = again({"clusters.known": KNOWN})
    halo, right = by_name(found).loc["known 1"], by_name(weighed).loc["A"]
    assert halo.label == "angular" and np.isnan(halo.mass) and halo.z == 0.3
    assert right.scale_low / 1.3 < halo.scale_arcmin < 1.3 * right.scale_high
    assert "redshift.distribution" in found.warnings[0] and found.table("stack").empty


def test_each_bins_distribution_gives_the_columns_mass(table, weighed, tmp_path):
    bins = table.assign(bin=np.digitize(table.z, [0.2, 0.7, 1.1]) - 1).drop(columns="z")
    edges = np.linspace(0, 5, 251)
    densities = [np.histogram(table.z[bins.bin == n], edges)[0] for n in range(3)]
    np.savetxt(nz := tmp_path / "nz.txt", np.transpose([edges[:-1], edges[1:], *densities]))
    file = write(tmp_path / "bins.parquet", bins)
    settings = BRIEF | {"redshift.column": "bin", "clusters.known": KNOWN}
    assert '"bin" holds bin numbers' in run(file, tmp_path / "out", settings).warnings[-1]
    found = run(file, tmp_path / "out", settings | {"redshift.distribution": nz})
    assert holds(by_name(found).iloc[0], by_name(weighed).mass["A"], widths=0.25)
    for case, rows in found.table("redshifts").groupby("case"):
        own = table.z[bins.bin >= 0 if case == "observed" else bins.bin == int(case[1]) - 1]
        assert np.trapezoid(rows.z * rows.density, rows.z) == pytest.approx(own.mean(), abs=2e-3)
    np.savetxt(nz, np.transpose([edges[:-1], edges[1:], *densities[:2]]))
    with pytest.raises(md.InputError, match=r"gives 2 n\(z\), but the run has 3 redshift bins"):
        run(file, tmp_path / "out", settings | {"redshift.distribution": nz})


def test_masses_follow_the_hubble_constant(again, weighed):
    found = again({"redshift.column": "z", "clusters.known": [*KNOWN, BLANK], "cosmology.h": 0.5})
    expected = by_name(weighed).mass["A"] * 0.7 / 0.5
    assert by_name(found).mass["known 1"] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("known", "label", "words"),
    [
        ([150.0, 2.0, 1.2], "vacuous", 'Too few sources lie behind "known 1"'),
        ([150.0, 2.0, 0.85], "uncalibrated", 'barely behind "known 1"'),
        ([150.0, 2.02, 0.3], "calibrated", 'offset from the listed position of "known 1"'),
        ([2.0, 50.0, 0.3], None, "No object of clusters.known lies inside"),
    ],
)
def test_what_would_mislead_is_warned_of(again, known, label, words):
    found = again({"redshift.distribution": 1.0, "clusters.known": [known]})
    assert any(words in warning for warning in found.warnings)
    assert by_name(found).label.get("known 1") == label


def test_a_poor_posterior_is_labelled(again, monkeypatch):
    monkeypatch.setattr(halo_rows, "LEAST_DRAWS", 10**6)
    found = again({"redshift.distribution": 1.0, "clusters.known": KNOWN})
    assert set(by_name(found).label) == {"unmixed"} and "sampled well" in found.warnings[0]


def test_a_place_beside_a_cluster_does_not_take_its_mass(again):
    halos = again({"redshift.column": "z", "clusters": {"known": [150, 2.04], "redshift": 0.3}})
    assert by_name(halos).significance["known 1"] < 3 and holds(by_name(halos).iloc[0], 1.4e15)
    assert by_name(halos).beside["known 1"] == by_name(halos).index[0]
    assert 'The limit on "known 1" is on a further halo' in halos.warnings[0]


@pytest.mark.parametrize("again_at", [[150.0, 2.0, 0.3], [150.0, 2.004, 0.31], [150.001, 2.0]])
def test_a_cluster_that_is_listed_twice_keeps_its_mass(again, weighed, again_at):
    found = again({"redshift.column": "z", "clusters.known": [*KNOWN, BLANK, again_at]})
    halos, once = by_name(found), by_name(weighed)
    assert halos.mass["known 1"] == pytest.approx(once.mass["A"], rel=1e-6)
    assert halos.significance["known 4"] > 10 and halos.beside.dropna().to_dict() == {
        "known 4": "known 1"
    }
    pd.testing.assert_frame_equal(found.table("stack"), weighed.table("stack"), rtol=1e-6)
    assert '"known 4" cannot be told from' in found.warnings[0]


def test_two_redshifts_on_one_line_of_sight_are_two_halos(again):
    found = again({"redshift.column": "z", "clusters.known": [*KNOWN, [150.0, 2.0, 0.7]]})
    assert found.table("stack").halos.item() == 3 and by_name(found).beside.isna().all()


def test_an_object_behind_the_sources_does_not_hide_its_peak(again):
    found = again(
        {"redshift.distribution": 1, "clusters": {"known": [150, 2, 1.4], "redshift": 0.3}}
    )
    first = by_name(found).iloc[0]
    assert found.table("peaks").match[0] == "known 1" and not first.known
    assert first.snr == found.table("peaks").snr[0] and first.mass > 5e14


def test_a_limit_without_a_redshift_is_not_for_quoting(again):
    halo = by_name(again({"redshift.distribution": 1, "clusters.known": BLANK[:2]})).loc["known 1"]
    assert halo.label == "prior-dominated" and halo.mass_low == 0


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"clusters.redshift": 1.2, "redshift.distribution": 1.0}, "behind the sources"),
        ({"clusters.redshift": 6, "redshift.column": "z"}, "behind the sources"),
        ({"clusters.known": [[2.0, 150.0]]}, r"Write \[RA, Dec\]"),
        ({"clusters.known": [[150.0, 2.0, -1]]}, "z above 0"),
        ({"clusters.min_snr": 2}, "peaks.snr_floor=2"),
        ({"clusters.mass": "200"}, "200c"),
        ({"cosmology.h": 70}, "over 100"),
        ({"redshift.distribution": [0.5, 1.0]}, "no redshift bins"),
        ({"redshift.column": "z"}, "over 12 bins"),
    ],
)
def test_settings_that_cannot_be_right(again, settings, words):
    with pytest.raises(md.InputError, match=words):
        again(settings)


def test_only_new_halos_are_work_and_none_is_without_the_section(file, tmp_path):
    plain = run(file, tmp_path, BRIEF)
    assert not {"halos", "known"} & set(plain.record["computed"]) and plain.table("halos").empty
    known, settings = tmp_path / "known.csv", {"redshift.distribution": 1.0}
    for z, work in ((0.3, {"halos", "known"}), (0.3, set()), (0.4, {"halos"})):
        known.write_text(f"ra,dec,z\n150,2,{z}\n")
        found = run(file, tmp_path, BRIEF | settings | {"clusters.known": known})
        assert set(found.record["computed"]) == work and by_name(found).z["known 1"] == z


def test_a_mask_and_a_calibration_reach_the_fit(table, weighed, tmp_path):
    spoiled = table.assign(e1=1.25 * table.e1, e2=1.25 * table.e2)
    spoiled.loc[arcmin_between(table, 150.0, 1.94) < 1.5, "e1"] = 0.9
    (mask := tmp_path / "star.reg").write_text("icrs\ncircle(150,1.94,1.5')\n")
    settings = {"input": {"mask": mask, "mask_marks": "bad", "m": 0.25}, "clusters.known": KNOWN}
    found = run(
        write(tmp_path / "spoiled.parquet", spoiled), tmp_path / "out", BY_COLUMN | settings
    )
    assert holds(by_name(found).iloc[0], by_name(weighed).mass["A"], widths=0.15)


def test_a_catalogue_of_x_and_y_has_masses_and_no_sky(table, tmp_path):
    flat = table.assign(x=60 * (150 - table.ra), y=60 * table.dec).drop(columns=["ra", "dec"])
    file, settings = write(tmp_path / "xy.parquet", flat), BY_COLUMN | {"input.pixel_arcmin": 1}
    first = (
        run(file, tmp_path / "out", settings | {"clusters.redshift": 0.3}).table("halos").iloc[0]
    )
    assert holds(first, 1.4e15) and np.isnan(first.ra)
    with pytest.raises(md.InputError, match="no RA and Dec"):
        run(file, tmp_path / "out", settings | {"clusters.known": KNOWN})


def test_a_map_is_matched_but_not_weighed(sky, sky_run, tmp_path):
    peak = sky_run.table("peaks", case="30dB").nlargest(1, "snr").iloc[0]
    found = run(sky, tmp_path, runs.SMALL_SKY | {"clusters.known": [peak.ra, peak.dec]})
    assert found.table("peaks").match.count() == 2 and found.table("halos").empty
    with pytest.raises(md.InputError, match="catalogue of galaxies"):
        run(sky, tmp_path, runs.SMALL_SKY | {"clusters.redshift": 0.3})


def test_mocks_and_calibrate_work_beside_halos_on_patches_of_two_sizes(tmp_path):
    table = galaxies(0.0, 41.8, side=0.6, density=6, redshifts=True)
    settings = {"clusters.known": [0.0, 41.8, 0.3], "statistics.filters": "crittenden:2"}
    settings |= {"patches.nside": 128, "patches.pixel_arcmin": 0.65}
    found = run(write(tmp_path / "galaxies.parquet", table), tmp_path / "out", BY_COLUMN | settings)
    done = found.table("patches", status="done").patch
    assert len({found.maps(patch, names=["snr"]).snr.shape for patch in done}) > 1
    assert len(runs.mocks(found, count=2).table("mock_sets")) == 1
    md.calibrate(found, mocks=len(done), settings={"cluster.workers": 0}, prefect=False)
    assert md.open_run(found.path).table("halos").equals(found.table("halos"))


@pytest.mark.parametrize(
    ("name", "place", "mass", "errors"),
    [
        ("a1703", [198.7718, 51.8174, 0.277], 12.88, (2.17, 2.61)),
        ("gho1320", [200.7032, 31.6549, 0.308], 3.43, (0.58, 0.65)),
        ("sdss1138", [174.5373, 27.9085, 0.451], 11.22, (2.31, 2.58)),
    ],
)
def test_subaru_clusters_have_their_published_masses(
    public_data, tmp_path, name, place, mass, errors
):
    settings = runs.PUBLIC_FIELDS[file := f"subaru_{name}.dat"] | {
        "cosmology": {"omega_m": 0.275, "h": 0.702},
        "clusters": {"known": [place], "mass": "vir"},
        "redshift.distribution": 1.1,
    }
    found = by_name(run(public_data / file, tmp_path, BRIEF | settings)).mass["known 1"] * 0.702e-14
    assert -1.5 * errors[0] < found - mass < 1.5 * errors[1]


def test_a520_has_two_halos(public_data, tmp_path):
    settings = {"input.signs": [1, -1], "clusters.redshift": 0.2, "redshift.distribution": 1.0}
    halos = run(public_data / "a520_catalogue.fits", tmp_path, BRIEF | settings).table("halos")
    for place in ((73.5163, 2.8906), (73.5620, 2.9522)):
        assert (halos.significance[arcmin_between(halos, *place) < 0.4] > 4).sum() == 1
