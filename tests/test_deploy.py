"""What can be checked of the container files without a container engine."""

import re
import shlex
from pathlib import Path

import pytest
import yaml

CHECKOUT = Path(__file__).parents[1]
COMPOSE, KUBERNETES = (
    yaml.safe_load((CHECKOUT / f"deploy/{name}.yaml").read_text())
    for name in ("compose", "kubernetes")
)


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
        *(shlex.split(COMPOSE["services"][name]["command"]) for name in ("scheduler", "worker")),
        *(part["spec"]["containers"][0]["args"] for part in KUBERNETES["spec"].values()),
    ],
)
def test_dask_accepts_each_command(command):
    from distributed.cli import dask_scheduler, dask_worker

    program = {"scheduler": dask_scheduler.main, "worker": dask_worker.main}[command[1]]
    assert command[0] == "dask" and program.make_context("dask", command[2:]).params
