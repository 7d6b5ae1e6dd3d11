"""Forward mocks on one core: `python -m benchmarks.statistics [speed|memory|amplitude]`."""

import sys
import tempfile
import tracemalloc

import numpy as np
from lenspack.image.filters import aperture_mass
from lenspack.image.inversion import ks93
from lenspack.image.transforms import starlet2d
from lenspack.peaks import find_peaks2d

import massdist as md
from benchmarks.timing import in_worker, timed
from massdist.forward.galaxies import plane_shares, through_galaxies
from massdist.forward.lensing import Lensing
from massdist.forward.skies import Sky
from massdist.inference.filters.bands import bands_of, snr_maps
from massdist.inference.filters.kinds import Filter
from massdist.inference.filters.measures import Measures
from massdist.kernels.gridding import identities
from massdist.survey.galaxies import GalaxyArrays

np.lib.pad = np.pad  # lenspack predates NumPy 2

SIDE, PIXEL, DENSITY = 512, 0.4, 20
FILTERS = ("gaussian:2", "schirmer:10", "schneider:8", "crittenden:2", "starlet:4")
NEAREST_IN_LENSPACK = (("gauss", 2), ("vw98", 10), ("s98", 8), ("jbj04", 2))
EDGES = np.arange(-4, 8.1, 0.5)
LEAN = {
    "cluster.workers": 0,
    "peaks.bounds": False,
    "field.enabled": False,
    "locations.methods": [],
}


def numpy_measures(snr):
    dy, dx = np.gradient(snr)
    (dyy, dxy), dxx = np.gradient(dy), np.gradient(dx, axis=1)
    curvature = (2 * dx * dy * dxy - dx**2 * dyy - dy**2 * dxx) / (dx**2 + dy**2)
    extremes = [np.histogram(sign * find_peaks2d(sign * snr)[2], EDGES) for sign in (1, -1)]
    weights = None, abs(snr), np.hypot(dx, dy), curvature
    return extremes + [np.histogram(snr, EDGES, weights=each) for each in weights]


def speed():
    """From a shear map to the vector. The baseline divides by one rms, not by a map of noise."""
    rng, count = np.random.default_rng(0), round(DENSITY * (SIDE * PIXEL) ** 2)
    index, weight = np.sort(rng.integers(SIDE**2, size=count)), rng.uniform(0.5, 1, count)
    shapes = 0.26 * (rng.standard_normal(count) + 1j * rng.standard_normal(count))
    gamma = md.shear_from_convergence(md.simulate_field((SIDE, SIDE), PIXEL)).ravel()
    galaxies = GalaxyArrays(
        shape=(SIDE, SIDE),
        samples=1,
        index=index,
        sample=np.zeros(count, int),
        weight=weight,
        shapes=shapes,
        identity=identities(weight, weight),
        z=np.ones(count),
    )
    planes, shares = [Lensing(gamma.reshape(SIDE, SIDE), None)], plane_shares(galaxies, None, Sky())
    bands = [
        b for n in FILTERS for b in bands_of(Filter.named(n), PIXEL, galaxies.shape, alone=False)
    ]
    measures = Measures(("peaks", "minima", "pdf", "l1", "minkowski"), tuple(EDGES))
    region, settled = np.zeros(galaxies.shape, "i1"), np.ones(galaxies.shape, bool)
    total = np.maximum(galaxies.weights().ravel(), 1e-9)

    def ours():
        (sums,) = through_galaxies(planes, galaxies, shares, (0, 0), reduced=False)
        return [
            measures.of(e, region, settled, 1.0) for (e,) in snr_maps(sums, bands, with_b=False)
        ]

    def baseline():
        e = weight * (shapes * np.exp(2j * np.pi * rng.random(count)) + gamma[index])
        grids = (np.bincount(index, part, SIDE**2) / total for part in (e.real, e.imag))
        kappa, _ = ks93(*(grid.reshape(SIDE, SIDE) for grid in grids))
        maps = [aperture_mass(kappa, scale / PIXEL, kind) for kind, scale in NEAREST_IN_LENSPACK]
        return [numpy_measures(each / each.std()) for each in (*maps, *starlet2d(kappa, 4)[:4])]

    fast, slow = timed(ours, 10)[0], timed(baseline, 4)[0]
    return (
        f"{count:,} galaxies: {1e3 * fast:.0f} ms against {1e3 * slow:.0f} ms, {slow / fast:.1f}×"
    )


def _mocks(run, count, **options):
    return md.mocks(run, count=count, settings={"cluster.workers": 0}, prefect=False, **options)


def memory():
    with tempfile.TemporaryDirectory() as folder:
        settings = LEAN | {"statistics.filters": "schirmer:10"}
        run = md.run(md.simulate_catalogue(150, 0, 2, 10), folder, settings=settings, prefect=False)
        _mocks(run, 2)
        peaks = []
        for count in (20, 200):
            tracemalloc.start()
            _mocks(run, count)
            peaks.append(f"{count} mocks: {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
            tracemalloc.stop()
    return ", ".join(peaks)


def amplitude():
    """Peak counts on 100 deg², against mocks of the right amplitude and of one 30% off."""
    settings = LEAN | {"statistics.filters": "crittenden:2", "patches.pixel_arcmin": 0.8}
    with tempfile.TemporaryDirectory() as folder:
        run = md.run(
            md.simulate_catalogue(150, 0, 10, 10), folder, settings=settings, prefect=False
        )
        for factor in (0.7, 1, 1.3):
            run = _mocks(run, 50, name=f"{factor}", amplitude=factor)
        return run.table("mock_tests", measure="peaks")[["set", "size", "chi2", "p_value"]]


if __name__ == "__main__":
    for job in (speed, memory, amplitude):
        if job.__name__ in sys.argv or len(sys.argv) == 1:
            print(in_worker(job, "benchmarks.statistics"))
