"""The completeness that `calibrate` gives, beside that of NFW halos planted in catalogues.

python -m benchmarks.selection
"""

import itertools
import tempfile
import warnings
from pathlib import Path

import numpy as np

import massdist as md
from benchmarks import lensed_survey
from benchmarks.constraints import LEAN

SOURCE_Z, PIXEL, DENSITY, SPACING = 1.0, 0.25, 20, 20  # the last in arcminutes
SETTINGS = LEAN | {"redshift.distribution": SOURCE_Z, "cluster.workers": 0}
MASS_SLOPE = 1.8  # of the counts for each step in ln M, about 1e14 M☉


def _halo(cell, rng):
    """Drawn roughly as the sky draws them within a bin, with Duffy et al.'s concentration."""
    ends = np.array([cell.mass_low, cell.mass_high]) ** -MASS_SLOPE
    mass = rng.uniform(*ends[::-1]) ** (-1 / MASS_SLOPE)
    z = np.sqrt(rng.uniform(cell.z_low**2, cell.z_high**2))
    return md.NFW(mass, 5.71 * (0.7 * mass / 2e12) ** -0.084 * (1 + z) ** -0.47, z)


def catalogue(side_deg, seed, cell=None):
    """With a grid of halos of that `cell` of the selection table, and their places."""
    pixels, rng = 16 * round(1.3 * 60 * side_deg / PIXEL / 16), np.random.default_rng([4, seed])
    kappa = md.simulate_lensing((pixels, pixels), PIXEL, SOURCE_Z, seed=seed).kappa
    table = lensed_survey.galaxies(kappa, PIXEL, side_deg, DENSITY, seed).drop(columns="bin")
    steps = np.arange(SPACING / 2, 60 * side_deg, SPACING) - 30 * side_deg
    places = np.array(list(itertools.product(steps, steps)))
    for x, y in places if cell is not None else ():
        halo, offsets = _halo(cell, rng), 60 * (150 - table.ra) - x + 1j * (60 * table.dec - y)
        radius = np.maximum(offsets.abs(), 0.05) * halo.cosmology.mpc_per_arcmin(halo.z)
        shear = -halo.lensing(radius, SOURCE_Z)[1] * np.exp(2j * np.angle(offsets))
        table["e1"] += shear.real
        table["e2"] += shear.imag
    return table, places


def run_of(table, folder):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return md.run(table, folder, settings=SETTINGS, prefect=False)


def found_planted(cell, side_deg, seeds, folder):
    """Whether each has a catalogued peak within one and a half smoothing lengths."""
    found = []
    for seed in seeds:
        table, places = catalogue(side_deg, seed, cell)
        run = run_of(table, folder)
        peaks, reach = run.table("peaks"), 1.5 * run.settings["peaks"]["smoothing_arcmin"]
        seen = np.c_[60 * (150 - peaks.ra), 60 * peaks.dec]
        found += [(np.hypot(*(seen - place).T) < reach).any() for place in places]
    return np.array(found)


def main():
    with tempfile.TemporaryDirectory() as folder:
        run = run_of(catalogue(2, 0)[0], Path(folder, "run"))
        run = md.calibrate(run, mocks=200, prefect=False)
        cells = run.table("selection").query("1e14 <= mass_low < 4e14 and 0.2 <= z_low < 0.5")
        for number, cell in enumerate(cells.itertuples()):
            seeds = range(1 + 8 * number, 9 + 8 * number)
            found = found_planted(cell, 2, seeds, Path(folder, "planted"))
            print(
                f"From {cell.mass_low:.1e} M☉ and z = {cell.z_low}: {cell.completeness:.2f} ± "
                f"{cell.completeness_error:.2f} from calibrate, and {found.mean():.2f} ± "
                f"{found.std() / len(found) ** 0.5:.2f} of {len(found)} planted",
                flush=True,
            )


if __name__ == "__main__":
    main()
