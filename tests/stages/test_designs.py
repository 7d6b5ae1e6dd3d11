"""Designs of mocks, their systematics, and `constrain`, as users run them."""

import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import massdist as md
from benchmarks import lensed_survey
from massdist.analyses.mocks.tasks import MeasureMocks
from massdist.cli import app
from massdist.stages import mocks as mocks_stage
from massdist.views.export import export
from tests.runs import mocks, run, write

pytest.importorskip("pyccl")

SIDE, PIXEL = 1.0, 0.5
LEAN = {"peaks.bounds": False, "locations.features": 0, "prior.kind": "gaussian"}
RANGES = {"omega_m": (0.2, 0.4), "sigma_8": (0.4, 1.3)}


def settings_in(folder):
    return lensed_survey.settings(folder, "crittenden:3") | LEAN


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("designs")
    table = lensed_survey.galaxies(lensed_survey.bin_maps(SIDE, PIXEL, 1), PIXEL, SIDE, 30, 1)
    table[["e1", "e2"]] -= table[["e1", "e2"]].mean()
    run(write(folder / "galaxies.parquet", table), folder / "plain", settings_in(folder))
    return folder


@pytest.fixture(scope="module")
def with_design(original):
    return mocks(
        shutil.copytree(original / "plain", original / "design"), count=24, vary=RANGES, sets=8
    )


@pytest.fixture
def plain(original, tmp_path):
    return shutil.copytree(original / "plain", tmp_path / "run")


@pytest.fixture
def designed(with_design, tmp_path):
    return shutil.copytree(with_design.path, tmp_path / "run")


def constrain(folder, **options):
    return md.constrain(folder, prefect=False, **options)


def values(found, name, case="observed"):
    return found.table("mock_statistics", set=name, case=case).value.to_numpy()


def signal(found, name, case):
    """The mocks' mean square S/N."""
    rows = found.table("mock_summary", set=name, case=case, measure="pdf")
    return np.average(((rows.low + rows.high) / 2) ** 2, weights=rows["mean"])


def count_measured(monkeypatch):
    """The list gains the number of mocks of each task that is worked out."""
    done = []
    monkeypatch.setattr(MeasureMocks, "prepare", lambda task: done.append(len(task.skies)))
    return done


def test_a_hypercube_fills_its_ranges_and_more_structure_gives_more_signal(with_design):
    sets = with_design.table("mock_sets")
    for name, ends in RANGES.items():
        np.testing.assert_allclose(np.sort(sets[name]), np.linspace(*ends, 8), atol=1e-9)
    assert (sets.h == 0.7).all() and sets.sky.str.contains("physical").all()
    signals = [signal(with_design, name, "observed") for name in sets["set"]]
    assert np.corrcoef(signals, sets.sigma_8 * np.sqrt(sets.omega_m))[0, 1] > 0.95


def test_a_hypercube_resumes_and_grows_without_working_again(with_design, designed, monkeypatch):
    done, before = count_measured(monkeypatch), with_design.table("mock_sets")
    mocks(designed, count=24, vary=RANGES)
    assert not done
    grown = mocks(designed, count=24, vary=RANGES, sets=9)
    assert sum(done) == 24
    pd.testing.assert_frame_equal(grown.table("mock_sets")[list(RANGES)][:8], before[list(RANGES)])
    np.testing.assert_array_equal(values(grown, "design-003"), values(with_design, "design-003"))
    with pytest.raises(md.InputError, match="has 9 sets of this hypercube"):
        mocks(designed, count=24, vary=RANGES, sets=6)
    wider = mocks(designed, count=2, vary={"sigma_8": (0.3, 0.4)}, sets=2).table("mock_sets")
    assert wider.mocks.tolist() == [24] * 9 + [2] * 2


def test_an_interrupted_hypercube_keeps_its_points(plain, monkeypatch):
    done = count_measured(monkeypatch)
    with monkeypatch.context() as patch:
        patch.setattr(mocks_stage, "store_sets", lambda *given: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            mocks(plain, count=2, vary=RANGES, sets=3)
    assert md.open_run(plain).table("mock_sets").empty
    assert len(mocks(plain, count=2, vary=RANGES, sets=3).table("mock_sets")) == 3
    assert sum(done) == 6


def test_each_systematic_moves_its_own_bin_the_right_way(plain):
    changes = {"m_z2": 0.2, "dz_z2": 0.2, "A_IA_z2": 2.0}
    mocks(plain, count=4, name="none", amplitude=2)
    for name, value in changes.items():
        found = mocks(plain, count=4, name=name, amplitude=2, parameters={name: value})
    before = signal(found, "none", "z2") - 1
    ratios = {name: (signal(found, name, "z2") - 1) / before for name in changes}
    assert ratios["m_z2"] == pytest.approx(1.2**2, rel=0.06)
    assert ratios["dz_z2"] > 1.15 and ratios["A_IA_z2"] < 0.97
    np.testing.assert_array_equal(values(found, "m_z2", "z1"), values(found, "none", "z1"))


def test_a_shear_bias_on_given_maps_is_a_factor_on_them(plain, tmp_path):
    np.save(file := tmp_path / "sky.npy", lensed_survey.bin_maps(SIDE, PIXEL, 5)[2])
    mocks(plain, file, 2, name="m", parameters={"m": 0.25}, pixel_arcmin=PIXEL)
    found = mocks(plain, file, 2, name="scaled", amplitude=1.25, pixel_arcmin=PIXEL)
    np.testing.assert_allclose(values(found, "m"), values(found, "scaled"), rtol=1e-4)
    for name in ("dz", "a_ia_z2"):
        with pytest.raises(md.InputError, match="needs maps at several source redshifts"):
            mocks(plain, file, 2, parameters={name: 0.1}, pixel_arcmin=PIXEL)


@pytest.mark.parametrize("parameters", [{}, {"dz": 0.1}, {"a_ia": 3.0}])
def test_maps_at_source_redshifts_give_what_each_bins_own_map_does(plain, tmp_path, parameters):
    """The same halos are drawn as maps at 24 redshifts, and for each bin with the systematic."""
    redshifts, shifted = np.linspace(0.1, 2.4, 24), lensed_survey.Z + parameters.get("dz", 0)
    bins = [(shifted, density) for density in lensed_survey.DISTRIBUTIONS]
    planes = md.simulate_lensing((176, 176), PIXEL, redshifts, seed=2).kappa
    own = md.simulate_lensing((176, 176), PIXEL, bins, a_ia=parameters.get("a_ia", 0), seed=2).kappa
    np.savez(tmp_path / "planes.npz", kappa=planes[::-1], redshift=redshifts[::-1])
    np.save(tmp_path / "bins.npy", own)
    options = {"count": 3, "pixel_arcmin": PIXEL, "amplitude": 2.5}
    mocks(plain, tmp_path / "bins.npy", name="bins", stack="bins", **options)
    found = mocks(plain, tmp_path / "planes.npz", name="planes", parameters=parameters, **options)
    assert "weighted by n(z)" in found.table("mock_sets", set="planes").sky[0]
    for case in ("z2", "z3"):
        assert signal(found, "planes", case) == pytest.approx(signal(found, "bins", case), rel=0.12)


def test_redshifts_may_be_given_for_a_stack_or_for_numbered_files(plain, tmp_path):
    redshifts = [0.3, 0.6, 1.0, 1.8]
    planes = md.simulate_lensing((176, 176), PIXEL, redshifts).kappa
    np.savez(tmp_path / "listed.npz", kappa=planes, redshift=redshifts)
    np.save(tmp_path / "stack.npy", planes)
    for number, kappa in enumerate(planes, 1):
        np.save(tmp_path / f"plane{number}.npy", kappa)
    options = {"count": 1, "pixel_arcmin": PIXEL}
    listed = values(mocks(plain, tmp_path / "listed.npz", **options), "fiducial")
    for name in ("stack.npy", "plane{bin}.npy"):
        found = mocks(plain, tmp_path / name, redshifts=redshifts, **options)
        np.testing.assert_array_equal(values(found, "fiducial"), listed)
    with pytest.raises(md.InputError, match="4 maps for a sky, and --redshifts lists 2"):
        mocks(plain, tmp_path / "stack.npy", redshifts=[0.5, 1], **options)


@pytest.mark.parametrize(
    ("redshifts", "parameters", "words"),
    [
        ([0.2, 0.4], {}, "would give bin z2 .* of the true signal"),
        ([0.3, 0.6, 0.9, 1.2], {"dz": 0.01}, "cannot support dz for bin z3"),
        ([0.5, 1.0, 1.5, 2.0], {"a_ia": 1}, "cannot support a_ia for bin z1"),
    ],
)
def test_what_maps_cannot_support_is_refused(plain, tmp_path, redshifts, parameters, words):
    np.save(file := tmp_path / "sky.npy", md.simulate_lensing((176, 176), PIXEL, redshifts).kappa)
    with pytest.raises(md.InputError, match=words):
        mocks(plain, file, 1, redshifts=redshifts, parameters=parameters, pixel_arcmin=PIXEL)


def test_maps_that_are_a_little_shallow_are_warned_of(plain, tmp_path):
    redshifts = [0.3, 0.5, 0.7, 0.9, 1.1]
    np.save(file := tmp_path / "sky.npy", md.simulate_lensing((176, 176), PIXEL, redshifts).kappa)
    found = mocks(plain, file, 1, redshifts=redshifts, pixel_arcmin=PIXEL)
    assert "% for bin z3" in found.table("mock_sets").warnings[0]


def test_a_design_table_makes_the_sets_that_its_rows_would_alone(plain, tmp_path):
    (folder := tmp_path / "sims").mkdir()
    rows = []
    for number, sigma_8 in enumerate(np.linspace(0.4, 1.3, 5)):
        sky = md.simulate_lensing((320, 320), PIXEL, 0.9, cosmology={"sigma_8": sigma_8})
        np.save(folder / f"sky{number}.npy", sky.kappa[0])
        rows.append((f"s{number}", f"sky{number}.np?", 16 + number, 0.3, sigma_8))
    table = pd.DataFrame(rows, columns=["Name", "maps", "count", "Om", "sigma8"])
    table.assign(remarks="from the archive").to_csv(folder / "sets.csv", index=False)
    found = mocks(plain, design=folder / "sets.csv", pixel_arcmin=PIXEL)
    assert found.table("mock_sets").mocks.tolist() == [16, 17, 18, 19, 20]
    with pytest.warns(UserWarning, match=r"Om never varies, so it is held at 0.3"):
        result = constrain(plain, cases="observed")
    found_rows = result.table("constraints").set_index("parameter")
    assert pytest.approx(found_rows["mean"].sigma8) == found_rows["mean"].S8
    assert not found_rows.label.str.contains("approximate").any()
    assert "used more than once" in result.table("constraint_fit").warnings[0]
    alone = mocks(plain, folder / "sky2.npy", 18, name="alone", pixel_arcmin=PIXEL)
    np.testing.assert_array_equal(values(alone, "alone"), values(alone, "s2"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("maps,w\na.npy,-1\n", "needs a column `name`"),
        ("name,w\na,-1\na,-0.9\n", 'two sets called "a"'),
        ("name,w,h\na,-1,0.7\nb,,0.7\n", 'no w for the set "b"'),
        ("name,w,h\na,-1,0.7\nb,-1,0.7x\n", '"h" with numbers and other text'),
        ("name,maps,w\na,a.npy,-1\nb,,-0.9\n", 'no maps for the set "b"'),
        ("name,maps,w\na,a.npy,-1\nb,a.npy,-0.9\n", '"a" and "b" have the same maps'),
        ("name,mnu\na,0\nb,0.1\n", "mnu cannot be varied, since the simulator knows only"),
        ("name,w\n=cmd(),-1\n", "cannot be called"),
    ],
)
def test_a_faulty_design_is_refused(plain, tmp_path, text, words):
    (file := tmp_path / "sets.csv").write_text(text)
    with pytest.raises(md.InputError, match=words):
        mocks(plain, design=file)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vary": {"omega_m": (0.4, 0.2)}}, "from one number to a higher one"),
        ({"vary": {"omega_m": (0.01, 0.4)}}, "omega_m should be greater than"),
        ({"vary": {"m_z4": (0, 0.1)}}, "its bins are z1 to z3"),
        ({"vary": RANGES, "parameters": {"Om": 0.3}}, "are one parameter"),
        ({"vary": RANGES, "maps": "sky.npy"}, "the maps are the same in every set"),
        ({"parameters": {"m": 2}}, "must lie within ±0.5"),
        ({"sets": 8}, "Give its ranges with --vary"),
    ],
)
def test_a_faulty_request_is_refused(plain, options, words):
    with pytest.raises(md.InputError, match=words):
        mocks(plain, **options)
    assert md.open_run(plain).table("mock_sets").empty


def test_without_redshifts_or_ccl_the_lognormal_sky_serves(original, plain, tmp_path, monkeypatch):
    bare = run(
        original / "galaxies.parquet",
        tmp_path / "bare",
        LEAN | {"statistics.filters": "crittenden:3"},
    )
    with pytest.raises(md.InputError, match=r"sigma_8 cannot be varied.*redshift.distribution"):
        mocks(bare, vary={"sigma_8": (0.6, 1)})
    with pytest.raises(
        md.InputError, match=r"dz, which is a shift of n.z., needs the physical sky"
    ):
        mocks(bare, parameters={"dz": 0.1})
    monkeypatch.setattr("massdist.physics.matter.find_spec", lambda name: None)
    row = mocks(plain, count=2).table("mock_sets").iloc[0]
    assert "lognormal" in row.sky and "pyccl" in row.warnings
    with pytest.raises(md.InputError, match="Linux on Arm"):
        mocks(plain, vary=RANGES)


def test_constrain_gives_s8_a_report_and_chains_that_getdist_reads(designed, tmp_path):
    from getdist import loadMCSamples

    result = CliRunner().invoke(app, ["constrain", str(designed), "--prior", "omega_m=0.3+-0.01"])
    assert result.exit_code == 0 and "approximate: the built-in sky" in result.output
    found = md.open_run(designed)
    rows = found.table("constraints").set_index("parameter")
    assert abs(rows["mean"].S8 - 0.8) < 2.5 * rows["std"].S8 < 0.45
    assert rows.label.omega_m == "prior-dominated, approximate"
    assert rows.label.S8.endswith("approximate") and 0.5 < rows.coverage.S8 < 0.85

    chains = loadMCSamples(str(designed / "chains/constraints"), no_cache=True)
    assert chains.mean("S8") == pytest.approx(rows["mean"].S8, rel=1e-6)
    assert (
        chains.ranges.getUpper("sigma_8") == 1.3 and chains.paramNames.parWithName("S8").isDerived
    )
    assert found.table("chains").S8.std(ddof=0) == pytest.approx(rows["std"].S8)
    assert "The posterior of each parameter" in (designed / "report.html").read_text()
    assert len(md.plot_constraints(found, ["S8", "omega_m"]).axes) == 3
    written = {path.name for path in export(found, tmp_path / "out", ["csv", "fits"])}
    assert {"constraints.csv", "constraint_fit.fits", "chains.fits"} <= written


def test_a_systematic_is_marginalised_under_its_prior(plain):
    mocks(plain, count=16, vary={"sigma_8": (0.4, 1.3), "m": (-0.4, 0.4)}, sets=10)
    errors = [
        constrain(plain, priors=priors).table("constraints", parameter="S8")["std"][0]
        for priors in ({"m": 0}, {})
    ]
    assert errors[1] > 1.1 * errors[0]


def test_sets_that_cannot_be_emulated_get_a_way_out(plain, with_design, tmp_path):
    with pytest.raises(md.InputError, match=r"no sets of mocks.*--vary"):
        constrain(plain)
    mocks(plain, count=4)
    with pytest.raises(md.InputError, match=r"only one set.*--vary"):
        constrain(plain)
    designed = shutil.copytree(with_design.path, tmp_path / "designed")
    for options, words in [
        ({"use": "design-00[1-3]"}, "3 different sets are too few"),
        ({"use": "x*"}, "no set is called"),
        ({"priors": {"a_ia": "0+-1"}}, "a_ia has a prior, but never varies"),
        ({"priors": {"S8": "0.8+-0.1"}}, "S8 follows from"),
        ({"ignore": "mnu"}, 'no parameter "mnu"'),
    ]:
        with pytest.raises(md.InputError, match=words):
            constrain(designed, **options)
    np.save(file := tmp_path / "sky.npy", lensed_survey.bin_maps(SIDE, PIXEL, 5)[2])
    mocks(designed, file, 4, name="mine", pixel_arcmin=PIXEL)
    with pytest.warns(UserWarning, match="no value for omega_m, which varies: mine"):
        constrain(designed)
    mocks(designed, file, 4, name="mine", pixel_arcmin=PIXEL, parameters={"Om": 0.3, "sigma8": 0.8})
    with pytest.raises(md.InputError, match=r"different skies.*--use"):
        constrain(designed)


def test_a_stray_set_is_left_out_and_what_shaped_it_is_not_inherited(designed):
    before = constrain(designed).table("constraints")
    mocks(designed, count=4, name="trial", parameters={"a_ia": 3, "sigma_8": 1.0})
    with pytest.warns(UserWarning, match=r"they alone differ in a_ia.*: trial"):
        pd.testing.assert_frame_equal(constrain(designed).table("constraints"), before)
    again = mocks(designed, count=4, name="trial").table("mock_sets", set="trial")
    assert again.sigma_8[0] == 0.8 and "a_ia" not in again
    ignoring = constrain(designed, ignore="Om").table("constraint_fit")
    assert "The fit ignores Om" in ignoring.warnings[0]


def test_constraints_go_when_a_set_does_and_stay_when_one_is_added(designed):
    constrain(designed)
    assert len(mocks(designed, count=24, vary=RANGES, sets=9).table("constraints"))
    with pytest.warns(UserWarning, match="constraints and their chains no longer apply"):
        assert md.delete_mocks(designed, "design-001").table("constraints").empty
    assert not (designed / "chains/constraints.txt").exists()


def test_another_n_of_z_makes_the_sets_stale_and_withdraws_the_constraints(original, designed):
    constrain(designed)
    source, settings = original / "galaxies.parquet", settings_in(original)
    assert len(run(source, designed, settings | {"peaks.acronym": "XYZ"}).table("constraints"))
    moved = run(source, designed, settings | {"redshift.distribution": [0.5, 0.9, 1.3]})
    assert moved.table("mock_sets").stale.all() and moved.table("constraints").empty
    assert len(moved.warnings) < 6
    with pytest.raises(
        md.InputError, match=r"`design-001` is stale.*redshifts have changed.*7 more"
    ):
        constrain(designed)


def test_a_suspect_run_gives_suspect_constraints(original, tmp_path):
    table = pd.read_parquet(original / "galaxies.parquet")
    table["psf_size"] = table.e1 + np.random.default_rng(0).normal(size=len(table))
    found = run(table, tmp_path / "run", settings_in(tmp_path) | {"checks.columns": ["psf_size"]})
    assert "suspect" in set(found.table("summary").verdict)
    mocks(found, count=10, vary={"amplitude": (0.5, 1.5)}, sets=4)
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert constrain(found).table("constraints").label[0].startswith("suspect")
