"""Every export, the report and every route of the dashboard, on each of several hard runs."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import sacc
from astropy.io import fits
from typer.testing import CliRunner

import massdist as md
from massdist.cli import app
from massdist.survey.gridding import GridPatch
from massdist.views import choices
from massdist.views.dashboard.answers import ROUTES
from massdist.views.export import FORMATS
from tests.runs import failing_run, galaxies, run
from tests.views.test_dashboard import serving

BINS = {"redshift": {"column": "z", "edges": [0, 0.9, 9], "combine": "pairs"}}
STATISTICS = {"statistics.filters": "gaussian:2", "statistics.edges": [-1, 0, 1, 2]}
SMALL = {"peaks.thresholds": [1, 2, 3], "locations.features": 1, "peaks.snr_floor": 1.5}
SMALL |= {"locations.pointings": 8, "statistics.rotations": 2}


def with_bins_unions_and_mocks(folder, _):
    table = galaxies(side=0.7, density=10, redshifts=True)
    settings = SMALL | BINS | STATISTICS | {"patches.pixel_arcmin": 1}
    found = run(table, folder, settings | {"statistics.measures": ["peaks", "pdf", "minkowski"]})
    return md.mocks(found, count=70, settings={"cluster.workers": 0}, prefect=False)


def tiny_field(folder, _):
    settings = SMALL | {"field.enabled": True, "field.samples": 20, "peaks.snr_floor": 9}
    return run(galaxies(side=0.03, density=25), folder, settings)


def flat_map(folder, _):
    np.save(path := folder.with_name("kappa.npy"), md.simulate_field((40, 56), 0.5, seed=2))
    return run(path, folder, SMALL | {"statistics.filters": "starlet:2"})


def with_a_failed_patch(folder, monkeypatch):
    grid, seen = GridPatch._gridded, []

    def fragile(task, *given):
        seen.append(task.patch.index)
        if task.patch.index == seen[0]:
            raise ZeroDivisionError("on purpose")
        return grid(task, *given)

    monkeypatch.setattr(GridPatch, "_gridded", fragile)
    settings = SMALL | BINS | STATISTICS | {"patches.nside": 64, "sphere.nside": 256}
    table = galaxies(ra=0, dec=0, side=0.7, density=10, redshifts=True)
    return failing_run(table, folder, settings | {"patches.pixel_arcmin": 1, "peaks.bounds": False})


def check_file(found, path):
    if path.suffix == ".fits":
        with fits.open(path, checksum=True) as hdus:
            hdus.verify("exception")
    if path.suffix == ".sacc" and (data := sacc.Sacc.load_fits(str(path))).has_covariance():
        assert np.linalg.cholesky(data.covariance.dense).shape == (len(data),) * 2
    elif path.suffix == ".sacc":
        assert data.metadata["covariance"].startswith("none: ")
    if path.suffix == ".csv" and path.stem != "columns":
        check_csv(path, found.table(path.stem))
        assert set(found.table(path.stem)) <= set(pd.read_csv(path.with_stem("columns")).column)


def check_csv(source, table):
    read, numbers = pd.read_csv(source), table.select_dtypes("number")
    assert list(read) == list(table)
    np.testing.assert_allclose(read[list(numbers)].astype(float), numbers, rtol=1e-12)


def queries(found, route):
    patches = found.table("patches").drop_duplicates("status").patch
    places = [f"patch={patch}&row=8&col=8" for patch in patches]
    if route == "/patch.json":  # which reads a map, and so needs a patch that has one
        places = [f"patch={choices.showpiece(found, found.cases[0])}&row=8&col=8"]
    cases = choices.mapped_cases(found)
    methods = choices.statistics_of(found) if route.startswith("/counts") else []
    yield from (f"case={cases[-1]}&{place}" for place in places)
    yield from (f"method={method}" for method in methods)


@pytest.mark.usefixtures("without_reports")
@pytest.mark.parametrize(
    "make", [with_bins_unions_and_mocks, tiny_field, flat_map, with_a_failed_patch]
)
def test_every_view_of_a_hard_run(tmp_path, monkeypatch, make):
    found = make(tmp_path / "run", monkeypatch)
    lacking = {flat_map: ("healpix", "hips"), tiny_field: ("regions",)}.get(make, ())
    formats = [name for name in FORMATS if name not in lacking]
    for command in (["export", "--format", ",".join(formats)], ["report"], ["status"]):
        result = CliRunner().invoke(app, [command[0], str(tmp_path / "run"), *command[1:]])
        assert result.exit_code == 0, result.exception
    assert {folder.name for folder in tmp_path.glob("run/export/*/")} >= set(formats)
    for path in tmp_path.glob("run/export/*/*.*"):
        check_file(found, path)
    report = (tmp_path / "run/report.html").read_text()
    assert report.count("<img") >= 2 and ">nan<" not in report.lower()

    with serving(found.path) as get:
        assert get("/").status == 200
        assert json.loads(get("/state").body)["state"] == found.state
        for route in ROUTES:
            for query in queries(found, route):
                assert (response := get(f"{route}?{query}")).status == 200, (route, response.body)
        for case in choices.mapped_cases(found):
            peaks = found.table("peaks", case=case).sort_values(
                "snr", ascending=False, kind="stable"
            )
            check_csv(io.BytesIO(get(f"/peaks.csv?case={case}").body), peaks)
