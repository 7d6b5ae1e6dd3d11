"""Each check's false alarms, its power and its cost, through whole runs.

`python -m benchmarks.checks [clean] [power] [public] [cost]`. Every catalogue has PSF columns, one
more column and a map to check, so that all the checks are made.
"""

import math
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import kstest

from benchmarks import mocks
from benchmarks.parallel import in_parallel
from massdist.analyses import all_analyses
from massdist.analyses.checks.analysis import SHAPE_CHECKS, VERDICT
from massdist.inference import fourier
from massdist.inference.checks.mean_shape import lensing_variance
from massdist.physics.power import power_spectrum
from tests import skies
from tests.runs import PUBLIC_FIELDS, run, without_drawing

KINDS = ("noise", "N-body", "cluster")
CLEAN_EACH, FAULTY_EACH = 500, 20
FIRST_SEED = 3000  # the methods were chosen on lower seeds
QUICK = {"peaks.bounds": False, "locations.features": 0}


@cache
def nbody_maps() -> list[mocks.Truth]:
    return [*mocks.kappatng(), mocks.kappatng_360(), mocks.lenstools()[3]]


@dataclass(frozen=True)
class Field:
    """`depth` gives the checked map's value at any place."""

    places: np.ndarray
    table: pd.DataFrame
    side: float
    depth: Callable[[np.ndarray], np.ndarray]


def strength(truth: mocks.Truth) -> float:
    """A map's power from ℓ = 400 to 3200, over the simulator's."""
    pixel = math.radians(truth.pixel_arcmin / 60)
    multipoles = 2 * np.pi * np.hypot(*fourier.frequencies(truth.kappa.shape)) / pixel
    power = np.abs(np.fft.rfft2(truth.kappa)) ** 2 / truth.kappa.size * pixel**2
    return np.mean((power / power_spectrum(multipoles))[(multipoles > 400) & (multipoles < 3200)])


def large_scale_structure(rng: np.random.Generator, places: np.ndarray) -> np.ndarray:
    """An N-body map, shifted at random, with the even shear of the larger modes that it lacks."""
    truth = nbody_maps()[rng.integers(len(nbody_maps()))]
    kappa = np.roll(truth.kappa, rng.integers(len(truth.kappa), size=2), (0, 1))
    lensing = skies.from_map(places, kappa, truth.pixel_arcmin)
    usual = lensing_variance(power_spectrum, kappa.size * truth.pixel_arcmin**2)
    lensing[1] += math.sqrt(strength(truth) * usual) * (rng.standard_normal(2) @ [1, 1j])
    return lensing


def clean_field(kind: str, seed: int) -> Field:
    """Half have holes, and a third a step in depth. Half of the clusters are mergers."""
    rng = np.random.default_rng([KINDS.index(kind), FIRST_SEED + seed])
    side, density = rng.uniform(25, 40) if kind == "cluster" else rng.uniform(45, 70), 30
    step = (1, 1, rng.uniform(3, 10))[seed % 3]
    places = skies.scattered(rng, side, density, holes=12 * (seed % 2), step=step)
    lensing = np.zeros((2, places.size)) if kind == "noise" else large_scale_structure(rng, places)
    centre = side * rng.uniform(-0.3, 0.3, 2) @ [1, 1j]
    if kind == "cluster":
        lensing += skies.nfw_halo(places, centre, rng.uniform(0.2, 0.4), 2)
        if seed // 2 % 2:
            lensing += skies.nfw_halo(places, centre + 3 * 1j ** rng.uniform(0, 4), 0.2, 1.5)
    table = skies.observed(rng, places, lensing, reduced=True)
    table = skies.with_psf(rng, table, places, wavelength=side * rng.uniform(0.2, 1.5))
    if seed % 5 == 0:  # a telescope's optics stretch the PSF about the middle, as a cluster does
        optics = -0.04 * ((places - centre) / side * 2) ** 2
        table = table.assign(p1=optics.real + table.p1 / 5, p2=optics.imag + table.p2 / 5)
    table["seeing"] = skies.smooth_pattern(rng, places, side * rng.uniform(0.2, 1.5))
    wavelength = side * rng.uniform(0.2, 1.5)

    def depth(at: np.ndarray) -> np.ndarray:
        pattern = skies.smooth_pattern(np.random.default_rng([9, seed]), at, wavelength)
        return pattern + (step > 1) * np.sign(at.real)

    return Field(places, table, side, depth)


def checked(field: Field, table: pd.DataFrame, settings: dict[str, object]) -> pd.DataFrame:
    """The `checks` table, with the verdict and the highest S/N beside it."""
    with tempfile.TemporaryDirectory() as folder:
        depth = skies.write_healpix(Path(folder, "depth.fits"), field.depth, field.side)
        asked = skies.PSF_COLUMNS | {"checks.columns": "seeing", "checks.maps.depth": depth}
        found = run(table, Path(folder, "out"), QUICK | asked | settings)
        return found.table("checks").assign(
            verdict=found.table("summary").verdict[0], snr=found.table("peaks").snr.max()
        )


def clean_trial(kind: str, seed: int) -> pd.DataFrame:
    """A quarter of the wider fields are cut into patches."""
    field, cut = clean_field(kind, seed), kind != "cluster" and seed % 4 == 3
    return checked(field, field.table, {"patches.nside": 64} if cut else {}).assign(kind=kind)


def clean() -> None:
    rows = pd.concat(
        in_parallel(clean_trial, [(kind, n) for kind in KINDS for n in range(CLEAN_EACH)])
    )

    def uniformity(found: pd.DataFrame) -> str:
        low, fit = (found.p_value < 0.05).mean(), kstest(found.p_value, "uniform").pvalue
        return f"{low:.1%} ({fit:.2g})"

    print("The share of p-values below 0.05, and the Kolmogorov-Smirnov p of their uniformity:")
    mocks.print_table(
        ["Check", "Failed", "All", *KINDS],
        (
            [
                check,
                f"{(~own.passed).sum()} of {len(own)}",
                uniformity(own),
                *(uniformity(own[own.kind == kind]) for kind in KINDS),
            ]
            for check, own in rows.groupby("check")
        ),
    )
    runs = rows[rows.check == "b_mode"]
    low, high = runs.snr[runs.kind == "cluster"].quantile([0.05, 0.95])
    print(f"{(runs.verdict == 'suspect').sum()} of {len(runs)} runs are suspect.")
    print(f"Nine in ten of the clusters have an S/N from {low:.0f} to {high:.0f}.\n")


def _b_clump(field: Field, rng: np.random.Generator, height: float) -> pd.DataFrame:
    centre = rng.choice(field.places) / 2
    return skies.with_added(field.table, 1j * skies.cored_halo(field.places, centre, height, 2)[1])


def _false_kappa(field: Field, slope: float) -> pd.DataFrame:
    axis = np.linspace(-1, 1, 128) * field.side * (1 - 1 / 128)
    places = axis + 1j * axis[:, None]
    inside = np.maximum(abs(places.real), abs(places.imag)) < field.side / 2
    kappa = slope * inside * (field.depth(places) - field.depth(places[inside]).mean())
    return skies.with_added(field.table, skies.from_map(field.places, kappa, field.side / 64)[1])


def _patchy_noise(field: Field, rng: np.random.Generator, size: float) -> pd.DataFrame:
    """A ripple in the shapes, on the half of the field where the map is higher."""
    ripple = [skies.smooth_pattern(rng, field.places, 10) for _ in range(2)]
    depth = field.depth(field.places)
    return skies.with_added(
        field.table, size * (depth > np.median(depth)) * np.dot([1, 1j], ripple)
    )


# For each check: its fault in words, and how to plant that at any size.
FAULTS = {
    "b_mode": ("A B-mode clump of height", (0.1, 0.2), _b_clump),
    "turned_shapes": (
        "Shapes turned by degrees",
        (5, 15),
        lambda f, _, x: skies.turned(f.table, x),
    ),
    "mean_shape": ("Added to e1", (0.02, 0.05), lambda f, _, x: skies.with_added(f.table, x)),
    "psf_leakage": (
        "Leakage of a PSF of ellipticity 0.02",
        (0.2, 0.5),
        lambda f, _, x: skies.with_added(f.table, x * (f.table.p1 + 1j * f.table.p2).to_numpy()),
    ),
    "shapes_with_seeing": (
        "e1 that follows the column, of rms",
        (0.005, 0.015),
        lambda f, _, x: skies.with_added(f.table, x * f.table.seeing.to_numpy()),
    ),
    "shapes_with_depth_map": (
        "e1 that follows the map, of rms",
        (0.005, 0.015),
        lambda f, _, x: skies.with_added(f.table, x * f.depth(f.places)),
    ),
    "kappa_with_depth_map": (
        "κ that follows the map, of rms",
        (0.01, 0.03),
        lambda f, _, x: _false_kappa(f, x),
    ),
    "b_mode_with_depth_map": (
        "A ripple where the map is high, of rms",
        (0.03, 0.06),
        _patchy_noise,
    ),
}


def faulty_trial(check: str, size: float, kind: str, seed: int) -> pd.DataFrame:
    field = clean_field(kind, CLEAN_EACH + seed)
    rows = checked(field, FAULTS[check][2](field, np.random.default_rng(seed), size), {})
    return rows[rows.check == check].assign(size=size, kind=kind)


def power() -> None:
    faults = [(check, size) for check, (_, sizes, _) in FAULTS.items() for size in sizes]
    jobs = [(*fault, kind, n) for fault in faults for kind in KINDS for n in range(FAULTY_EACH)]
    rows = pd.concat(in_parallel(faulty_trial, jobs))
    mocks.print_table(
        ["Check", "Fault", *(f"Caught on {kind}" for kind in KINDS), "Median value"],
        (
            [
                check,
                f"{FAULTS[check][0]} {size:g}",
                *(f"{(~own.passed[own.kind == k]).sum()} of {FAULTY_EACH}" for k in KINDS),
                f"{own.value.median():.3g}",
            ]
            for (check, size), own in rows.groupby(["check", "size"], sort=False)
        ),
    )


def public() -> None:
    without_drawing()
    for name, settings in PUBLIC_FIELDS.items():
        with tempfile.TemporaryDirectory() as folder:
            found = run(mocks.public_file(name), folder, QUICK | settings)
            chances = found.table("checks").set_index("check").p_value.round(3).to_dict()
            print(f"{name}: {found.table('summary').verdict[0]}; {chances}")


def cost(pairs: int = 30) -> None:
    """COSMOS with the field posterior off, with and without the checks, in turns."""
    without_drawing()
    every, path = list(all_analyses()), mocks.public_file("cosmos_catalogue.parquet")

    def seconds(analyses: list) -> float:
        all_analyses()[:] = analyses
        with tempfile.TemporaryDirectory() as folder:
            start = time.process_time()
            run(path, folder)
            return time.process_time() - start

    bare = [each for each in every if each not in (SHAPE_CHECKS, VERDICT)]
    rounds = np.array([(seconds(bare), seconds(every)) for _ in range(pairs + 1)])[1:]
    without, with_checks = np.median(rounds, axis=0)
    low, middle, high = np.quantile(rounds[:, 1] / rounds[:, 0] - 1, [0.25, 0.5, 0.75])
    print(
        f"{with_checks:.2f} s with the checks and {without:.2f} s without, leaving out imports and "
        f"drawing: {middle:.0%} more, and from {low:.0%} to {high:.0%} in half of the pairs."
    )


if __name__ == "__main__":
    for job in sys.argv[1:] or ("clean", "power", "public", "cost"):
        {"clean": clean, "power": power, "public": public, "cost": cost}[job]()
