"""How often one smooth halo is taken for two, and how often a real second one is found.

Each sky goes through `md.run` twice: with every peak above S/N 3 fitted, and with the place of the
clump given as a known object, whether or not there is one. Structure is Gaussian here, since on an
N-body map a second halo may be real. It takes about 15 core-minutes.
"""

import sys
from functools import cache

import numpy as np

import massdist as md
from benchmarks import planted

TRIALS, LENS_Z, SOURCE_Z = 200, 0.3, 0.9
MAIN, CLUMP = md.NFW(1.2e15, 4, LENS_Z), md.NFW(4e14, 4, LENS_Z)
# The side in arcminutes, the density, and how far along the major axis the clump lies.
FIELDS = {"ground": (24.0, 30, 5.0), "space": (8.0, 100, 2.0)}
SKIES = ("round", "axis ratio 0.6", "with a clump")
SIGMAS = (1, 2, 3)


@cache
def _elliptical():
    return planted.elliptical_halo(MAIN, 0.6, SOURCE_Z)


def one_trial(arguments):
    """The significance of the first peak, of the second, and of the clump's place."""
    field, sky, number = arguments
    side, density, apart = FIELDS[field]
    rng = np.random.default_rng([list(FIELDS).index(field), SKIES.index(sky), number])
    main = _elliptical() if sky == "axis ratio 0.6" else planted.round_halo(MAIN, 0, 0, SOURCE_Z)
    lenses = [main, planted.gaussian_structure(rng)]
    if sky == "with a clump":
        lenses.append(planted.round_halo(CLUMP, apart, 0, SOURCE_Z))
    shared = {"redshift.distribution": SOURCE_Z, "clusters.redshift": LENS_Z}
    place = [float(each) for each in planted.sky_of(apart, 0).values()]
    blind, asked = planted.tables_of(
        planted.catalogue(lenses, side, density, rng),
        [shared | {"clusters.min_snr": 3}, shared | {"clusters.known": [place]}],
    )
    return [*[*blind["halos"].significance, 0, 0][:2], *asked["halos"].query("known").significance]


def _rates(significances):
    return ", ".join(f"{np.mean(significances > sigma):.1%} above {sigma}σ" for sigma in SIGMAS)


def main(trials=TRIALS):
    for field, (side, density, _) in FIELDS.items():
        print(f"\n{side:g}′ at {density} galaxies per arcmin², {trials} trials each")
        for sky in SKIES:
            found = planted.on_all_cores(one_trial, [(field, sky, n) for n in range(trials)])
            first, second, asked = np.transpose(found)
            print(f"  {sky}: the first peak has a median of {np.median(first):.1f}σ")
            print(f"    a second peak:     {_rates(second)}")
            print(f"    the clump's place: {_rates(asked)}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
