"""The manual's own examples of new analyses, and the scopes that they can have."""

import subprocess
import sys
import types
from functools import wraps

import numpy as np
import pytest

import massdist as md
from massdist import analyses
from massdist.analyses.base import Analysis
from massdist.analyses.maps import tasks
from massdist.analyses.results import Scope
from massdist.store.schema import CASE, PATCH, Table, real
from massdist.views.export import export
from tests.runs import SMALL_SKY, failing_run, galaxies, run
from tests.test_docs import CHECKOUT, blocks

VOIDS, AGREEMENT = blocks(CHECKOUT / "docs/contributing.md", "python")
TABLE = galaxies(ra=45, dec=0.2, side=1.0, density=5, redshifts=True)
BINNED = {
    "redshift.column": "z",
    "redshift.edges": [0, 0.9, 9],
    "patches.nside": 64,
    "patches.pixels": 32,
    "peaks.bounds": False,
    "locations.features": 0,
}


@pytest.fixture
def add(monkeypatch):
    """As if a file of that name were written, and listed."""

    def added(name, source="", **values):
        module = types.ModuleType(f"massdist.analyses.{name}")
        monkeypatch.setitem(sys.modules, module.__name__, module)
        vars(module).update(values)
        exec(source, vars(module))
        monkeypatch.setattr(analyses, "MODULES", [*analyses.MODULES, name])
        return module

    yield added
    analyses._defined.cache_clear()


def test_an_analysis_added_as_the_manual_says_gives_its_table(add, sky, tmp_path):
    add("voids", VOIDS)
    found, again = (
        run(sky, tmp_path, SMALL_SKY | {"peaks.acronym": name}) for name in ("AB", "CD")
    )
    assert found.record["computed"]["void"] == again.record["reused"]["void"] == 24
    maps, (depth,) = found.maps(3, "20dB"), found.table("voids", patch=3, case="20dB")["kappa"]
    assert depth == maps["kappa"].where(maps["owned"]).min() < 0
    export(again, tmp_path / "export", ["csv"])
    assert "voids.kappa" in (tmp_path / "export/csv/columns.csv").read_text()


def test_the_patch_scope_sees_all_of_a_patchs_bins(add, tmp_path):
    add("agreement", AGREEMENT)
    found = run(TABLE, tmp_path / "binned", BINNED)
    rows = found.table("agreement")
    assert len(rows) == found.record["computed"]["agreement"] > 2
    for patch, correlation in rows.itertuples(index=False):
        maps = [found.maps(patch, case)["kappa"].values.ravel() for case in ("z1", "z2")]
        assert correlation == np.corrcoef(maps)[0, 1]
    assert run(galaxies(), tmp_path / "unbinned").table("agreement").empty


def test_a_failed_bin_fails_those_that_it_would_be_joined_with(add, tmp_path, monkeypatch):
    add("agreement", AGREEMENT)
    whole, solve = run(TABLE, tmp_path / "whole", BINNED).table("agreement"), tasks.SolvePatch.run

    @wraps(solve)
    def fragile(task, products):
        if task.grid_key.startswith(f"grid/{whole.patch[0]}-") and task.case.name == "z2":
            raise ZeroDivisionError
        return solve(task, products)

    with monkeypatch.context() as patch:
        patch.setattr(tasks.SolvePatch, "run", fragile)
        partial = failing_run(TABLE, tmp_path / "out", BINNED)
    failed = partial.table("patches", status="failed")
    assert failed.case.tolist() == ["z1", "z2"] and "together with this one" in failed.error[0]
    assert failed.error[0].endswith(failed.error[1])
    assert partial.table("agreement").patch.tolist() == whole.patch[1:].tolist()
    assert run(TABLE, tmp_path / "out", BINNED).table("agreement").equals(whole)


def plain(name, scope, answer, **others):
    def job(subject):
        yield from ()
        return answer(subject)

    return Analysis(name=name, bar=name, section="prior", scope=scope, job=job, **others)


def test_an_analysis_may_need_others_of_any_scope(add, sky, tmp_path):
    """Each case's share of the survey's area, by way of each patch's and then of the survey's."""
    shares = Table("shares", "Of the area", keys=[PATCH, CASE], values=[real("share", "Of it")])
    of_patch = plain("a", Scope.PATCH, lambda patch: sum(case.grid.area for case in patch.cases))
    of_survey = plain("b", Scope.SURVEY, lambda whole: sum(whole.of(of_patch)), needs=(of_patch,))
    of_case = plain(
        "c",
        Scope.CASE,
        lambda case: case.grid.area / case[of_survey],
        needs=(of_survey,),
        tables=lambda results: [(shares, {"patch": results.indices, "share": results.of(of_case)})],
    )
    add("shares", of_case=of_case, of_survey=of_survey, of_patch=of_patch, shares=shares)
    found = run(sky, tmp_path, SMALL_SKY)
    areas = found.table("patches").area_deg2
    np.testing.assert_allclose(found.table("shares").share, areas / areas.sum())


def test_a_failure_of_the_survey_scope_loses_no_patch(add, sky, tmp_path):
    def refuse(survey):
        raise md.RunError("no room")

    broken = plain("totals", Scope.SURVEY, refuse)
    add(
        "totals",
        broken=broken,
        later=plain("later", Scope.CASE, lambda c: c[broken], needs=(broken,)),
    )
    partial = failing_run(sky, tmp_path, SMALL_SKY)
    assert set(partial.table("patches").status) == {"done"}
    assert (
        partial.state == "partial"
        and "The whole survey's totals failed: no room" in partial.warnings
    )


def modules_after(code, *arguments):
    command = [sys.executable, "-c", f"import sys; {code}; print(*sys.modules)", *arguments]
    return set(subprocess.check_output(command, text=True).split())


def test_opening_a_run_loads_only_the_analyses_schemas(sky_run):
    loaded = modules_after(
        "import massdist; massdist.open_run(sys.argv[1]).table('peaks')", sky_run.path
    )
    inner = {name.rpartition(".")[2] for name in loaded if name.startswith("massdist.analyses.")}
    assert inner == {*analyses.MODULES, "schema", "columns"} and not loaded & {"numba", "scipy"}


def test_defining_a_task_loads_no_algorithm():
    loaded = modules_after("import massdist.survey.compiled_task")
    assert not loaded & {"numba", "massdist.warmup", "massdist.inference"}
