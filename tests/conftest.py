import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests import runs, skips

os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"
os.environ["DO_NOT_TRACK"] = "1"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

PUBLIC_DATA = Path(
    os.environ.get("MASSDIST_TEST_DATA", Path(__file__).parents[2] / "shared" / "data")
)


def pytest_configure(config):
    config.pluginmanager.register(skips)


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name in ("analyses", "engine", "forward", "stages", "survey"):
            item.fixturenames.insert(0, "without_reports")
        if "public_data" in item.fixturenames:
            item.add_marker(pytest.mark.realdata)


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets. Asking for it marks a test `realdata`."""
    if not PUBLIC_DATA.is_dir():
        pytest.skip("the public data sets are absent; set MASSDIST_TEST_DATA to their folder")
    return PUBLIC_DATA


@pytest.fixture(scope="module")
def without_reports():
    """Drawing takes longer than small runs do. The views and the command line test it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("massdist.stages.survey.publish_run", lambda run, observer: None)
        patch.setattr("massdist.stages.mocks.write_report", lambda run: None)
        yield


@pytest.fixture(scope="module")
def sky(tmp_path_factory):
    return runs.write_sky(tmp_path_factory.mktemp("sky") / "sky.fits")


@pytest.fixture(scope="module")
def sky_run(sky, tmp_path_factory, without_reports):
    return runs.run(sky, tmp_path_factory.mktemp("run"), runs.SMALL_SKY)
