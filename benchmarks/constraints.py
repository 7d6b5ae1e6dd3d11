"""How often the constraints hold the truth, and what they cost.

python -m benchmarks.constraints [simulator] [systematics] [nbody] [tng] [cost] [memory]

The runs stay in `benchmark-runs/`, so a second call reuses their mocks.
"""

import os
import shutil
import subprocess
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import massdist as md
from benchmarks import lensed_survey
from benchmarks.mocks import kappatng, public_file
from benchmarks.physical_sky import TNG
from massdist.likelihood.vector import as_vectors
from massdist.physics.parameters import s8

FOLDER = Path("benchmark-runs").resolve()
SIDE, DENSITY, PIXEL, TRIALS = 2.5, 30, 0.25, 150
COSMOLOGY = {"omega_m": (0.2, 0.4), "sigma_8": (0.6, 1.0)}
NUISANCES = {"m": (-0.06, 0.06), "dz": (-0.09, 0.09), "a_ia": (-1.0, 3.0)}
IN_THE_DATA = {"m": 0.02, "dz": 0.03, "a_ia": 1.0}
TNG_REDSHIFT = 0.78  # whose sources have its power; see `benchmarks.physical_sky peaks`
LEAN = {
    "field.enabled": False,
    "peaks.bounds": False,
    "locations.features": 0,
    "prior.kind": "gaussian",
    "statistics.rotations": 2,
}


def _truth(trial):
    rng = np.random.default_rng([3, trial])
    return {name: rng.uniform(*ends) for name, ends in COSMOLOGY.items()}


def _run_of_trial(trial, systematic, **more):
    """Every trial has the same galaxies' places, and a sky and shapes of its own."""
    m, dz, a_ia = (value * systematic for value in IN_THE_DATA.values())
    kappas = lensed_survey.bin_maps(SIDE, PIXEL, trial, cosmology=_truth(trial), dz=dz, a_ia=a_ia)
    table = lensed_survey.galaxies(kappas, PIXEL, SIDE, DENSITY, trial, m=m)
    (folder := FOLDER / f"trial-{trial}-{systematic}").mkdir(parents=True, exist_ok=True)
    settings = lensed_survey.settings(folder) | LEAN | more
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return md.run(table, folder / "run", settings=settings, prefect=False)


def _statistics_of_trial(systematic, trial):
    if not (kept := FOLDER / f"statistics-{trial}-{systematic}.parquet").exists():
        from tests.runs import without_drawing

        without_drawing()
        run = _run_of_trial(trial, systematic, **{"cluster.workers": 0})
        run.table("survey_statistics").to_parquet(kept)
        shutil.rmtree(Path(run.path).parent)
    return pd.read_parquet(kept).query("measure == 'peaks'")


def _trials(systematic):
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        return list(pool.map(partial(_statistics_of_trial, systematic), range(TRIALS)))


def _vectors(run, name, labels):
    return as_vectors(run.table("mock_statistics", set=name), "mock", labels)


def _emulator(run, stem, names, labels):
    sets = run.table("mock_sets")
    sets = sets[sets["set"].str.startswith(stem)]
    return md.Emulator(sets[list(names)], [_vectors(run, name, labels) for name in sets["set"]])


def _design(stem, ranges, count, labels):
    """As `massdist mocks --vary` makes it, for a catalogue that is none of the trials'."""
    run = md.mocks(_run_of_trial(TRIALS, False), count=count, name=stem, vary=ranges, prefect=False)
    return _emulator(run, stem, ranges, labels)


def _judged(title, emulator, trials, priors=None):
    rows = []
    for trial, statistics in enumerate(trials):
        found = emulator.constrain(statistics.value, priors=priors, seed=trial)
        own, truth = found.table.set_index("parameter").loc["S8"], s8(**_truth(trial))
        rank = np.mean(truth > found.samples.S8)
        rows.append((own["mean"] - truth, own["std"], rank, found.p_value))
    offset, std, rank, p_value = np.transpose(rows)
    print(
        f"{title}: 68% held {np.mean(abs(rank - 0.5) < 0.3413):.0%} and 95% held "
        f"{np.mean(abs(rank - 0.5) < 0.475):.0%} of {len(rows)}; S8 is off by {offset.mean():+.3f} "
        f"± {offset.std() / len(rows) ** 0.5:.3f}, with an error of {std.mean():.3f}; "
        f"{np.sum(p_value < 0.01)} bad fits. Its own check gave "
        f"{emulator.coverage().coverage.S8:.0%}",
        flush=True,
    )
    return offset


def simulator():
    trials = _trials(False)
    _judged("No systematics", _design("plain", COSMOLOGY, 100, trials[0]), trials)


def systematics():
    clean, trials = _trials(False), _trials(True)
    plain = _design("plain", COSMOLOGY, 100, trials[0])
    shift = _judged("Ignored", plain, trials) - _judged("No systematics", plain, clean)
    error = shift.std() / TRIALS**0.5
    print(f"  On the same skies, they move S8 by {shift.mean():+.3f} ± {error:.3f}")
    full = _design("full", COSMOLOGY | NUISANCES, 60, trials[0])
    usual = {"omega_m": 0.3, "sigma_8": 0.8} | dict.fromkeys(IN_THE_DATA, 0.0)
    without = plain.posterior(full.predict(usual))
    for name, value in IN_THE_DATA.items():
        alone = plain.posterior(full.predict(usual | {name: value}))
        print(f"  {name} alone moves it by {np.mean(s8(**alone) - s8(**without)):+.3f}")
    _judged("Marginalised, about 0", full, trials, {"m": "0+-0.02", "dz": "0+-0.03"})
    _judged("Marginalised, about the truth", full, trials, {"m": "0.02+-0.02", "dz": "0.03+-0.03"})


def nbody():
    """A. Petri's peak counts for 17 cosmologies, each left out in turn."""
    data = np.load(public_file("lenstools_peaks_17_cosmologies.npz"))
    points = pd.DataFrame({name: data[name] for name in ("omega_m", "w", "sigma_8")})

    def with_amplitude(table):
        return table.assign(amplitude=table.sigma_8 * (table.omega_m / 0.27) ** 0.55)

    ranks, widths, within = [], [], []
    for number, truth in with_amplitude(points).iterrows():
        others = points.drop(number)
        emulator = md.Emulator(others, np.delete(data["counts"], number, axis=0))
        for seed, counts in enumerate(data["counts"][number]):
            samples = with_amplitude(emulator.posterior(counts, seed=seed))
            ranks.append((samples < truth).mean())
            widths.append(samples.amplitude.std())
            within.append(others.sigma_8.min() < truth.sigma_8 < others.sigma_8.max())
    off_centre = (pd.DataFrame(ranks) - 0.5).abs()
    print(f"{len(ranks)} trials; σ8·(Ω_m/0.27)^0.55 has an error of {np.mean(widths):.2f}")
    print(pd.DataFrame({f"{p:.0%}": (off_centre < p / 2).mean() for p in (0.6827, 0.95)}).round(2))
    held = [f"{(off_centre.amplitude[within] < p / 2).mean():.0%}" for p in (0.6827, 0.95)]
    print(f"Where σ8 lies within the others' range, the amplitude's hold {' and '.join(held)}")


def tng():
    """S8 from the mean peak counts of kappaTNG's ten maps, less that from the simulator's own."""
    maps = kappatng()
    pixel, kappas = maps[0].pixel_arcmin, np.array([each.kappa for each in maps])
    FOLDER.mkdir(exist_ok=True)
    np.save(file := FOLDER / "tng.npy", kappas)
    table = lensed_survey.galaxies(kappas[:1], pixel, 1.1, DENSITY, 0).drop(columns="bin")
    settings = {"redshift.distribution": TNG_REDSHIFT, "statistics.filters": ["crittenden:2"]}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        run = md.run(table, FOLDER / "tng", settings=LEAN | settings | {"cosmology": asdict(TNG)})
        md.mocks(run, file, 400, name="tng", pixel_arcmin=pixel)
        md.mocks(run, count=400, name="own", settings={"mock.seed": 1})
        run = md.mocks(run, count=300, vary={"sigma_8": (0.3, 1.4)}, sets=12)
    labels = run.table("survey_statistics", measure="peaks")
    emulator, scale = _emulator(run, "design", ["sigma_8"], labels), s8(TNG.omega_m, 1.0)

    def found(vectors):
        return scale * emulator.posterior(vectors.mean(axis=0)).sigma_8.median()

    theirs, ours = _vectors(run, "tng", labels), found(_vectors(run, "own", labels))
    scatter = np.std([found(theirs[start :: len(maps)]) for start in range(len(maps))], ddof=1)
    print(
        f"S8 is {found(theirs):.3f} ± {scatter / len(maps) ** 0.5:.3f} from kappaTNG, and "
        f"{ours:.3f} from the simulator; the truth is {scale * TNG.sigma_8:.3f}"
    )


def _command(*arguments):
    """Its seconds, and the most megabytes that any one of its processes held."""
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "massdist", *map(str, arguments)])
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return f"{time.perf_counter() - began:.0f} s, {usage.ru_maxrss / 1024:.0f} MB"


def _fresh_run(name, side, density):
    shutil.rmtree(folder := FOLDER / name, ignore_errors=True)
    folder.mkdir(parents=True)
    kappas = lensed_survey.bin_maps(side, PIXEL, 0)
    lensed_survey.galaxies(kappas, PIXEL, side, density, 0).to_parquet(folder / "galaxies.parquet")
    given = [f"--set={key}={value}" for key, value in lensed_survey.settings(folder).items()]
    return folder / "run", _command(
        "run", folder / "galaxies.parquet", "--out", folder / "run", *given
    )


VARY = [f"--vary={name}={low}:{high}" for name, (low, high) in COSMOLOGY.items()]


def cost():
    """From 25 deg² of galaxies to S8, with every default."""
    run, taken = _fresh_run("cost", 5, 10)
    mocks = _command("mocks", run, *VARY)
    print(f"run: {taken}; mocks: {mocks}; constrain: {_command('constrain', run)}")


def memory():
    run, _ = _fresh_run("memory", 1.5, 10)
    taken = {
        sets: (
            _command("mocks", run, *VARY, "--sets", sets, "--count", 20),
            _command("constrain", run),
        )
        for sets in (8, 32, 128)
    }
    for sets, (mocks, constrain) in taken.items():
        print(f"{sets} sets: mocks {mocks}; constrain {constrain}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("simulator", "systematics", "nbody", "tng", "cost", "memory"):
        globals()[part]()
