"""The deployments in deploy/prefect.yaml, on a real server with a process worker."""

import json
import time

import httpx
import pytest

import massdist as md
from tests.runs import assert_same_tables
from tests.system.tools import (
    CHECKOUT,
    SURVEY,
    finished,
    reserved_port,
    run_command,
    wait_for,
    wait_for_server,
)

pytestmark = pytest.mark.system
ENDED = ("COMPLETED", "FAILED", "CRASHED", "CANCELLED")


class Patient(httpx.HTTPTransport):
    """The server answers 503 while its SQLite is locked. Prefect's own client asks again too."""

    def handle_request(self, request):
        for _ in range(20):
            if (response := super().handle_request(request)).status_code != 503:
                break
            response.read()
            time.sleep(1)
        return response


def test_the_embedded_server_changes_nothing_and_stays_quiet(spawn, sky, undisturbed, tmp_path):
    output = finished(spawn(*run_command(sky, tmp_path / "out", None, "--prefect")))
    assert "embedded server" in output and not any(
        w in output for w in ("INFO", "WARN", "Traceback")
    )
    assert_same_tables(undisturbed, md.open_run(tmp_path / "out"))


def test_deployed_flows_run_on_a_schedule_and_on_demand(spawn, sky, undisturbed, tmp_path):
    config, out, port = tmp_path / "survey.toml", tmp_path / "results", reserved_port()
    settings = SURVEY | {"input.path": str(sky), "cluster.workers": 2}
    config.write_text("\n".join(f"{key} = {json.dumps(value)}" for key, value in settings.items()))
    env = {
        "PREFECT_API_URL": f"http://127.0.0.1:{port}/api",
        "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "2",
        "PREFECT_WORKER_QUERY_SECONDS": "2",
        "MASSDIST_CHECKOUT": str(CHECKOUT),
        "MASSDIST_CONFIG": str(config),
    }
    where = "--host", "127.0.0.1", "--port", port
    wait_for_server(spawn("prefect", "server", "start", *where, "--no-ui", env=env), port)
    api = httpx.Client(base_url=env["PREFECT_API_URL"], transport=Patient(), timeout=60)

    def listed(kind, **filters):
        return api.post(f"/{kind}/filter", json=filters).raise_for_status().json()

    def prefect(*arguments):
        finished(spawn("prefect", "--no-prompt", *arguments, env=env, cwd=CHECKOUT))

    def ending(run_id):
        def state():
            return api.get(f"/flow_runs/{run_id}").json()["state"]

        wait_for(lambda: state()["type"] in ENDED, 400)
        return state()

    prefect("work-pool", "create", "massdist", "--type", "process")
    prefect("deploy", "--all", "--prefect-file", "deploy/prefect.yaml")
    deployed = {d["entrypoint"].rpartition(":")[2]: d for d in listed("deployments")}
    assert set(deployed) == {path.stem for path in (CHECKOUT / "flows").glob("[a-z]*.py")}
    nightly = deployed["survey"]
    assert nightly["schedules"][0]["schedule"]["cron"] == "0 2 * * *"
    assert nightly["global_concurrency_limit"]["limit"] == 1

    spawn("prefect", "worker", "start", "--pool", "massdist", env=env)
    schedule = f"/deployments/{nightly['id']}/schedules/{nightly['schedules'][0]['id']}"
    api.patch(schedule, json={"schedule": {"interval": 10}}).raise_for_status()  # not until 02:00
    running = {"state": {"type": {"any_": ["RUNNING", "COMPLETED"]}}}
    (first, *_) = wait_for(lambda: listed("flow_runs", flow_runs=running))
    api.patch(schedule, json={"active": False}).raise_for_status()
    assert first["auto_scheduled"] and ending(first["id"])["type"] == "COMPLETED"
    assert_same_tables(undisturbed, md.open_run(out))
    of_first = {"id": {"any_": [first["id"]]}}
    assert "analyse patches" in str(
        [task["name"] for task in listed("task_runs", flow_runs=of_first)]
    )
    published = {a["type"]: a["data"] for a in listed("artifacts", flow_runs=of_first)}
    assert published["progress"] == 100 and published["image"].startswith("data:image/png")
    counts = [row["count"] for row in json.loads(published["table"])]
    assert counts == undisturbed.table("survey_peak_counts")["count"].tolist()

    def on_demand(flow, **parameters):
        path = f"/deployments/{deployed[flow]['id']}/create_flow_run"
        body = {"parameters": parameters | {"settings": {"cluster.workers": 0}}}
        return ending(api.post(path, json=body).raise_for_status().json()["id"])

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
