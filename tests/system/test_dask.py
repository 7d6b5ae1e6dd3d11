"""A scheduler and workers that were started separately, in other folders."""

import os
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from distributed import Client

import massdist as md
from massdist.engine.dask_workers import DaskWorkers
from massdist.store.folder import Folder
from massdist.store.products import Products
from tests.runs import QUICK, assert_same_tables, failing_run, galaxies, run, write
from tests.system.tools import (
    SURVEY,
    finished,
    run_command,
    start_cluster,
    start_worker,
    wait_for,
    wait_for_products,
)

pytestmark = pytest.mark.system


def test_tls_with_threaded_workers(spawn, sky, undisturbed, tmp_path):
    key, cert = str(tmp_path / "key.pem"), str(tmp_path / "cert.pem")
    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=localhost"]
    subprocess.run([*request, "-keyout", key, "-out", cert], check=True, capture_output=True)
    _, cluster = start_cluster(spawn, "--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key)
    with pytest.raises(md.InputError, match=r"cluster.tls_"):
        run(sky, tmp_path / "out", SURVEY | cluster)
    cluster |= {"cluster.tls_ca_file": cert, "cluster.tls_cert": cert, "cluster.tls_key": key}
    driver = spawn(*run_command(sky, "relative", cluster))
    finished(driver)
    assert_same_tables(undisturbed, md.open_run(driver.log.parent / "relative"))


def test_work_is_unpickled_in_its_tasks_own_thread(spawn, tmp_path):
    """Or what it imports could deadlock with the imports of the task in hand."""

    class NamesItsThread:
        def __reduce__(self):
            return eval, ("lambda _, name=__import__('threading').current_thread().name: name",)

    _, cluster = start_cluster(spawn, workers=1)
    with Client(cluster["cluster.address"]) as client:
        workers = DaskWorkers(client, Products(Folder.at(tmp_path)), patience=60)
        workers.submit("name/0", NamesItsThread(), 0, None)
        assert wait_for(workers.wait).answer.startswith("Dask-Default-Threads")


def test_losing_the_scheduler_loses_no_work(spawn, sky, undisturbed, tmp_path):
    scheduler, cluster = start_cluster(spawn, workers=1)
    with pytest.raises(md.InputError, match=r"worker at .* cannot see memory://elsewhere"):
        run(sky, "memory://elsewhere", SURVEY | cluster)
    driver = spawn(*run_command(sky, out := tmp_path / "out", cluster))
    wait_for_products(out, "fit", 5)
    scheduler.kill()
    output = finished(driver, status=1)
    assert "lost the Dask scheduler" in output and "Traceback" not in output
    resumed = run(sky, out, SURVEY)
    assert resumed.record["reused"]["fit"] >= 5
    assert_same_tables(undisturbed, resumed)


def test_a_worker_with_another_version_gets_no_work(spawn, sky, tmp_path):
    (tmp_path / "massdist.py").write_text('__version__ = "0.0.1"')
    _, cluster = start_cluster(spawn, workers=1, env={"PYTHONPATH": str(tmp_path)})
    with pytest.raises(md.InputError, match=f"has massdist 0.0.1. Install {md.__version__}"):
        run(sky, tmp_path / "out", SURVEY | cluster)
    assert not (tmp_path / "out/products/grid").exists()


def test_a_script_with_no_main_guard(spawn, sky, undisturbed, tmp_path):
    settings = SURVEY | {"cluster.workers": 1}
    script = (
        f"import massdist\nprint('ran')\nmassdist.run({str(sky)!r}, 'out', settings={settings})"
    )
    (tmp_path / "script.py").write_text(script)
    driver = spawn("python", tmp_path / "script.py")
    assert finished(driver) == "ran\n"
    assert_same_tables(undisturbed, md.open_run(driver.log.parent / "out"))


def test_a_script_weighs_halos_on_workers_as_one_process_does(spawn, tmp_path):
    """astropy's cosmology inspects the script as it is imported, while the workers are running."""
    table = galaxies(side=0.5, density=8, clusters=[{"mass": 1e15, "z": 0.3}])
    file = write(tmp_path / "galaxies.parquet", table)
    known = [[150.0 + step, 2.0 + step, 0.3] for step in (-0.15, 0.0, 0.15)]
    settings = QUICK | {"clusters.known": known, "redshift.distribution": 1.0}
    on_workers = settings | {"cluster.workers": 2}
    script = f"import massdist\nmassdist.run({str(file)!r}, 'out', settings={on_workers})"
    (tmp_path / "script.py").write_text(script)
    finished(driver := spawn("python", tmp_path / "script.py"))
    alone = run(file, tmp_path / "alone", settings)
    assert len(alone.table("halos", known=True)) == 3
    assert_same_tables(alone, md.open_run(driver.log.parent / "out"))


def test_a_port_where_something_else_listens_is_refused(sky, tmp_path, monkeypatch):
    monkeypatch.setattr("massdist.engine.cluster.CONNECT_SECONDS", 1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        cluster = {"cluster.address": f"127.0.0.1:{silent.getsockname()[1]}"}
        with pytest.raises(md.InputError, match="no Dask scheduler answers"):
            run(sky, tmp_path / "out", SURVEY | cluster)


def test_workers_that_are_too_small_get_no_work(spawn, sky, tmp_path):
    options = "--nthreads", 1, "--no-nanny", "--memory-limit", "500MB"
    _, cluster = start_cluster(spawn, workers=1, options=options)
    with pytest.raises(md.InputError, match=r"may use 0.5 GB, and needs about .* --memory-limit"):
        run(sky, tmp_path / "out", SURVEY | cluster)
    assert not (tmp_path / "out/products/grid").exists()


def test_a_workers_own_ulimit_is_heeded(spawn, sky, tmp_path):
    _, cluster = start_cluster(spawn, workers=0)
    limited = partial(spawn, "sh", "-c", 'ulimit -v 6000000 && exec "$@"', "sh")
    start_worker(limited, cluster["cluster.address"])
    with pytest.raises(
        md.InputError, match=r"2 threads .* worker at .* `ulimit -v` .* patches.pixels"
    ):
        run(sky, tmp_path / "out", SURVEY | cluster | {"patches.pixels": 2560})


KILLER = """
import os
from massdist.analyses.maps import tasks
from massdist.forward.mock_cases import mock_case_shear as mock
tasks.mock_case_shear = lambda *given: os._exit(9) if given[3][1] == 7 else mock(*given)
"""


def test_a_task_that_kills_its_worker_fails_only_its_own_patch(spawn, sky, undisturbed, tmp_path):
    (preload := tmp_path / "killer.py").write_text(KILLER)
    # One death is enough to be blamed, and four threads make sure of innocent company.
    env = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    _, cluster = start_cluster(
        lambda *command, **_: spawn(*command, env=env),
        workers=1,
        options=("--nthreads", 4, "--preload", preload, "--memory-limit", 0),
    )
    found = failing_run(sky, tmp_path / "out", SURVEY | cluster | {"mock.snr_db": 30})
    (failed,) = found.table("patches", status="failed").itertuples()
    assert failed.patch == 7 and "killed every worker" in failed.error


def last_words(marker):
    """Work whose worker dies as it hands over the answer, the first time. It travels by value."""

    class Answer:
        def __reduce__(self):
            if not marker.exists():
                marker.touch()
                os._exit(1)
            return str, ("made again",)

    return lambda _: Answer()


@pytest.mark.parametrize("replaced", [True, False])
def test_a_worker_that_dies_with_an_answer_in_hand_is_not_waited_for(spawn, tmp_path, replaced):
    options = ("--nthreads", 1, "--nanny" if replaced else "--no-nanny")
    _, cluster = start_cluster(spawn, workers=1, options=options)
    # The client closes first, which frees a thread that hangs.
    with (
        ThreadPoolExecutor(1) as thread,
        Client(cluster["cluster.address"], set_as_default=False) as client,
    ):
        client.wait_for_workers(1, timeout=120)
        workers = DaskWorkers(
            client, Products(Folder.at(tmp_path)), patience=120 if replaced else 1
        )
        (preferred,) = client.nthreads()
        workers.submit("task/0", last_words(tmp_path / "died"), 0, preferred)
        outcome = thread.submit(wait_for, workers.wait)
        if replaced:
            second = outcome.result(timeout=90)
            assert second.answer == "made again" and second.worker != preferred
        else:
            with pytest.raises(md.RunError, match="no workers"):
                outcome.result(timeout=90)
