"""Three small real runs: a mock survey, an observed field, and a map with no sky."""

import healpy
import numpy as np
import pytest

import massdist as md
from massdist.forward.simulator.fields import random_halos, simulate_sky
from massdist.forward.simulator.files import write_catalogue
from massdist.store.folder import Folder
from massdist.store.manifest import FINISHED, write_progress
from tests.views.browser import chromium, find_chromium
from tests.views.synthetic import HOSTILE, write_run


def _run(data, **settings):
    settings = {name.replace("__", "."): value for name, value in settings.items()}
    common = {"cluster.workers": 0, "peaks.thresholds": [1, 2, 3], "locations.features": 2}
    return md.run(data, out=data.with_name("run"), settings=common | settings)


@pytest.fixture(scope="session")
def survey(tmp_path_factory):
    """Patches 3, 8 and 9 of twelve."""
    path = tmp_path_factory.mktemp("survey") / "sky.fits"
    kappa = simulate_sky(32, random_halos(20, 32)).reshape(12, -1)
    kappa[np.setdiff1d(range(12), [3, 8, 9])] = healpy.UNSEEN
    healpy.write_map(path, kappa.ravel(), nest=True, coord="C", column_names=["KAPPA"], dtype="f4")
    return _run(path, patches__nside=1, patches__pixels=32, mock__snr_db=[20, 30])


@pytest.fixture(scope="session")
def field(tmp_path_factory):
    """It straddles RA 0."""
    path = tmp_path_factory.mktemp("field") / "galaxies.parquet"
    write_catalogue(path, ra=0.02, dec=-40, side_deg=0.3, density=100, seed=1)
    return _run(path, peaks__snr_floor=2)


@pytest.fixture(scope="session")
def flat(tmp_path_factory):
    path = tmp_path_factory.mktemp("flat") / "kappa.npy"
    np.save(path, md.simulate_field((48, 64), 0.5, seed=2))
    with pytest.warns(UserWarning, match="too few"):
        return _run(path, posterior__samples=10)


@pytest.fixture(scope="session")
def partial(tmp_path_factory):
    """A synthetic run across RA 0 in which patch 70 failed. Its text is all hostile."""
    path = tmp_path_factory.mktemp("partial") / "<i>é"
    write_run(path, nside=4, patches=range(68, 72), errors={70: HOSTILE}, words=HOSTILE)
    return md.open_run(path)


@pytest.fixture
def unfinished(tmp_path):
    """The folder and manifest of a run that has mapped one patch of three."""
    manifest = write_run(tmp_path / "run", nside=4, patches=range(68, 71))
    folder = Folder.at(tmp_path / "run")
    folder.remove(FINISHED)
    manifest.state, manifest.progress = "running", {"maps": (1, 3)}
    manifest.jobs[1:] = [{"patch": n, "case": "observed", "status": "pending"} for n in (69, 70)]
    write_progress(folder, manifest)
    return folder, manifest


@pytest.fixture(scope="module")
def browser():
    if find_chromium() is None:
        pytest.skip("Chromium is not installed")
    with chromium() as browser:
        yield browser
