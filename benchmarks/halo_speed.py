"""A halo's profile and posterior beside CLMM's, and how a run grows with the number of halos.

It needs the `bench` extra, and about 8 minutes.
"""

import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import massdist as md
from benchmarks import planted
from benchmarks.timing import in_worker, timed
from massdist.inference.halos.cells import Focus, sum_in_cells
from massdist.inference.halos.lenses import HaloCandidate, aperture_of
from massdist.inference.halos.sources import SourceGalaxies, SourceSamples
from massdist.inference.halos.weigh import weigh_halo
from massdist.physics.nfw import usual_concentration
from massdist.physics.power import power_spectrum, structure_amplitude
from massdist.physics.redshifts import RedshiftDistribution
from tests.runs import run, without_drawing

HALO, SOURCE_Z, DENSITY = md.NFW(8e14, 4, 0.3), 1.0, 30
WALKERS, STEPS, BURN_IN = 16, 2500, 300
COUNTS, PER_DEG2, SPARSE = (100, 1000, 10_000), 16, 5  # halos; and galaxies per arcmin² under them


def _clmm(definition="critical", overdensity=200):
    import clmm

    model = clmm.Modeling(massdef=definition, delta_mdef=overdensity, halo_profile_model="nfw")
    model.set_cosmo(clmm.Cosmology(H0=70, Omega_dm0=0.251, Omega_b0=0.049))
    model.validate_input = False
    return model


def profiles():
    radius, worst = np.geomspace(0.02, 10, 60), 0.0
    names = {"200c": ("critical", 200), "500c": ("critical", 500), "200m": ("mean", 200)}
    for definition, theirs in names.items():
        for mass, concentration, z in ((3e13, 7, 0.1), (5e14, 4, 0.4), (2e15, 3, 0.7)):
            model = _clmm(*theirs)
            model.set_mass(mass)
            model.set_concentration(concentration)
            expected = [
                f(radius, z, 1.2) for f in (model.eval_convergence, model.eval_tangential_shear)
            ]
            # CLMM adds a massive neutrino to the matter that it is given.
            universe = md.Cosmology(omega_m=model.cosmo.get_Omega_m(0))
            ours = md.NFW(mass, concentration, z, definition, universe).lensing(radius, 1.2)
            worst = max(worst, np.abs(np.divide(ours, expected) - 1).max())
    print(f"κ and γ differ from CLMM's by at most {worst:.3%}")


def spectrum():
    import pyccl

    ell, z, ratios = np.geomspace(300, 2500, 8), np.linspace(0, 4, 800), []
    for omega_m, sigma_8 in ((0.3, 0.8), (0.25, 0.7), (0.35, 0.9)):
        theirs = pyccl.Cosmology(
            Omega_c=omega_m - 0.049,
            Omega_b=0.049,
            h=0.7,
            sigma8=sigma_8,
            n_s=0.965,
            transfer_function="eisenstein_hu",
        )
        for source_z in (0.5, 1.0, 2.0):
            tracer = pyccl.WeakLensingTracer(
                theirs, dndz=(z, np.exp(-(((z - source_z) / 0.03) ** 2)))
            )
            amplitude = structure_amplitude(
                source_z, md.Cosmology(omega_m=omega_m, sigma_8=sigma_8)
            )
            ratios += [
                amplitude**2 * power_spectrum(ell) / pyccl.angular_cl(theirs, tracer, tracer, ell)
            ]
    print(f"Unrelated structure has {np.min(ratios):.2f} to {np.max(ratios):.2f} Halofit's power")


def _with_emcee(places, shapes, variance):
    """The effective draws and the median mass. It leaves out unrelated structure."""
    import emcee

    model, per_arcmin = _clmm(), HALO.cosmology.mpc_per_arcmin(HALO.z)

    def log_posterior(parameters):
        log_mass, log_concentration, x, y = parameters
        if not (13 < log_mass < 16 and 0 < log_concentration < 3):
            return -np.inf
        model.set_mass(10**log_mass)
        model.set_concentration(np.exp(log_concentration))
        offset = places - x - 1j * y
        radius = np.maximum(np.abs(offset), 0.2) * per_arcmin
        shear = (
            -model.eval_reduced_tangential_shear(radius, HALO.z, SOURCE_Z) * offset / offset.conj()
        )
        usual = np.log(usual_concentration(10**log_mass, HALO.z, HALO.cosmology))
        prior = ((log_concentration - usual) / 0.4) ** 2 + (x**2 + y**2) / 1.5**2
        return -(np.sum(np.abs(shapes - shear) ** 2 / variance) + prior) / 2

    sampler = emcee.EnsembleSampler(WALKERS, 4, log_posterior)
    sampler.random_state = np.random.RandomState(0).get_state()
    truth = [np.log10(HALO.mass), np.log(4), 0, 0]
    start = np.random.default_rng(0).normal(truth, 0.03, (WALKERS, 4))
    sampler.run_mcmc(start, STEPS)
    chain = sampler.get_chain(discard=BURN_IN)
    length = emcee.autocorr.integrated_time(chain, tol=0)[0]
    return chain[..., 0].size / length, 10 ** np.median(chain[..., 0])


def posterior():
    lenses = [planted.round_halo(HALO, 0, 0, SOURCE_Z)]
    table = planted.catalogue(lenses, 25, DENSITY, np.random.default_rng(0))
    x, y = planted.offsets_of(table)
    samples = SourceSamples.of_distributions([RedshiftDistribution.at(SOURCE_Z)], HALO.cosmology)
    shapes, weight = (table.e1 + 1j * table.e2).to_numpy(), table.weight.to_numpy()
    galaxies = SourceGalaxies(x, y, shapes, weight, np.zeros(x.size, int), samples)
    candidates = [HaloCandidate(0, 0, HALO.z, leeway=1.5, peak_snr=10)]
    seconds, ours = timed(lambda: weigh_halo(galaxies, candidates, "200c"), repeats=5)
    lines = [
        f"massdist: {seconds:.3f} s for {ours.effective_draws:.0f} effective draws, with the "
        f"significance and the profile; mass {ours.mass.median:.3g}"
    ]

    inner, outer = aperture_of(HALO.z, HALO.cosmology)
    used = galaxies.where((np.hypot(x, y) > inner) & (np.hypot(x, y) < outer))
    cells = sum_in_cells(used, outer, [Focus(0, 0, 0.75, 0.45)])
    data = {
        f"{used.x.size:,} galaxies": (used.x + 1j * used.y, used.shapes, 1 / used.weight),
        f"{cells.variance.size} cells": (
            [1, 1j] @ cells.points.mean(axis=1),
            [1, 1j] @ cells.shapes,
            cells.variance,
        ),
    }
    for name, given in data.items():
        theirs, (draws, mass) = timed(lambda given=given: _with_emcee(*given))
        ratio = theirs / draws / (seconds / ours.effective_draws)
        lines.append(
            f"CLMM and emcee on {name}: {theirs:.0f} s for {draws:.0f}, which is {ratio:,.0f} "
            f"times as long for each; mass {mass:.3g}"
        )
    return "\n".join(lines)


def _survey(folder, count):
    """A strip of noise in files of 25 deg², with known objects scattered over it."""
    rng, length = np.random.default_rng(count), count / PER_DEG2 / 2.5
    for number, start in enumerate(np.arange(0, length, 10)):
        size = round(min(10, length - start) * 2.5 * 3600 * SPARSE)
        e1, e2 = 0.26 * rng.standard_normal((2, size), "f4")
        places = {"ra": 10 + start + rng.uniform(0, min(10, length - start), size)}
        places["dec"] = rng.uniform(10, 12.5, size)
        pd.DataFrame(places | {"e1": e1, "e2": e2}).to_parquet(folder / f"part{number}.parquet")
    known = {"ra": 10 + rng.uniform(0, length, count), "dec": rng.uniform(10, 12.5, count)}
    pd.DataFrame(known | {"z": rng.uniform(0.2, 0.6, count)}).to_csv(folder / "known.csv")


def _watched(work):
    """The seconds that it took, and the most memory that a child process held, in MB."""
    most, began = 0, time.perf_counter()
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(work)
        while not future.done():
            time.sleep(0.5)
            for child in psutil.Process().children(recursive=True):
                with suppress(psutil.Error):
                    most = max(most, child.memory_info().rss)
    return future.result(), time.perf_counter() - began, most / 1e6


def growth(counts=COUNTS):
    """The maps are made first, so that the second run does nothing but weigh."""
    without_drawing()
    settings = {"peaks.bounds": False, "locations.features": 0, "prior.kind": "gaussian"}
    settings |= {"cluster.workers": 2, "patches.nside": 16, "redshift.distribution": SOURCE_Z}
    for count in counts:
        with tempfile.TemporaryDirectory() as name:
            _survey(folder := Path(name), count)
            files, known = folder / "*.parquet", {"clusters.known": folder / "known.csv"}
            run(files, folder / "out", settings)
            found, seconds, memory = _watched(partial(run, files, folder / "out", settings | known))
            print(
                f"{len(found.table('halos')):,} halos on two Dask workers: {seconds:.0f} s, or "
                f"{2 * seconds / count:.3f} core-seconds each; a worker held {memory:.0f} MB; "
                f"the empty stack is {found.table('stack').significance.item():.1f}σ",
                flush=True,
            )


def beside_clmm():
    with warnings.catch_warnings(action="ignore"):
        profiles()
        spectrum()
    print(in_worker(posterior, "benchmarks.halo_speed"), flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["beside_clmm", "growth"]:
        {"beside_clmm": beside_clmm, "growth": growth}[part]()
