import numpy as np
import pytest

import massdist as md
from tests.inference.cases import field, observe, with_halo

ONES = np.ones((16, 16))
GAMMA = ONES + 1j
HOLED = np.where(np.eye(16), np.nan, 1)


def test_documented_session():
    row, col = 30, 22
    kappa, thresholds = with_halo((64, 64), (row, col)), [0.02, 0.5]
    gamma = md.shear_from_convergence(kappa)
    shear = md.Shear(gamma, 0.1, mask=None)
    kappa_e, kappa_b = md.kaiser_squires(shear)
    assert np.abs(kappa_e + 1j * kappa_b - (kappa - kappa.mean())).max() < 1e-13

    shear = md.mock_shear(kappa, snr_db=20, seed=1)
    fit = md.reconstruct(shear, prior="paper", wavelet="db8", levels=8, mu=None)
    assert isinstance(fit.mu, float)
    assert fit.objective(fit.kappa) < fit.objective(kappa - kappa.mean()) < fit.level(0.99)

    bounds = md.peak_bounds(fit, thresholds, confidence=0.99)
    true_count = md.count_peaks(kappa, thresholds)
    assert bounds.count.shape == (2,)
    assert ((bounds.lower <= true_count) & (true_count <= bounds.upper)).all()

    where = md.locate(fit, (row, col), radius=8, pointings=32, confidence=0.99)
    assert where.physical
    assert np.abs(where.contour - (row, col)).max() <= 1
    region = md.bootstrap_location(shear, (row, col), smoothing=3.0, confidence=0.99, seed=0)
    assert region.contains((row, col))
    assert not region.contains((row + 3, col))
    peaks = [sample[row, col] - sample.mean() for sample in md.sample_posterior(fit, 100, seed=0)]
    assert len(peaks) == 100
    assert abs(np.mean(peaks) - (kappa[row, col] - kappa.mean())) < 3 * np.std(peaks)


@pytest.fixture(scope="module")
def fit():
    return md.reconstruct(observe(field((16, 16))))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda _: md.shear_from_convergence(np.ones(9)), "2-D"),
        (lambda _: md.shear_from_convergence(HOLED), "NaN"),
        (lambda _: md.shear_from_convergence(GAMMA), "must be real"),
        (lambda _: md.shear_from_convergence("kappa.fits"), "array of numbers"),
        (lambda _: md.shear_from_convergence(np.ma.masked_equal(np.eye(4), 1)), "masked"),
        (lambda _: md.Shear(ONES, 1), "complex"),
        (lambda _: md.Shear(GAMMA * HOLED, 1), "mask=np.isfinite"),
        (lambda _: md.Shear(GAMMA, 0), "positive"),
        (lambda _: md.Shear(GAMMA, HOLED), "finite"),
        (lambda _: md.Shear(GAMMA, GAMMA), "real number"),
        (lambda _: md.Shear(GAMMA, None), "real number"),
        (lambda _: md.Shear(GAMMA, ONES[1:]), "has shape"),
        (lambda _: md.Shear(GAMMA, 1, ONES / 2), "True or False"),
        (lambda _: md.Shear(GAMMA, 1, 0 * ONES), "no pixel"),
        (lambda _: md.mock_shear(np.eye(4)), "either"),
        (lambda _: md.mock_shear(np.eye(4), 20, sigma=1), "either"),
        (lambda _: md.mock_shear(np.eye(4), np.nan), "snr_db"),
        (lambda _: md.mock_shear(np.eye(4), [20, 30]), "one finite number"),
        (lambda _: md.mock_shear(np.full((65, 63), 0.1), 20), "flat"),
        (lambda _: md.count_peaks(ONES, np.nan), "NaN"),
        (lambda _: md.count_peaks(ONES, 1, 0 * ONES), "no pixel"),
        (lambda _: md.reconstruct(GAMMA), "Shear"),
        (lambda f: md.reconstruct(f.shear, "sparse"), "Choose one of"),
        (lambda f: md.reconstruct(f.shear, wavelet="bior2.2"), "orthonormal"),
        (lambda f: md.reconstruct(f.shear, levels=0), "levels"),
        (lambda f: md.reconstruct(f.shear, levels=2.5), "whole number"),
        (lambda f: md.reconstruct(f.shear, mu=-1), "positive"),
        (lambda f: md.reconstruct(f.shear, mu=[1, 2]), "one mu"),
        (lambda f: md.reconstruct(f.shear, "multiscale", mu=[1, 2]), "one per scale"),
        (lambda f: md.reconstruct(f.shear, "gaussian", mu=1), "power_spectrum"),
        (lambda f: md.reconstruct(f.shear, "gaussian", power_spectrum=[1, 2, 3]), "two arrays"),
        (lambda f: f.objective(ONES[1:]), "has shape"),
        (lambda f: f.level(99), "like 0.99"),
        (lambda f: f.level([0.68, 0.99]), "like 0.99"),
        (lambda _: md.reconstruct(md.Shear(GAMMA[:3, :3], 1), mu=1).level(0.99), "too few"),
        (lambda f: f.with_sampled_level([f.minimum + 1] * 3), "at least 10"),
        (lambda f: f.with_sampled_level(np.arange(12)), "not objectives"),
        (lambda f: md.peak_bounds(f, [0.1, 0]), "positive"),
        (lambda f: md.peak_bounds(f, "high"), "real number"),
        (lambda f: md.peak_bounds(f, 1, owned=ONES[1:]), "owned"),
        (lambda f: md.bound_maps(f, [1, 2]), "one threshold"),
        (lambda f: md.locate(f, (16, 3)), "not a .row, col."),
        (lambda f: md.locate(f, (3, 3), radius=0), "radius"),
        (lambda f: md.locate(f, (3, 3), pointings=2), "at least 3"),
        (lambda f: md.locate(f, (3, 3), 2, region=ONES), "either"),
        (lambda f: md.locate(f, (3, 3), method="nesting"), "inverse-nesting"),
        (lambda f: md.physicality(f, 0 * ONES), "empty"),
        (lambda f: md.local_intervals(f, 0), "at least 1"),
        (lambda f: md.sample_posterior(f, 2.5), "whole number"),
        (lambda f: md.sample_posterior(md.reconstruct(f.shear, "gaussian"), 1), "multiscale"),
        (lambda f: md.sample_posterior(md.reconstruct(f.shear, mu=0), 1), "μ > 0"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_argument_is_explained(fit, call, words):
    with pytest.raises(md.InputError, match=words):
        call(fit)
