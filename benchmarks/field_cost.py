"""The field posterior's printed cost, beside the CPU time that it adds to a run."""

import re
import tempfile
import time

import numpy as np
import pandas as pd

from benchmarks import mocks
from tests import skies
from tests.runs import PUBLIC_FIELDS, galaxies, run, without_drawing

UNITS = {"seconds": 1, "minutes": 60, "hours": 3600}


def cluster(strength: float, seed: int = 0) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    places = skies.scattered(rng, 30, 30)
    return skies.observed(rng, places, skies.nfw_halo(places, 2, strength, 2.5), reduced=True)


def row(name: str, source: object, settings: dict[str, object]) -> list[object]:
    """The maps are made first, so that the second run adds only the field posterior."""
    with tempfile.TemporaryDirectory() as folder:
        run(source, folder, settings)
        start = time.process_time()
        found = run(source, folder, settings | {"field.enabled": True})
        taken = time.process_time() - start
        maps = len(found.table("patches", status="done"))
    number, unit = re.search(r"about (\S+) core-(\w+)", " ".join(found.record["notes"])).groups()
    printed, legs = float(number) * UNITS[unit], found.record["computed"]["field"] // 2
    seconds = f"{printed:.1f}", f"{taken:.1f}"
    return [name, maps, legs, *seconds, f"{taken / printed:.2f}"]


if __name__ == "__main__":
    without_drawing()
    public = ("cosmos_catalogue.parquet", "a520_catalogue.fits", "a2744_catalogue.fits")
    jobs = [(name, mocks.public_file(name), PUBLIC_FIELDS[name]) for name in public]
    jobs += [
        ("A cluster at S/N 29", cluster(0.22), {}),
        ("4 deg² in small patches", galaxies(side=2, density=10), {"patches.nside": 64}),
        ("49 deg²", galaxies(side=7, density=10), {"patches.nside": 16}),
        ("100 deg², deep", galaxies(side=10, density=20, seed=1), {"patches.nside": 16}),
    ]
    header = ["Data", "Maps", "Legs", "Printed (s)", "Taken (s)", "Ratio"]
    mocks.print_table(header, (row(*job) for job in jobs))
