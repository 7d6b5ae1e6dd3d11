"""Speed of the inference on one core: `python -m benchmarks.speed [job…]`.

Each job times massdist and a baseline in the same process, and fails if their results differ.
A unit is one literal evaluation of the objective: two SciPy FFTs and one PyWavelets transform.
"""

import argparse
import resource
import tempfile
import time
import warnings
from contextlib import suppress
from functools import partial

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import massdist as md
from benchmarks.timing import in_worker, timed
from massdist.inference import fourier
from massdist.inference.hpd.locations import contour_about
from massdist.inference.priors.wavelets import wavelets_for
from tests.literal import locations as literal_locations
from tests.literal import model, peaks

HEIGHTS = np.arange(2, 8, 0.25)  # thresholds, in units of the MAP's rms
HALOS = [(300, 280), (700, 330), (410, 760), (800, 690)]


def lognormal(side):
    """At 2048², its MAP at 30 dB has about 60,000 peaks."""
    shape = side, side
    amplitude = (np.hypot(*fourier.frequencies(shape)) + 0.005) ** -0.6
    white = np.random.default_rng(0).standard_normal(shape)
    gaussian = fourier.filtered(white, amplitude * fourier.gaussian_response(shape, 1.5))
    return 0.02 * np.exp(0.6 * gaussian / gaussian.std())


def survey_shear(kappa, snr_db):
    """A blank border and holes that hide a fifth of the map; sigma varies by a factor of two."""
    rng, side = np.random.default_rng(1), len(kappa)
    holes, depth = (fourier.smooth(rng.standard_normal(kappa.shape), s) for s in (6, side / 16))
    mask = np.zeros(kappa.shape, bool)
    inner = slice(side // 32, -side // 32)
    mask[inner, inner] = (holes < np.quantile(holes, 0.91))[inner, inner]
    sigma = md.mock_shear(kappa, snr_db).sigma * 2 ** ((depth - depth.min()) / np.ptp(depth) - 0.5)
    return md.mock_shear(kappa, sigma=sigma, mask=mask)


def literal(fit, wavelet):
    shear, levels = fit.shear, int(np.log2(len(fit.kappa)))
    return model.Problem(shear.gamma, shear.mask / shear.sigma**2, wavelet, levels, fit.mu)


def unit(kappa, wavelet):
    """Only the three transforms are timed, without the objective's sums."""
    levels, kernel = int(np.log2(len(kappa))), model.kernel(kappa.shape)

    def transforms():
        model.fft.ifft2(kernel * model.fft.fft2(kappa))
        model.wavedec(kappa, wavelet, levels)

    return timed(transforms, 5)[0]


def in_units(seconds, kappa, wavelet):
    one = unit(kappa, wavelet)
    return f"{seconds:.3g} s = {seconds / one:.3g} units of {one:.3g} s"


def exercise():
    """Use every kernel of these jobs once, so that no timing includes loading or compiling."""
    kappa = lognormal(64)
    for shear in (md.mock_shear(kappa, 30), survey_shear(kappa, 30)):
        fit = md.reconstruct(shear)
        md.peak_bounds(fit, 2 * fit.heights.std())
        md.locate(fit, (30, 30), 4)
        next(md.sample_posterior(fit, 2, burn_in=0))
    md.reconstruct(shear, "invariant")


def check_bounds(fit, found):
    """The literal loop would take hours, so check the counts and some of the bounds' own maps."""
    problem, seen = literal(fit, "db11"), fit.shear.mask
    level = model.level(problem.objective(fit.kappa), fit.kappa.size, 0.99)
    assert_allclose(fit.level(0.99), level, rtol=1e-11)
    heights = fit.heights[peaks.peaks(fit.heights, seen)]
    assert_array_equal(found.count, (heights[:, None] > found.thresholds).sum(axis=0))
    for index in (0, 11, 23):
        threshold, limits = found.thresholds[index], (found.lower[index], found.upper[index])
        for kappa, limit in zip(md.bound_maps(fit, threshold), limits, strict=True):
            assert problem.objective(kappa) <= level
            assert peaks.count(kappa - fit.baseline, threshold + 1e-14, seen) == limit
    return heights.size


def map_and_bounds(shear):
    fit = md.reconstruct(shear, wavelet="db11", levels=11)
    return fit, md.peak_bounds(fit, HEIGHTS * fit.heights.std())


def bounds():
    exercise()
    shear = md.mock_shear(lognormal(2048), 30)
    seconds, (fit, found) = timed(lambda: map_and_bounds(shear))
    figure = in_units(seconds, fit.kappa, "db11")
    assert_allclose(fit.kappa, literal(fit, "db11").forward_backward(1), atol=1e-12)
    return f"{figure}; {check_bounds(fit, found)} peaks"


def masked_bounds():
    exercise()
    fit = md.reconstruct(survey_shear(lognormal(2048), 30), wavelet="db11", levels=11)
    seconds, found = timed(lambda: md.peak_bounds(fit, HEIGHTS * fit.heights.std()))
    return f"{in_units(seconds, fit.kappa, 'db11')}; {check_bounds(fit, found)} peaks"


def locations():
    exercise()
    rows, cols = np.indices((1024, 1024))
    halos = sum(np.exp(-((rows - row) ** 2 + (cols - col) ** 2) / 200) for row, col in HALOS)
    shear, radius = md.mock_shear(halos + 0.2 * lognormal(1024), 12), 32

    def fast():
        fit = md.reconstruct(shear, wavelet="db10", levels=10)
        return fit, [md.locate(fit, halo, radius, 32) for halo in HALOS]

    seconds, (fit, found) = timed(fast)
    solving, (mu, kappa) = timed(
        lambda: model.hierarchical(shear.gamma, shear.sigma**-2, "db10", 10, 1)
    )
    objective = model.Problem(shear.gamma, shear.sigma**-2, "db10", 10, mu).objective

    def first_location():
        region = literal_locations.disc(kappa.shape, HALOS[0], radius)
        removed = literal_locations.feature(kappa - kappa.mean(), region)
        level = model.level(objective(kappa), kappa.size, 0.99)
        accepts = literal_locations.acceptance(kappa, removed, objective, level)
        shifts = literal_locations.n_splitting(accepts, region.sum(), 32)
        return objective(kappa - removed) - level, contour_about(HALOS[0], shifts)

    locating, (margin, contour) = timed(first_location)
    assert_allclose(fit.kappa, kappa, atol=1e-9)
    assert_allclose(found[0].margin, margin, rtol=1e-7)
    assert_array_equal(found[0].contour, contour)
    assert all(where.physical and len(where.contour) > 2 for where in found)
    slow = solving + len(HALOS) * locating
    basis = "estimated as its MAP and four times its first location"
    return f"{seconds:.3g} s, {slow / seconds:.0f}× the literal {slow:.0f} s ({basis})"


def pyproximal_seconds(problem, target):
    """The time and iterations that FISTA takes from Kaiser-Squires down to objective `target`."""
    import pylops
    import pyproximal

    warnings.filterwarnings("ignore", "Level value")
    pylops.set_ndarray_multiplication(False)  # PyProximal needs flat vectors
    shape, root = problem.gamma.shape, np.sqrt(problem.precision).ravel()
    transform = pylops.signalprocessing.FFT2D(shape, engine="scipy", dtype=complex)
    basis = pylops.signalprocessing.DWT2D(shape, wavelet=problem.wavelet, level=problem.levels)
    shear = transform.H @ pylops.Diagonal(model.kernel(shape).ravel(), dtype=complex) @ transform
    forward = pylops.Diagonal(root) @ shear.toreal(forw=False) @ basis.H
    start = basis @ model.kaiser_squires(problem.gamma).real.ravel()
    checks = []

    def stop_at_target(packed):
        seconds, value = timed(lambda: problem.objective((basis.H @ packed.real).reshape(shape)))
        checks.append(seconds)  # which are not charged to the solver
        if value <= target:
            raise StopIteration

    began = time.process_time()
    with suppress(StopIteration):
        pyproximal.optimization.primal.ProximalGradient(
            pyproximal.L2(forward, root * problem.gamma.ravel()),
            pyproximal.L1(problem.mu),
            start,
            tau=1 / problem.precision.max(),
            niter=5000,
            acceleration="fista",
            callback=stop_at_target,
        )
        raise AssertionError("PyProximal did not reach the objective value")
    return time.process_time() - began - sum(checks), len(checks)


def masked_map():
    exercise()
    shear = survey_shear(lognormal(1024), 20)
    with_rule, chosen = timed(lambda: md.reconstruct(shear, wavelet="db10"))
    seconds, fit = timed(lambda: md.reconstruct(shear, wavelet="db10", mu=chosen.mu))
    problem = literal(fit, "db10")
    assert_allclose(problem.objective(fit.kappa), fit.minimum, rtol=1e-11)
    slow, steps = pyproximal_seconds(problem, fit.minimum)
    return (
        f"{seconds:.3g} s in {fit.iterations} iterations, {slow / seconds:.1f}× PyProximal's "
        f"{slow:.3g} s in {steps}; {with_rule:.3g} s if μ is found too"
    )


def wavelets():
    exercise()
    image, figures = lognormal(2048), []

    def reference(name):
        packed, slices = model.wavedec(image, name, 11)
        return packed, model.waverec(packed, slices, name)

    def fast(name):
        transform = wavelets_for(image.shape, name, 11)
        packed = transform.analyse(image)
        return packed, transform.synthesise(packed)

    for name in ("db8", "db11"):
        slow = seconds = np.inf
        for _ in range(15):  # in turns, so that both meet the same load
            taken, expected = timed(partial(reference, name))
            slow = min(slow, taken)
            taken, found = timed(partial(fast, name))
            seconds = min(seconds, taken)
        assert_allclose(found, expected, atol=1e-12)
        figures.append(f"{name} {1e3 * seconds:.1f} ms, {slow / seconds:.1f}× PyWavelets")
    return "; ".join(figures)


def sample():
    exercise()
    fit = md.reconstruct(md.mock_shear(lognormal(2048), 30), wavelet="db11", levels=11)
    samples = md.sample_posterior(fit, 6)
    first, _ = timed(lambda: next(samples))
    seconds, kappa = timed(lambda: next(samples), 5)
    # Over any posterior, (c − constant)·∂h/∂c averages to 1 in each coefficient c.
    problem = literal(fit, "db11")
    drawn, mode, pull = (
        model.analyse(image, "db11", 11) for image in (kappa, fit.kappa, problem.gradient(kappa))
    )
    products = (drawn - mode) * (fit.mu * np.sign(drawn) + pull)
    assert_allclose(products.mean(), 1, atol=4 * products.std() / len(kappa))
    return f"{in_units(seconds, kappa, 'db11')}; {first:.3g} s for the first, with its tables"


def invariant():
    exercise()
    shear = survey_shear(lognormal(1024), -10)
    solving, fit = timed(lambda: md.reconstruct(shear, "invariant"))
    bounding, _ = timed(lambda: md.peak_bounds(fit, HEIGHTS * fit.heights.std()))
    assert fit.converged
    return f"MAP {in_units(solving, fit.kappa, 'db10')}; bounds {bounding:.3g} s"


def memory():
    map_and_bounds(md.mock_shear(lognormal(2048), 30))
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9:.2f} GB at its peak"


def first_use():
    return timed(exercise)[0]


def compiling():
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (
            float(in_worker(first_use, "benchmarks.speed", NUMBA_CACHE_DIR=cache)) for _ in range(2)
        )
    return f"{cold - warm:.1f} s once; then {warm:.1f} s to import and load in each process"


JOBS = {
    job.__name__.replace("_", "-"): job
    for job in (
        bounds,
        masked_bounds,
        locations,
        masked_map,
        wavelets,
        sample,
        invariant,
        memory,
        compiling,
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(JOBS)}; all by default")
    names = parser.parse_args().jobs or list(JOBS)
    if unknown := set(names) - set(JOBS):
        parser.error(f"there is no job {unknown.pop()}. Choose from {', '.join(JOBS)}")
    for name in names:
        print(f"{name:14} {in_worker(JOBS[name], 'benchmarks.speed')}", flush=True)


if __name__ == "__main__":
    main()
