from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose
from scipy import stats
from scipy.ndimage import map_coordinates
from typer.testing import CliRunner

import massdist as md
from massdist.cli import app
from massdist.forward.simulator.fields import simulate_sky
from massdist.likelihood.covariance import fit_to_mocks
from massdist.survey.gridding import GridPatch
from tests.runs import galaxies, mocks, run, snr_variance, write, write_sky

LEAN = {"peaks.bounds": False, "locations.methods": []}
BINNED = LEAN | {
    "redshift.column": "z",
    "redshift.edges": [0.2, 0.9, 3],
    "redshift.combine": "pairs",
    "statistics.filters": ["gaussian:2", "starlet:2"],
    "patches.pixel_arcmin": 1.0,
}


@pytest.fixture(scope="module")
def binned(tmp_path_factory):
    table = galaxies(side=1.2, density=10, redshifts=True)
    return run(table, tmp_path_factory.mktemp("binned"), BINNED)


def test_replacing_a_set_is_announced(tmp_path):
    found = run(
        galaxies(side=0.5, density=5), tmp_path, LEAN | {"statistics.filters": "gaussian:2"}
    )
    command = ["mocks", str(found.path), "--count", "2", "--set", "cluster.workers=0"]
    said = [CliRunner().invoke(app, command + more).output for more in ([], ["--name", "b"], [])]
    assert ["replace the run's set `fiducial`" in text for text in said] == [False, False, True]


def test_sets_sit_together_and_resume(binned):
    mocks(binned, count=20)
    first = mocks(binned, count=10, name="weak", amplitude=0.5).table(
        "mock_statistics", set="fiducial"
    )
    before = set(Path(binned.path).glob("products/mocks/*"))
    found = mocks(binned, count=30)
    assert len(set(Path(binned.path).glob("products/mocks/*")) - before) == 1  # the third ten
    again = found.table("mock_statistics", set="fiducial").query("mock < 20")
    pd.testing.assert_frame_equal(again.reset_index(drop=True), first)
    with pytest.raises(md.InputError, match="fiducial, weak"):
        md.data_vector(found)
    whole = md.data_vector(found, mocks="fiducial")
    with pytest.raises(md.InputError, match="30 mocks are too few"):
        _ = whole.precision
    part = md.data_vector(
        found, cases="z2", filters="gaussian:2", measures="peaks", mocks="fiducial"
    )
    test = found.table(
        "mock_tests", set="fiducial", case="z2", filter="gaussian:2", measure="peaks"
    )
    residual = part.values - part.mean
    assert residual @ part.precision @ residual == pytest.approx(test.chi2.item())
    assert len(md.plot_statistics(found, measure="v2").axes) >= 12


@pytest.mark.parametrize(
    ("options", "way_out"),
    [
        ({"count": 0}, "from 1 to"),
        ({"name": "<b>"}, "letters"),
        ({"maps": "none_*.fits"}, "none_"),
        ({"amplitude": np.nan}, "amplitude"),
        ({"parameters": {"stale": 1}}, "cannot be called"),
        ({"parameters": {"=1+1": 1}}, "cannot be called"),
        ({"parameters": {"w": np.nan}}, "finite number"),
        ({"maps": "a.fits", "stack": "planes"}, "realisations, bins"),
        ({"settings": {"input.signs": [1, -1]}}, "there are none"),
        ({"settings": {"input": {"mask": "m.fits"}}}, "run's own input.mask"),
    ],
)
def test_bad_requests_are_refused(binned, options, way_out):
    with pytest.raises(md.InputError, match=way_out):
        mocks(binned, **options)


def test_mocks_need_the_runs_own_galaxies_and_not_its_keys(tmp_path, monkeypatch):
    """An earlier release stored the same grids under other keys."""
    table = galaxies(side=0.5, density=5, redshifts=True)
    settings = BINNED | {"statistics.filters": "gaussian:2"}
    with monkeypatch.context() as earlier:
        earlier.setattr(GridPatch, "version", 0)
        found = run(write(tmp_path / "g.parquet", table), tmp_path / "run", settings)
    assert len(mocks(found, count=2).table("mock_tests"))
    for changed in (table.assign(e1=-table.e1), table.assign(z=table.z.to_numpy()[::-1])):
        write(tmp_path / "g.parquet", changed)
        with pytest.raises(md.InputError, match="has changed since the run"):
            mocks(found, count=2)


def test_a_run_without_statistics_has_no_mocks(sky_run):
    with pytest.raises(md.InputError, match=r"statistics\.filters"):
        mocks(sky_run)


def test_mocks_have_each_bins_amplitude(public_data, tmp_path):
    """Against galaxies lensed here, by the same six maps."""
    kappas, pixel = np.load(public_data / "lenstools_six_redshifts.npz")["kappa"], 0.41
    rng, side = np.random.default_rng(0), 512 * pixel / 60
    x, y = rng.uniform(0, 512, (2, 600_000))
    number, gamma = rng.integers(6, size=x.size), np.zeros(x.size, complex)
    for n, kappa in enumerate(kappas):
        own, shear = number == n, md.shear_from_convergence(kappa.astype(float))
        gamma[own] = map_coordinates(shear, [y[own], x[own]], order=1, mode="grid-wrap")
        fits.writeto(tmp_path / f"kappa_{n + 1}.fits", kappa)
    noise = 0.015 * (rng.standard_normal(x.size) + 1j * rng.standard_normal(x.size))
    table = pd.DataFrame({"ra": 200 - side * x / 512, "dec": side * (y / 512 - 0.5), "bin": number})
    settings = LEAN | {
        "redshift.column": "bin",
        "statistics.filters": "crittenden:4",
        "patches.pixel_arcmin": 1.0,
        "statistics.measures": "pdf",
        "statistics.edges": {"start": -60, "stop": 120, "step": 1},
    }
    # Shapes this round would bring their own shear into the mocks' noise, so those have none.
    lensed, plain = (
        run(table.assign(e1=shapes.real, e2=shapes.imag), tmp_path / name, settings)
        for name, shapes in (("lensed", noise + gamma), ("plain", noise))
    )
    found = mocks(plain, tmp_path / "kappa_{bin}.fits", 10, pixel_arcmin=pixel)
    cases = [f"z{n + 1}" for n in range(6)]
    real = np.array([snr_variance(lensed.table("survey_statistics", case=c)) for c in cases])
    drawn = np.array(
        [
            [
                snr_variance(rows)
                for _, rows in found.table("mock_statistics", case=c).groupby("mock")
            ]
            for c in cases
        ]
    )
    print(real, drawn.mean(axis=1), drawn.std(axis=1))
    assert_allclose(np.sqrt(drawn.mean(axis=1) - 1), np.sqrt(real - 1), rtol=0.05)
    assert real[-1] > 3 * real[0]


def test_a_healpix_map_gives_the_statistics_of_a_run_on_it(tmp_path):
    path = write_sky(tmp_path / "sky.fits", simulate_sky(64, [], seed=1))
    settings = LEAN | {
        "patches.nside": 1,
        "patches.pixels": 96,
        "mock.snr_db": [10],
        "statistics.measures": "pdf",
        "statistics.filters": "starlet:2",
        "statistics.edges": list(range(-40, 41)),
    }
    found = mocks(run(path, tmp_path / "run", settings), path, 1)
    real, drawn = (
        found.table(n, filter="starlet:2:2") for n in ("survey_statistics", "mock_statistics")
    )
    assert snr_variance(real) > 3 and snr_variance(drawn) == pytest.approx(
        snr_variance(real), rel=0.08
    )


@pytest.mark.system
def test_p_values_are_uniform_when_the_data_are_a_mock(tmp_path):
    """A hundred trials, each of one mock against thirty others."""
    settings = LEAN | {
        "statistics.filters": "crittenden:1.5",
        "statistics.rotations": 2,
        "patches.pixels": 96,
        "statistics.edges": [-2, -1, 0, 1, 2, 3],
    }
    found = mocks(run(galaxies(side=1.0, density=8), tmp_path, settings), count=3100)
    for measure in ("peaks", "minima", "pdf", "l1", "minkowski"):
        drawn = md.data_vector(found, measures=measure).mocks.reshape(100, 31, -1)
        p_values = [fit_to_mocks(trial[0], trial[1:]).p_value for trial in drawn]
        print(measure, stats.kstest(p_values, "uniform").pvalue)
        assert stats.kstest(p_values, "uniform").pvalue > 0.005, measure
