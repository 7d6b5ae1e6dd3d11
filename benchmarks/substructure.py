"""How often one smooth halo is taken for two, and how often a real second one is found.

Every peak above S/N 3 is fitted, through `md.run`. Structure is Gaussian here, since on an N-body
map a second halo may be real. It takes about 20 core-minutes.
"""

import sys
from functools import cache

import numpy as np

import massdist as md
from benchmarks import planted

TRIALS, LENS_Z, SOURCE_Z = 150, 0.3, 0.9
MAIN, CLUMP, CLUMP_ARCMIN = md.NFW(1.2e15, 4, LENS_Z), md.NFW(4e14, 4, LENS_Z), 3.0
FIELDS = {"ground": (24.0, 30), "space": (8.0, 100)}  # the side in arcminutes, and the density
SKIES = ("round", "axis ratio 0.6", "with a clump")
SIGMAS = (1, 2, 3)


@cache
def _elliptical():
    return planted.elliptical_halo(MAIN, 0.6, SOURCE_Z)


def one_trial(arguments):
    """The two highest significances."""
    field, sky, number = arguments
    rng = np.random.default_rng([list(FIELDS).index(field), SKIES.index(sky), number])
    main = _elliptical() if sky == "axis ratio 0.6" else planted.round_halo(MAIN, 0, 0, SOURCE_Z)
    lenses = [main, planted.gaussian_structure(rng)]
    if sky == "with a clump":
        lenses.append(planted.round_halo(CLUMP, *[CLUMP_ARCMIN / np.sqrt(2)] * 2, SOURCE_Z))
    settings = {"redshift.distribution": SOURCE_Z, "clusters": {"redshift": LENS_Z, "min_snr": 3}}
    (tables,) = planted.tables_of(planted.catalogue(lenses, *FIELDS[field], rng), [settings])
    return [*tables["halos"].significance, 0, 0][:2]


def main(trials=TRIALS):
    for field, (side, density) in FIELDS.items():
        print(f"\n{side:g}′ at {density} galaxies per arcmin², {trials} trials each")
        for sky in SKIES:
            found = planted.on_all_cores(one_trial, [(field, sky, n) for n in range(trials)])
            first, second = np.transpose(found)
            rates = ", ".join(f"{np.mean(second > sigma):.1%} above {sigma}σ" for sigma in SIGMAS)
            print(
                f"  {sky:16}a second halo: {rates}. The first: median {np.median(first):.1f}σ, "
                f"least {first.min():.1f}σ",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
