"""What can be checked of the container files without a container engine."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

CHECKOUT = Path(__file__).parents[1]
COMPOSE, KUBERNETES = (
    yaml.safe_load((CHECKOUT / f"deploy/{name}.yaml").read_text())
    for name in ("compose", "kubernetes")
)


def with_defaults(text):
    return re.sub(r"\$\{\w+:-(.*?)\}", r"\1", text)


def test_the_image_copies_files_that_exist_and_are_let_in():
    copies = re.findall(
        r"^COPY (.*) \S+$", (CHECKOUT / "deploy/Dockerfile").read_text(), re.MULTILINE
    )
    sources, allowed = (
        " ".join(copies).split(),
        (CHECKOUT / "deploy/Dockerfile.dockerignore").read_text(),
    )
    assert "massdist" in sources
    assert all((CHECKOUT / source).exists() and f"!{source}\n" in allowed for source in sources)


def test_compose_publishes_only_on_loopback_and_names_its_own_services():
    services = COMPOSE["services"]
    published = [port for service in services.values() for port in service.get("ports", [])]
    assert published and all(port.startswith("127.0.0.1:") for port in published)
    hosts = re.findall(r"(?:://|@)([a-z]+)[:/]", str(services))
    assert {*hosts, *(name for s in services.values() for name in s.get("depends_on", []))} <= set(
        services
    )


def test_the_kubernetes_service_is_private_and_selects_its_scheduler():
    scheduler = KUBERNETES["spec"]["scheduler"]
    service, (container,) = scheduler["service"], scheduler["spec"]["containers"]
    assert service["type"] == "ClusterIP"
    assert service["selector"]["dask.org/cluster-name"] == KUBERNETES["metadata"]["name"]
    assert {p["targetPort"] for p in service["ports"]} == {p["name"] for p in container["ports"]}


@pytest.mark.parametrize(
    "command",
    [
        *(
            shlex.split(with_defaults(COMPOSE["services"][name]["command"]))
            for name in ("scheduler", "worker")
        ),
        *(part["spec"]["containers"][0]["args"] for part in KUBERNETES["spec"].values()),
    ],
)
def test_dask_accepts_each_command(command):
    from distributed.cli import dask_scheduler, dask_worker

    program = {"scheduler": dask_scheduler.main, "worker": dask_worker.main}[command[1]]
    options = program.make_context("dask", command[2:]).params
    assert command[0] == "dask" and options.get("memory_limit") != "auto"


@pytest.mark.skipif(not shutil.which("docker-compose"), reason="needs docker-compose on the PATH")
def test_compose_accepts_the_file_and_builds_one_image(tmp_path):
    env = os.environ | {"MASSDIST_DATA": str(tmp_path), "POSTGRES_PASSWORD": "p@ss/w:rd"}
    command = ["docker-compose", "-f", CHECKOUT / "deploy/compose.yaml", "config"]
    services = yaml.safe_load(subprocess.check_output(command, env=env))["services"]
    assert [name for name, service in services.items() if "build" in service] == ["prefect"]
    assert services["prefect"]["environment"]["PREFECT_SERVER_DATABASE_PASSWORD"] == "p@ss/w:rd"
