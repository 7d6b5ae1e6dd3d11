"""The catalogue beside one smooth halo: its errors on a step in depth, and peaks on its flank."""

import tempfile

import numpy as np
import pandas as pd

from benchmarks import mocks
from benchmarks.parallel import in_parallel
from massdist.views.findings import SECURE
from tests import skies
from tests.runs import run

FIRST_SEED, TRIALS = 20_000, 100  # the method was chosen on these halos, with lower seeds
# A halo's height and core radius, and the smoothing, in arcminutes.
ON_STEP = ((0.2, 1.0, 1.0), (0.3, 1.5, 1.5), (0.6, 1.5, 1.0), (0.4, 2.0, 1.25), (0.4, 3.0, 1.5))
WEST_OF_STEP = (-1.5, 0.0, 1.5)  # the west is the deep side
WITH_FLANKS = ((0.3, 2.0, 0.5), (0.5, 4.0, 0.5), (0.25, 5.0, 0.5))


def peaks_of(seed: int, halo: tuple[float, ...], centre: float, step: float) -> pd.DataFrame:
    (height, core, smoothing), rng = halo, np.random.default_rng(FIRST_SEED + seed)
    places = skies.scattered(rng, 24, 100, step=step)
    table = skies.observed(rng, places, skies.cored_halo(places, centre, height, core))
    settings = {"peaks.bounds": False, "locations.features": 0, "peaks.smoothing_arcmin": smoothing}
    with tempfile.TemporaryDirectory() as folder:
        return run(table, folder, settings).table("peaks")


def trials(*how: object) -> list[pd.DataFrame]:
    return in_parallel(peaks_of, [(seed, *how) for seed in range(TRIALS)])


def held(halo: tuple[float, ...], centre: float, step: float = 10) -> float:
    tops = pd.concat(peaks.head(1) for peaks in trials(halo, centre, step))
    return np.mean(abs(skies.places_of(tops) - centre) < tops.position_error_arcmin)


if __name__ == "__main__":
    shares = np.array([[held(halo, centre) for centre in WEST_OF_STEP] for halo in ON_STEP])
    mocks.print_table(
        ["Halo", *(f"{centre:+}′ from the step" for centre in WEST_OF_STEP)],
        ([halo, *map("{:.0%}".format, own)] for halo, own in zip(ON_STEP, shares, strict=True)),
    )
    print(f"position_error_arcmin holds the truth {shares.mean():.0%} of the time.")
    print(f"With no step, {np.mean([held(halo, 0.0, 1) for halo in ON_STEP]):.0%}.\n")
    for halo in WITH_FLANKS:
        found = trials(halo, 0.0, 1)
        high = sum((peaks.snr > 5).sum() > 1 for peaks in found)
        clear = sum((peaks.noise_peaks < SECURE).sum() > 1 for peaks in found)
        print(f"{halo}: of {TRIALS}, {high} have a second peak above S/N 5, {clear} a clear one")
