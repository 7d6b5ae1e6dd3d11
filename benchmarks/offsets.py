"""Whether `offset_p` is uniform at a halo's true centre, and small a little way from it.

One NFW halo is planted on a part of a kappaTNG map, and `md.run` is asked about its centre, and
about a point beside it. It takes about 25 core-minutes.
"""

import sys

import numpy as np
import pandas as pd
from scipy.stats import kstest

import massdist as md
from benchmarks import planted
from benchmarks.mocks import kappatng

TRIALS, DENSITIES, SIDE, HOLES, BESIDE = 100, (10, 30), 30.0, 8, 1.5
HALO, SOURCE_Z = md.NFW(1e15, 4, 0.3), 0.8


def one_trial(arguments):
    density, number = arguments
    rng, sky = np.random.default_rng([1, density, number]), kappatng()[number % 10]
    structure = planted.lensing_of_map(sky.kappa, sky.pixel_arcmin)
    (across, up), (x, y) = rng.uniform(-20, 20, 2), rng.uniform(-3, 3, 2)
    lenses = [lambda x, y: structure(x + across, y + up), planted.round_halo(HALO, x, y, SOURCE_Z)]
    places = np.column_stack(list(planted.sky_of([x, x + BESIDE], [y, y]).values())).tolist()
    settings = {
        "locations": {"features": places, "methods": ["bootstrap", "field"]},
        "peaks.confidence": 0.68,
        "field.enabled": True,
    }
    galaxies = planted.catalogue(lenses, SIDE, density, rng, HOLES)
    return planted.tables_of(galaxies, [settings], ["locations"])[0]["locations"]


def main(trials=TRIALS):
    for density in DENSITIES:
        rows = pd.concat(planted.on_all_cores(one_trial, [(density, n) for n in range(trials)]))
        print(f"\n{density} galaxies per arcmin²; median S/N {rows.significance.median():.1f}")
        for method, own in rows.dropna(subset="offset_p").groupby("method"):
            centre, beside = (own.offset_p[own.feature == number] for number in (0, 1))
            below = ", ".join(f"{(centre < p).mean():.0%} below {p}" for p in (0.05, 0.32, 0.5))
            print(
                f"  {method:10}{len(centre)} centres: {below}; uniform with "
                f"p = {kstest(centre, 'uniform').pvalue:.2g}. {BESIDE}′ away: "
                f"{(beside < 0.05).mean():.0%} below 0.05",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
