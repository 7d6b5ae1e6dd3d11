"""Work that would not fit in memory is refused before any of it is done."""

import subprocess
import sys

import pytest

import massdist as md
from massdist.analyses.maps import tasks
from massdist.engine import limits
from massdist.engine.memory import Need, local_workers
from massdist.settings.cluster import ClusterSettings
from tests.runs import SMALL_SKY, galaxies, run, write

TOO_LARGE = [
    ("patches.pixels", 4096, "Lower patches.pixels"),
    ("sphere.nside", 4096, "Set sphere.nside=2048"),
]
# What /proc/self/cgroup says, and the file that has the limit: a Slurm job's, and a container's.
CGROUPS = [
    ("0::/slurm/job_7/step_0/task_0", "slurm/job_7/memory.max"),
    ("0::/", "memory.max"),
    ("5:cpu,cpuacct:/\n4:memory:/slurm/job_7/step_0", "memory/slurm/job_7/memory.limit_in_bytes"),
]


@pytest.fixture(scope="module")
def catalogue(tmp_path_factory):
    return write(tmp_path_factory.mktemp("limits") / "galaxies.parquet", galaxies(side=1.41))


@pytest.fixture
def in_cgroup(tmp_path, monkeypatch):
    def enter(membership, file, size):
        (tmp_path / "own").write_text(f"{membership}\n")
        (limit := tmp_path / "cgroup" / file).parent.joinpath("step_0").mkdir(parents=True)
        limit.write_text(f"{size:.0f}\n")
        (limit.parent / "step_0" / limit.name).write_text("max\n")
        monkeypatch.setattr(limits, "OWN_CGROUPS", tmp_path / "own")
        monkeypatch.setattr(limits, "CGROUP_ROOT", tmp_path / "cgroup")

    return enter


def under_ulimit(limit, source, out, *settings):
    command = [sys.executable, "-m", "massdist", "run", source, "--out", out]
    command += [f"--set={setting}" for setting in settings]
    limited = ["sh", "-c", f'ulimit {limit} && exec "$@"', "sh", *command, "--no-prefect"]
    return subprocess.run(limited, capture_output=True, text=True, timeout=200)


@pytest.mark.parametrize("flag", ["-v", "-d"])
@pytest.mark.parametrize(("name", "value", "advice"), TOO_LARGE)
def test_a_ulimit_refuses_by_the_setting(catalogue, tmp_path, flag, name, value, advice):
    done = under_ulimit(f"{flag} 6000000", catalogue, tmp_path, f"{name}={value}")
    assert done.returncode == 2 and not (tmp_path / "products/grid").exists()
    assert f"`ulimit {flag}` allows 6.1 GB" in done.stderr and advice in done.stderr


def test_gridding_a_healpix_map_counts_though_its_solution_is_lean(sky, tmp_path):
    """This run takes 6.4 GB, and 7.4 GB of addresses."""
    settings = "patches.nside=1", "patches.pixels=4096", "mock.snr_db=30"
    done = under_ulimit("-v 7000000", sky, tmp_path, *settings)
    assert done.returncode == 2 and "Lower patches.pixels" in done.stderr


def test_what_fits_a_ulimit_is_done(catalogue, tmp_path):
    assert under_ulimit("-v 6000000", catalogue, tmp_path, "field.enabled=false").returncode == 0


@pytest.mark.parametrize(("membership", "file"), CGROUPS)
@pytest.mark.parametrize(("name", "value", "advice"), TOO_LARGE)
def test_a_cgroup_refuses_by_the_setting(
    catalogue, tmp_path, in_cgroup, membership, file, *, name, value, advice
):
    in_cgroup(membership, file, 4e9)
    with pytest.raises(md.InputError, match=f"limited to 4.0 GB by its cgroup. {advice}"):
        run(catalogue, tmp_path / "out", {name: value})
    assert not (tmp_path / "out/products/grid").exists()


def test_workers_share_a_cgroup(in_cgroup, monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 64)
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 500e9)
    needs = [Need(size=2e9, purpose="a patch"), Need(size=7e9, purpose="the sphere", alone=True)]
    in_cgroup(*CGROUPS[0], 8e9)
    assert local_workers(ClusterSettings(), needs) == 3  # and the driver
    with pytest.raises(md.InputError, match=r"cgroup. Set cluster.workers=4"):
        local_workers(ClusterSettings(workers=5), needs)


def test_the_machines_own_memory_refuses_too(sky, tmp_path, monkeypatch):
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 2e9)
    with pytest.raises(md.InputError, match=r"this machine has 2.0 GB. Lower patches.pixels"):
        run(sky, tmp_path, {"patches.nside": 1, "patches.pixels": 4096})


def test_a_smoothing_finer_than_the_galaxies_is_refused_or_warned_of(catalogue, tmp_path):
    with pytest.raises(md.InputError, match=r"peaks.smoothing_arcmin is 0.01′, .* 0.22′ apart"):
        run(catalogue, tmp_path / "refused", {"peaks.smoothing_arcmin": 0.01})
    assert not (tmp_path / "refused/products/grid").exists()
    for smoothing, is_warned in [(0.08, True), (0.15, False)]:
        settings = {"peaks.smoothing_arcmin": smoothing, "locations.features": 0}
        found = run(galaxies(side=0.1), tmp_path / f"{smoothing}", settings)
        assert any("single galaxies" in text for text in found.warnings) == is_warned


def test_memory_that_runs_out_all_the_same_is_not_met_with_a_rerun(sky, tmp_path, monkeypatch):
    def greedy(*given):
        raise MemoryError("Unable to allocate 9 GiB")

    monkeypatch.setattr(tasks, "mock_case_shear", greedy)
    with pytest.raises(md.RunError, match=r"memory ran out \(.*9 GiB\). Allow more") as raised:
        run(sky, tmp_path, SMALL_SKY)
    assert "again" not in str(raised.value)
