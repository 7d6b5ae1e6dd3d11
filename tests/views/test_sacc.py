"""A data vector has one χ², and its SACC file is one that a likelihood code can use."""

import numpy as np
import pytest
import sacc
from numpy.testing import assert_allclose, assert_array_equal

import massdist as md
from massdist.likelihood.covariance import independent_entries
from massdist.views import findings
from massdist.views.export import export
from tests.runs import galaxies, run

LEAN = {"peaks.bounds": False, "locations.methods": [], "patches.pixel_arcmin": 1.0}
LEAN |= {"statistics.filters": "gaussian:2", "statistics.rotations": 2, "prior.kind": "gaussian"}
PEAKS = "galaxy_convergence_peaks"


def with_mocks(found, count, **options):
    return md.mocks(found, count=count, settings={"cluster.workers": 0}, prefect=False, **options)


def exported(found, folder):
    said = []
    written = export(found, folder, ["sacc"], said.append)
    return {path.stem: sacc.Sacc.load_fits(str(path)) for path in written}, " ".join(said)


@pytest.fixture(scope="module")
def binned(tmp_path_factory, without_reports):
    settings = LEAN | {"redshift": {"column": "z", "edges": [0, 0.7, 1.1, 9], "combine": "all"}}
    settings |= {
        "statistics.edges": [-1, 0, 1, 2, 9, 10],
        "statistics.measures": ["peaks", "pdf", "minkowski"],
    }
    found = run(
        galaxies(side=1.2, density=8, redshifts=True), tmp_path_factory.mktemp("run"), settings
    )
    return with_mocks(with_mocks(found, 200), 8, name="few")


def test_entries_that_follow_from_earlier_ones_are_found():
    free = np.random.default_rng(0).normal(0, [1e-6, 1, 1e6], (50, 3))
    a, b, c = free.T
    columns = np.column_stack([a, 0 * a, b, 1e6 * a - b, c, c + 1e4 * b**2, c + 7])
    assert independent_entries(np.cov(columns.T)).tolist() == [1, 0, 1, 0, 1, 1, 0]


def test_the_table_the_vector_and_the_file_give_one_chi_squared(binned, tmp_path):
    vector = md.data_vector(binned, mocks="fiducial")
    test = binned.table("mock_tests", set="fiducial", filter="all").iloc[0]
    residual, spread = vector.values - vector.mean, vector.mocks.std(axis=0, ddof=1)
    rank = np.linalg.matrix_rank((vector.mocks - vector.mean) / spread, tol=1e-6)
    assert test["size"] == rank < len(residual)
    inverse = np.linalg.pinv(np.corrcoef(vector.mocks.T), 1e-10, hermitian=True)
    literal = residual / spread @ inverse @ (residual / spread) * (200 - rank - 2) / 199
    assert test.chi2 == pytest.approx(literal) == residual @ vector.precision @ residual

    files, said = exported(binned, tmp_path)
    data = files["statistics_fiducial"]
    means = [point["mock_mean"] for point in data.data]
    white = np.linalg.solve(np.linalg.cholesky(data.covariance.dense), data.mean - means)
    assert white @ white * data.metadata["hartlap_factor"] == pytest.approx(literal)
    empty, dependent = (data.metadata[f"left_out_{k}"].split("; ") for k in ("empty", "dependent"))
    assert "z1+z2 gaussian:2 peaks 9" in empty and "z1 gaussian:2 v0 0" in dependent
    assert len(data) + len(empty) + len(dependent) == len(binned.table("survey_statistics"))
    assert f"leaves out {len(empty)} empty and {len(dependent)} dependent" in said


def test_a_covariance_that_cannot_be_of_full_rank_is_left_out_with_the_reason(binned, tmp_path):
    files, said = exported(binned, tmp_path)
    for name, reason in (("few", "8 mocks are too few"), ("jackknife", "16 blocks of the field")):
        data = files[f"statistics_{name}"]
        assert not data.has_covariance() and reason in data.metadata["covariance"]
        assert f"statistics_{name}.sacc has no covariance: {reason}" in said
    assert_array_equal(data.mean, binned.table("survey_statistics").value)


def test_each_bins_points_are_found_beside_its_unions(binned, tmp_path):
    data = exported(binned, tmp_path)[0]["statistics_jackknife"]
    for case in binned.cases:
        rows = binned.table("survey_statistics", case=case, measure="peaks")
        assert_array_equal(data.mean[data.indices(PEAKS, tuple(case.split("+")))], rows.value)
    data.keep_tracers(["z1", "z3"])
    assert set(data.get_tracer_combinations(PEAKS)) == {("z1",), ("z3",), ("z1", "z3")}


def test_counts_keep_their_tags_and_the_jackknifes_covariance(binned, survey, tmp_path):
    data = exported(binned, tmp_path / "field")[0]["snr_observed"]
    kept = [point["threshold"] for point in data.data]
    counts = binned.table("survey_snr_counts", case="observed").set_index("snr")
    assert 2 < len(kept) < len(counts) and "threshold 6.5" in data.metadata["left_out_empty"]
    assert_array_equal(data.mean, counts["count"][kept])
    factor = np.linalg.cholesky(data.covariance.dense)
    assert_allclose(np.linalg.norm(factor, axis=1), counts.jackknife_error[kept])

    data = exported(survey, tmp_path / "survey")[0]["hpd_30dB"]
    counts = survey.table("survey_peak_counts", case="30dB", method="hpd", confidence=0.99)
    counts = counts[counts.threshold.isin([point["threshold"] for point in data.data])]
    assert_array_equal(data.mean, counts["count"])
    for tag in ("threshold", "lower", "upper", "label"):
        assert [point[tag] for point in data.data] == list(counts[tag])
    assert (data.metadata["threshold_unit"], data.metadata["partial"]) == ("sigma", False)


@pytest.mark.usefixtures("without_reports")
def test_z2_comes_before_z10(tmp_path):
    table = galaxies(side=0.5, density=11)
    settings = LEAN | {"redshift.column": "bin", "statistics.measures": "peaks"}
    found = run(table.assign(bin=table.index % 11), tmp_path, settings)
    cases = ["observed", *(f"z{n}" for n in range(1, 12))]
    assert (
        list(found.table("summary").case)
        == list(md.data_vector(found).labels.case.unique())
        == cases
    )
    data = exported(found, tmp_path / "export")[0]["statistics_jackknife"]
    assert (
        list(data.tracers) == [t for (t,) in dict.fromkeys(p.tracers for p in data.data)] == cases
    )


@pytest.mark.usefixtures("without_reports")
def test_with_no_usable_bin_each_says_what_to_change(tmp_path):
    found = run(galaxies(side=0.5, density=5), tmp_path, LEAN | {"statistics.edges": [20, 30]})
    found = with_mocks(with_mocks(found, 10), 1, name="one")
    with pytest.raises(md.InputError, match=r"no bin can be used.*statistics\.edges"):
        md.data_vector(found, mocks="fiducial")
    files, said = exported(found, tmp_path / "export")
    assert "statistics_fiducial.sacc is not written: no bin can be used" in said
    assert "statistics_one.sacc is not written" in said
    assert "no point has any scatter" in files["statistics_jackknife"].metadata["covariance"]
    assert "statistics.edges" in findings.mock_tests(found, "fiducial").notes[0]
