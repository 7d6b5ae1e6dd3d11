"""A real Prefect server, which can be stopped and started again, and its deployments."""

import json
import time

import httpx

from tests.system.tools import CHECKOUT, end, finished, reserved_port, wait_for, wait_for_server

ENDED = ("COMPLETED", "FAILED", "CRASHED", "CANCELLED")
# A lease would be renewed every 3 s, rather than every 225 s.
HASTY_LEASES = """
import sys
if "prefect.engine" in sys.orig_argv:
    from prefect.concurrency import _leases
    _leases._RENEWAL_FRACTION *= 3 / 225
"""


class Patient(httpx.HTTPTransport):
    """The server answers 503 while its SQLite is locked. Prefect's own client asks again too."""

    def handle_request(self, request):
        for _ in range(20):
            if (response := super().handle_request(request)).status_code != 503:
                break
            response.read()
            time.sleep(1)
        return response


def start_server(spawn, port, *options, env=None):
    where = "--host", "127.0.0.1", "--port", port
    server = spawn("prefect", "server", "start", *where, "--no-ui", *options, env=env)
    wait_for_server(server, port)
    return server


class PrefectSite:
    """`config` is the file of the nightly survey, which a test writes with `configure`."""

    def __init__(self, spawn):
        self.spawn, self.port, self.config = spawn, reserved_port(), spawn.folder / "survey.toml"
        self.env = {
            "PREFECT_API_URL": f"http://127.0.0.1:{self.port}/api",
            "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "2",
            "PREFECT_WORKER_QUERY_SECONDS": "2",
            "MASSDIST_CHECKOUT": str(CHECKOUT),
            "MASSDIST_CONFIG": str(self.config),
        }
        self.api = httpx.Client(
            base_url=self.env["PREFECT_API_URL"], transport=Patient(), timeout=60
        )
        self.start()

    def start(self):
        self.server = start_server(self.spawn, self.port, env=self.env)

    def stop_for(self, seconds):
        end(self.server)
        time.sleep(seconds)
        self.start()

    def command(self, *arguments):
        finished(self.spawn("prefect", "--no-prompt", *arguments, env=self.env, cwd=CHECKOUT))

    def deploy(self):
        """Returns the deployments, by the names of their flows' functions."""
        self.command("deploy", "--all", "--prefect-file", "deploy/prefect.yaml")
        return {d["entrypoint"].rpartition(":")[2]: d for d in self.listed("deployments")}

    def start_worker(self):
        (hooks := self.spawn.folder / "hooks").mkdir(exist_ok=True)
        (hooks / "sitecustomize.py").write_text(HASTY_LEASES)
        env = self.env | {"PYTHONPATH": str(hooks)}
        return self.spawn("prefect", "worker", "start", "--pool", "massdist", env=env)

    def configure(self, settings):
        lines = (f"{key} = {json.dumps(value)}" for key, value in settings.items())
        self.config.write_text("\n".join(lines))

    def listed(self, kind, **filters):
        return self.api.post(f"/{kind}/filter", json=filters).raise_for_status().json()

    def begin(self, deployment, *, env=None, **parameters):
        """The new flow run's id. `env` is for its own process alone."""
        path = f"/deployments/{deployment['id']}/create_flow_run"
        body = {"parameters": parameters, "job_variables": {"env": env or {}}}
        return self.api.post(path, json=body).raise_for_status().json()["id"]

    def cancel(self, run_id):
        """As the button in Prefect's pages does."""
        body = {"state": {"type": "CANCELLING"}}
        self.api.post(f"/flow_runs/{run_id}/set_state", json=body).raise_for_status()

    def state(self, run_id):
        return self.api.get(f"/flow_runs/{run_id}").json()["state"]

    def ending(self, run_id, seconds=400):
        wait_for(lambda: self.state(run_id)["type"] in ENDED, seconds)
        return self.state(run_id)

    def wait_for_log(self, run_id, words):
        """Until a run that is still going has logged `words`."""

        def has_logged():
            state = self.state(run_id)
            assert state["type"] not in ENDED, f"{state['name']}: {state['message']}"
            logs = self.listed("logs", logs={"flow_run_id": {"any_": [run_id]}})
            return any(words in each["message"] for each in logs)

        wait_for(has_logged)
