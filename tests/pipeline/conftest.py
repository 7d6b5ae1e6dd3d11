import pytest

from massdist.pipeline import survey
from tests import runs


@pytest.fixture(scope="module", autouse=True)
def _without_reports():
    """Drawing takes longer than these small runs do. The views and the command line test it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(survey, "_publish", lambda run, observer: None)
        yield


@pytest.fixture(scope="module")
def sky(tmp_path_factory):
    return runs.write_sky(tmp_path_factory.mktemp("sky") / "sky.fits")


@pytest.fixture(scope="module")
def sky_run(sky, tmp_path_factory, _without_reports):
    return runs.run(sky, tmp_path_factory.mktemp("run"), runs.SMALL_SKY)
