"""Redshift bins sampled together, beside each alone: `python -m benchmarks.field_joint [job…]`.

All but `maps` go through `massdist.run`, on catalogues whose bins share 30 galaxies/arcmin².
"""

import sys
import tempfile
import time
import warnings
from functools import cache

import numpy as np
import pandas as pd

import massdist as md
from benchmarks import mocks
from benchmarks.field_coverage import share
from benchmarks.parallel import in_parallel
from massdist.inference import fourier
from tests import binned_skies, skies
from tests.runs import run

DENSITY, SIDE, SMOOTHING = 30, 50.0, 1.0  # the last two in arcminutes
LENSTOOLS_REDSHIFTS = (0.29, 0.49, 0.70, 0.99, 1.23, 1.50)
LENSTOOLS_BINS = [1, 2, 3, 5]  # those that the catalogues have
SHIFT = 0.05
MOCKS_ALONE = 32  # so many are sampled alone too, which is enough to compare widths and times
QUIET = {"locations.features": 0}
WAYS = {"together": {}, "alone": {"field.joint": False}}


def _gains(name, seed):
    """Each bin's dB over an empty map, alone and together. The pixels are merged, as in a run."""
    kappas = np.array([truth.kappa for truth in mocks.lenstools()])
    if name == "Simulator":
        kappas = md.simulate_lensing((512, 512), 0.41, LENSTOOLS_REDSHIFTS, seed=seed).kappa
    kappas, pixel = kappas.reshape(6, 256, 2, 256, 2).mean(axis=(2, 4)), 0.82
    rng, sigma = np.random.default_rng(seed), mocks.SHAPE_NOISE / (pixel * np.sqrt(DENSITY / 6))
    bins = [md.mock_shear(kappa, seed=rng, sigma=sigma) for kappa in kappas]
    with warnings.catch_warnings(action="ignore", category=md.MixingWarning):
        alone = [md.field_posterior(shear, pixel).mean for shear in bins]
        joint = md.field_posterior(bins, pixel, sources=LENSTOOLS_REDSHIFTS)

    def variances(maps):
        return np.array([fourier.smooth(each, SMOOTHING / pixel).var() for each in maps])

    errors = [variances(kappas - means) for means in (alone, [each.mean for each in joint.bins])]
    return 10 * np.log10(variances(kappas) / errors)


def maps():
    """The whole LensTools field, and a simulated sky like it."""
    names, rows = ("LensTools", "Simulator"), []
    found = in_parallel(_gains, [(name, 0) for name in names])
    for name, (alone, together) in zip(names, found, strict=True):
        for way, gains in {"alone": alone, "together": together, "gain": together - alone}.items():
            rows.append([f"{name}, {way}", *np.append(gains, gains[2:].mean()).round(2)])
    mocks.print_table(["dB", *map(str, LENSTOOLS_REDSHIFTS), "From 0.7 up"], rows)


@cache
def _lenstools():
    return np.array([truth.kappa for truth in mocks.lenstools()])[LENSTOOLS_BINS]


def _sky(name, number):
    """Each bin's κ, their pixel, and a function from the error in each redshift to their n(z)."""
    if name == "Simulator":
        return (
            binned_skies.simulated_maps(SIDE, number),
            binned_skies.PIXEL,
            binned_skies.distributions,
        )
    place = 128 * np.array(divmod(number % 16, 4))  # the 16 parts do not overlap

    def narrow(shifts):
        means = np.take(LENSTOOLS_REDSHIFTS, LENSTOOLS_BINS) + shifts
        return [np.exp(-0.5 * ((binned_skies.Z - z) / 0.01) ** 2) for z in means]

    return np.roll(_lenstools(), place, axis=(1, 2)), 0.41, narrow


def _observe(name, number):
    """The rows of `field_counts` for each way of sampling, with the CPU seconds that it took."""
    (kappas, pixel, distributions), found = _sky(name, number), []
    holes = 8 * (number % 2)
    table = binned_skies.catalogue(kappas, SIDE, DENSITY, number, pixel=pixel, holes=holes)
    # Over 16 mocks, the bins' n(z) are off in every combination of up and down.
    shifts = SHIFT * (2 * (number >> np.arange(4) & 1) - 1)
    with tempfile.TemporaryDirectory() as folder:
        right = binned_skies.settings(folder, distributions(0.0)) | QUIET | {"mock.seed": number}
        run(table, f"{folder}/out", right | {"field.enabled": False})
        for way, changes in (WAYS | {"n(z) off": {}}).items():
            if way == "alone" and number >= MOCKS_ALONE:
                continue
            if way == "n(z) off":
                binned_skies.settings(folder, distributions(shifts))
            start = time.process_time()
            result = run(table, f"{folder}/out", right | changes)
            seconds = time.process_time() - start
            counts = binned_skies.with_true_counts(result, kappas, pixel)
            misfit = result.table("field_bins").unexplained.abs().max()
            found.append(counts.assign(way=way, seconds=seconds, misfit=misfit))
    return pd.concat(found).assign(sky=name, mock=number)


def _coverage_rows(counts):
    """As in `field_coverage`, a 68% interval on a handful of peaks would cover by being whole."""
    tested = counts[(counts.upper > 0) | (counts.true_count > 0)]
    for (sky, way, case), rows in tested.groupby(["sky", "way", "case"], sort=False):
        narrow, wide = rows[rows.confidence == 0.68], rows[rows.confidence == 0.99]
        yield sky, way, case, share(narrow[narrow.true_count >= 10]), share(narrow), share(wide)


def report(counts):
    header = ["Sky", "Way", "Case", "68%, of 10 peaks or more", "68%, of all", "99%"]
    mocks.print_table(header, _coverage_rows(counts))
    keys = ["sky", "confidence", "case", "mock", "threshold"]
    widths = counts.assign(width=counts.upper - counts.lower).pivot_table("width", keys, "way")
    ratios = (widths.together / widths.alone)[widths.alone > 0]
    print("The median width, together over alone:", ratios.groupby(keys[:3]).median().unstack())
    in_bins = ratios.drop("observed", level="case")
    print("Over the bins:", in_bins.groupby(keys[:2]).median(), sep="\n")
    print(pd.crosstab([counts.sky, counts.way], counts.label, normalize="index").round(3))
    runs = counts.groupby(["sky", "way", "mock"])[["seconds", "misfit"]].first()
    print("The most that any bin left unexplained:", runs.misfit.groupby("way").max(), sep="\n")
    seconds = runs.seconds.unstack("way").dropna()
    print("CPU seconds:", seconds.groupby("sky").agg(["mean", "median"]).round(1), sep="\n")


def coverage():
    jobs = [("Simulator", n) for n in range(100)] + [("LensTools", n) for n in range(16)]
    report(pd.concat(in_parallel(_observe, jobs)))


def _noise_run(seed):
    table = binned_skies.catalogue(np.zeros((4, 8, 8)), 30, DENSITY, seed)
    with tempfile.TemporaryDirectory() as folder:
        found = run(table, f"{folder}/out", binned_skies.settings(folder) | QUIET)
        return found.table("field_counts").assign(mock=seed)


def noise():
    counts = pd.concat(in_parallel(_noise_run, [(seed,) for seed in range(40)]))
    claims = counts.groupby(["mock", "case"]).lower.max() > 0
    print(f"Pure noise gives a lower limit above zero in {claims.sum()} of {claims.size} cases.")


def _cluster_row(z):
    sky = binned_skies.cluster_maps(z, 30) + binned_skies.simulated_maps(30, 0)
    table, row = binned_skies.catalogue(sky, 30, DENSITY, 0), [z]
    with tempfile.TemporaryDirectory() as folder:
        settings = binned_skies.settings(folder) | QUIET | {"field.keep_samples": True}
        found = run(table, f"{folder}/out", settings)
        for case, kappa in zip(binned_skies.BINS, sky, strict=True):
            own = found.maps(case=case)
            centre = np.abs(skies.places_of(own)) < 2
            truth = binned_skies.true_map(kappa, own, 0.0)[centre].mean()
            drawn = own.field_samples.values[:, centre].mean(axis=1)
            row.append(f"{truth:.3f}: {drawn.mean():.3f} ± {drawn.std():.3f}")
        return [*row, f"{found.table('field_bins').unexplained.abs().max():.1f}"]


def cluster():
    """The mean κ within 2′ of a cluster of 2 × 10¹⁵ M☉: the true one, and the posterior's."""
    jobs = [(z,) for z in (0.1, 0.2, 0.3, 0.42, 0.55, 0.8)]
    header = ["Its redshift", *binned_skies.BINS, "Most unexplained"]
    mocks.print_table(header, in_parallel(_cluster_row, jobs))


if __name__ == "__main__":
    for job in (maps, coverage, noise, cluster):
        if job.__name__ in sys.argv[1:] or not sys.argv[1:]:
            job()
