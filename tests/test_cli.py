"""The command line, as a person uses it."""

import os
import re
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import massdist as md
from massdist.cli import app
from massdist.forward.simulator.survey import MASSES
from tests.runs import galaxies, write

HERE = ["--set", "cluster.workers=0", "--set", "peaks.thresholds=[2, 3]", "--no-prefect"]


def invoke(*arguments):
    result = CliRunner().invoke(app, [str(a) for a in arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def in_new_process(*arguments, cwd):
    command = [sys.executable, "-X", "importtime", "-m", "massdist", *arguments]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    lines = done.stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines if line.startswith("import time")}
    return done.returncode, "\n".join(x for x in lines if not x.startswith("import time")), imported


def test_help_loads_nothing_heavy(tmp_path):
    status, _, imported = in_new_process("--help", cwd=tmp_path)
    assert status == 0 and "typer" in imported and not {"numpy", "pydantic"} & imported


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["junk.fits", "--set", "patches.nsde=2"], "Did you mean patches.nside?"),
        (["junk.fits", "--set", "patches.nside=3"], "power of two"),
        (["junk.fits"], "junk.fits"),
        (["absent.toml"], "No such file"),
        (["junk.fits", "--set", "input.signs=[1,", "-2]"], "input.signs cannot be -2"),
        (["junk.fits", "--set", "mock.snr_db=30,25"], "needs brackets"),
        (["survey.toml", "junk.fits"], "give survey.toml alone"),
    ],
)
def test_bad_input_exits_with_2_before_any_cluster_or_folder(tmp_path, arguments, message):
    (tmp_path / "junk.fits").write_bytes(b"\0\1\2" * 999)
    status, errors, imported = in_new_process("run", *arguments, cwd=tmp_path)
    assert status == 2 and errors.startswith("Error: ") and message in errors
    assert "distributed" not in imported and not (tmp_path / "results").exists()


def test_from_a_simulation_to_exports(tmp_path):
    field, out = tmp_path / "[bold]field.fits", tmp_path / "[red]out::1"
    invoke("simulate", field, "--kind", "field", "--pixels", 48, "--side", 0.25)
    with pytest.raises(md.InputError, match="exists already"):
        invoke("simulate", field)
    summary = invoke("run", field, "--out", out, *HERE)
    row = md.open_run(out).table("survey_peak_counts", method="hpd", confidence=0.99).iloc[0]
    numbers = "{threshold:g} {count} .* {lower:.0f} to {upper:.0f}[+]? {true_count} ".format(**row)
    assert "limits · 20dB" in summary and re.search(numbers, re.sub(" +", " ", summary))
    assert "[red]out" in summary and (out / "peak_counts.png").read_bytes().startswith(b"\x89PNG")
    assert "1 done, 0 pending, 0 failed" in invoke("status", out)
    assert "Coverage on mocks" in invoke("calibrate", out, "--mocks", 2, *HERE[:2], "--no-prefect")
    assert "Freed" in invoke("prune", out)
    (out / "report.html").unlink()
    invoke("report", out)
    invoke("export", out, "--format", "csv,maps")
    assert (out / "report.html").exists() and list((out / "export").rglob("peaks.csv"))


def test_a_failed_patch_exits_with_1_and_is_listed(tmp_path):
    invoke("simulate", tmp_path / "kappa.npy", "--pixels", 32)
    arguments = ["run", "kappa.npy", *HERE, "--set", "mock.snr_db=[-30, 30]"]
    status, errors, _ = in_new_process(*arguments, cwd=tmp_path)
    assert status == 1 and "1 of 2 maps failed" in errors and "Traceback" not in errors
    assert "case -30dB failed: the paper's rule" in invoke("status", tmp_path / "results")


def test_inspect_reports_the_catalogue_and_its_signs(tmp_path):
    strong = galaxies(side=1, density=30, shape_noise=0.05)
    shown = invoke("inspect", write(tmp_path / "a.parquet", strong.assign(e2=-strong["e2"])))
    for text in (
        "e1 = e1",
        "0.05",
        "the data favour [1, -1], and [1, 1] is in use",
    ):
        assert text in shown
    assert float(re.search(r"about (\S+) deg²", shown)[1]) == pytest.approx(1, rel=0.05)
    faint = write(tmp_path / "b.parquet", galaxies(shape_noise=0.9, density=5))
    assert "the data cannot tell;" in invoke("inspect", faint)


def test_plan_matches_the_run_and_writes_nothing(tmp_path):
    invoke("simulate", tmp_path / "sky.fits", "--nside", 32)
    arguments = [
        tmp_path / "sky.fits",
        "--out",
        tmp_path / "out",
        *HERE[:4],
        "--set",
        "patches.nside=1",
    ]
    planned = dict(
        line.split(":", 1) for line in invoke("plan", *arguments).splitlines() if ":" in line
    )
    assert "12 × 1 case" in planned["Patches"] and not (tmp_path / "out").exists()
    invoke("run", *arguments, "--no-prefect")
    tasks = sum(md.open_run(tmp_path / "out").record["computed"].values())
    assert tasks <= int(planned["Tasks"].split()[-1]) <= tasks + 12
    used = sum(p.stat().st_size for p in (tmp_path / "out/products").rglob("*") if p.is_file())
    assert float(planned["Disk"].split()[1]) * 1e9 == pytest.approx(used, rel=0.2)


def test_a_terminal_without_unicode_gets_plain_characters(tmp_path):
    galaxies().to_parquet(tmp_path / "g.parquet")
    command = [sys.executable, "-m", "massdist", "inspect", tmp_path / "g.parquet"]
    done = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert done.returncode == 0 and "arcmin^2" in done.stdout.decode("ascii")


@pytest.mark.system
def test_the_survey_demo_ends_with_the_truth(tmp_path):
    arguments = ["demo", "--survey", "--no-prefect", "--out", tmp_path]
    printed = invoke(*arguments, "--set", "redshift.edges=[0, 6]")
    assert re.search("[45] of 5 true counts lie inside their 99% intervals", printed)
    *rows, last = printed.splitlines()[-9:]
    assert re.match("[3-8] of 8 planted masses lie inside their 68% intervals", last)
    halos = md.open_run(tmp_path).table("halos").set_index("name")
    for row, planted in zip(rows, MASSES, strict=True):
        cluster, letter, _, true, recovered, *_ = row.split()
        halo = halos.loc[f"{cluster} {letter}"]
        assert float(true) == planted / 1e14
        assert float(recovered) == pytest.approx(halo.mass / 1e14, abs=0.5)
        assert abs(halo.mass - planted) < 3 * (halo.mass_high - halo.mass)
