import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"
os.environ["DO_NOT_TRACK"] = "1"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

PUBLIC_DATA = Path(
    os.environ.get("MASSDIST_TEST_DATA", Path(__file__).parents[2] / "shared" / "data")
)


def pytest_collection_modifyitems(items):
    for item in items:
        if "public_data" in item.fixturenames:
            item.add_marker(pytest.mark.realdata)


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets. Asking for it marks a test `realdata`."""
    if not PUBLIC_DATA.is_dir():
        pytest.skip("the public data sets are absent; set MASSDIST_TEST_DATA to their folder")
    return PUBLIC_DATA
