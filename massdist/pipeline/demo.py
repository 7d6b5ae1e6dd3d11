"""The demonstration: the paper's analysis of a simulated sky."""

import hashlib
import tempfile
from pathlib import Path

from massdist.errors import InputError
from massdist.simulate.files import write_sky
from massdist.store.folder import Folder

SKY = "demo_sky.fits"
SETTINGS = {"patches.nside": 1, "patches.pixels": 256, "mock.snr_db": [20, 25, 30]}


def demo_sky(out: str) -> str:
    """Simulate the sky into the run folder, unless it is there already, and say where it is."""
    folder = Folder.at(out)
    folder.claim()
    with tempfile.TemporaryDirectory() as scratch:
        write_sky(Path(scratch, SKY))
        data = Path(scratch, SKY).read_bytes()
    # Named by its content, so that it can never replace a different file.
    name = SKY.replace(".", f"_{hashlib.sha256(data).hexdigest()[:8]}.")
    if (present := folder.read(name)) is None:
        folder.write(name, data)
    elif present != data:
        raise InputError(
            f"{folder.locate(name)} has been changed. Choose another folder with --out"
        )
    return folder.locate(name)
