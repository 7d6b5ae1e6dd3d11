"""The deployments in deploy/prefect.yaml, on a real server with a process worker."""

import json

import pytest

import massdist as md
from tests.runs import assert_same_table, assert_same_tables, run
from tests.system.prefect_site import PrefectSite
from tests.system.tools import (
    CHECKOUT,
    SURVEY,
    Spawner,
    finished,
    run_command,
    start_cluster,
    start_worker,
    wait_for,
    wait_for_products,
)

pytestmark = pytest.mark.system
HERE = {"cluster.workers": 0}
NO_WORKERS_YET = "work starts with its first worker"
# So that a short outage outlasts a run's retries. The worker must keep Prefect's default: runs
# that start together meet in the server's SQLite, and one that is refused twice would crash.
ONE_RETRY = {"PREFECT_CLIENT_MAX_RETRIES": "1"}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Spawner(tmp_path_factory.mktemp("prefect")) as spawn:
        site = PrefectSite(spawn)
        site.command("work-pool", "create", "massdist", "--type", "process")
        site.deployed = site.deploy()
        site.start_worker()
        yield site


def test_the_embedded_server_changes_nothing_and_stays_quiet(spawn, sky, undisturbed, tmp_path):
    output = finished(spawn(*run_command(sky, tmp_path / "out", None, "--prefect")))
    assert "embedded server" in output and not any(
        w in output for w in ("INFO", "WARN", "Traceback")
    )
    assert_same_tables(undisturbed, md.open_run(tmp_path / "out"))


def test_deployed_flows_run_on_a_schedule_and_on_demand(site, sky, undisturbed):
    config, out, deployed = site.config, site.config.with_name("results"), site.deployed
    site.configure(SURVEY | {"input.path": str(sky), "cluster.workers": 2})
    assert set(deployed) == {path.stem for path in (CHECKOUT / "flows").glob("[a-z]*.py")}
    nightly = deployed["survey"]
    assert nightly["schedules"][0]["schedule"]["cron"] == "0 2 * * *"

    schedule = f"/deployments/{nightly['id']}/schedules/{nightly['schedules'][0]['id']}"
    site.api.patch(schedule, json={"schedule": {"interval": 10}}).raise_for_status()  # not 02:00
    running = {"state": {"type": {"any_": ["RUNNING", "COMPLETED"]}}}
    scheduled = running | {"tags": {"all_": ["auto-scheduled"]}}
    (first, *_) = wait_for(lambda: site.listed("flow_runs", flow_runs=scheduled))
    site.api.patch(schedule, json={"active": False}).raise_for_status()
    assert site.ending(first["id"])["type"] == "COMPLETED"
    assert_same_tables(undisturbed, md.open_run(out))
    of_first = {"id": {"any_": [first["id"]]}}
    assert "analyse patches" in str(
        [task["name"] for task in site.listed("task_runs", flow_runs=of_first)]
    )
    published = {a["type"]: a["data"] for a in site.listed("artifacts", flow_runs=of_first)}
    assert published["progress"] == 100 and published["image"].startswith("data:image/png")
    counts = [row["count"] for row in json.loads(published["table"])]
    assert counts == undisturbed.table("survey_peak_counts")["count"].tolist()

    def on_demand(flow, **parameters):
        return site.ending(site.begin(deployed[flow], settings=HERE, **parameters))

    peak = undisturbed.table("peaks").iloc[0]
    located = on_demand("locations", config=str(config), features=[[peak["ra"], peak["dec"]]])
    assert located["type"] == "COMPLETED" and "fit" not in md.open_run(out).record["computed"]
    assert on_demand("calibration", run=str(out), mocks=1)["type"] == "COMPLETED"
    assert len(md.open_run(out).table("calibration"))
    refused = on_demand("mocks", run=str(out), count=2)
    assert refused["type"] == "FAILED" and "statistics.filters" in refused["message"]
    refused = on_demand("constrain", run=str(out), vary={"sigma_8": [0.6, 1]})
    assert refused["type"] == "FAILED" and "statistics.filters" in refused["message"]
    collapsed = on_demand("snr_sweep", config=str(config), snr_db=[-30, 30])
    assert collapsed["type"] == "FAILED" and "12 of 24 maps failed" in collapsed["message"]


def held_nightly_run(site, spawn, sky, out):
    """Its id, once it holds the folder; and the address where it waits for a Dask worker."""
    _, cluster = start_cluster(spawn, workers=0)
    site.configure(SURVEY | {"input.path": str(sky)})
    run_id = site.begin(site.deployed["survey"], env=ONE_RETRY, out=str(out), settings=cluster)
    site.wait_for_log(run_id, NO_WORKERS_YET)
    return run_id, cluster["cluster.address"]


def test_the_nightly_run_outlives_the_server_and_keeps_others_out(
    site, spawn, sky, undisturbed, tmp_path
):
    run_id, address = held_nightly_run(site, spawn, sky, out := tmp_path / "out")
    site.stop_for(15)  # several of a lease's renewals, with their retries

    second = site.begin(site.deployed["survey"], out=str(out), settings=HERE)
    patient = site.begin(site.deployed["calibration"], run=str(out), mocks=1, settings=HERE)
    skipped = site.ending(second)
    assert skipped["name"] == "Skipped" and "in use by another run" in skipped["message"]
    site.wait_for_log(patient, "Waiting for the run that is using this folder")

    assert site.state(run_id)["type"] == "RUNNING"
    start_worker(spawn, address)
    assert site.ending(run_id)["type"] == site.ending(patient)["type"] == "COMPLETED"
    assert len(md.open_run(out).table("calibration"))
    for name in ("peak_counts", "peaks", "locations"):
        assert_same_table(undisturbed, md.open_run(out), name)


def test_deploying_again_removes_an_earlier_concurrency_limit(site):
    path = f"/deployments/{site.deployed['survey']['id']}"
    site.api.patch(path, json={"concurrency_limit": 1}).raise_for_status()
    assert site.api.get(path).json()["global_concurrency_limit"]
    assert not any(each["global_concurrency_limit"] for each in site.deploy().values())


def test_a_command_that_is_cancelled_stops_and_can_be_resumed(
    site, spawn, sky, undisturbed, tmp_path
):
    out = tmp_path / "out"
    scheduler, cluster = start_cluster(spawn, workers=1)
    driver = spawn(*run_command(sky, out, cluster, "--prefect"), env=site.env)
    wait_for_products(out, "fit", 3)
    scheduler.workers[0].kill()  # so that it cannot finish first
    called = {"deployment_id": {"is_null_": True}, "state": {"type": {"any_": ["RUNNING"]}}}
    (flow_run,) = site.listed("flow_runs", flow_runs=called)
    site.cancel(flow_run["id"])
    assert driver.wait(timeout=30) == 1
    output = driver.log.read_text()
    assert "Error: the run was cancelled in Prefect" in output and "Traceback" not in output
    assert site.state(flow_run["id"])["type"] == "CANCELLED"
    assert not (out / "lock.json").exists() and md.open_run(out).state == "stopped"
    resumed = run(sky, out, SURVEY)
    assert resumed.record["reused"]["fit"] >= 3
    assert_same_tables(undisturbed, resumed)


def test_a_deployed_run_that_is_cancelled_frees_its_folder(site, spawn, sky, undisturbed, tmp_path):
    run_id, _ = held_nightly_run(site, spawn, sky, out := tmp_path / "out")
    site.cancel(run_id)
    assert site.ending(run_id, 90)["type"] == "CANCELLED"
    wait_for(lambda: md.open_run(out).state == "stopped", 60)
    assert_same_tables(undisturbed, run(sky, out, SURVEY))
