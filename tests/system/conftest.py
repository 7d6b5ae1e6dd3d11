"""Real processes, each started here on loopback and ended by its own id."""

import pytest

from tests import runs
from tests.system.tools import SURVEY, Minio, Spawner


@pytest.fixture(scope="module")
def sky(tmp_path_factory):
    return runs.write_sky(tmp_path_factory.mktemp("sky") / "sky.fits")


@pytest.fixture(scope="module")
def undisturbed(sky, tmp_path_factory):
    return runs.run(sky, tmp_path_factory.mktemp("undisturbed"), SURVEY)


@pytest.fixture
def spawn(tmp_path):
    with Spawner(tmp_path) as spawner:
        yield spawner
    for process in spawner.started:  # shown if the test failed
        print(process.args, process.log.read_text()[-3000:], sep="\n")


@pytest.fixture
def minio(spawn, tmp_path):
    return Minio(spawn, tmp_path / "minio")
