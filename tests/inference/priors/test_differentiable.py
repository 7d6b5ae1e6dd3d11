import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage
from scipy.optimize import minimize

import massdist as md
from benchmarks import map_quality, mocks
from massdist.inference.filters.smoothed_maps import detect
from massdist.inference.priors import differentiable
from tests.inference import cases
from tests.kernels.test_starlet import transform
from tests.literal import model

SHAPES = [(12, 16), (11, 13)]


def dense(operator, shape):
    units = np.eye(shape[0] * shape[1]).reshape(-1, *shape)
    return np.array([operator(unit).ravel() for unit in units]).T


def normal_equations(shear):
    """A and b, where the data term is ½·κᵀAκ − bᵀκ plus a constant."""
    forward = dense(model.shear, shear.shape)
    back = forward.conj().T * (shear.mask / np.square(shear.sigma)).ravel()
    return (back @ forward).real, (back @ shear.gamma.ravel()).real


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("noise", cases.NOISES)
def test_gaussian_map_is_the_dense_wiener_solution(shape, noise):
    shear = cases.observe(cases.field(shape), noise, snr_db=5)
    fit = md.reconstruct(shear, "gaussian", power_spectrum=([0.01, 1], [100, 0.01]))
    frequency = np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.fftfreq(shape[1]))
    power = 0.01 / np.maximum(frequency, 0.01) ** 2
    inverse = dense(lambda unit: np.fft.ifft2(np.fft.fft2(unit) / power).real, shape)
    matrix, target = normal_equations(shear)

    expected = np.linalg.solve(matrix + inverse, target)

    assert fit.converged
    np.testing.assert_allclose(fit.kappa.ravel(), expected, rtol=0, atol=2e-3 * expected.std())
    penalty = expected @ inverse @ expected / 2
    assert fit._prior.penalty(expected.reshape(shape)) == pytest.approx(penalty)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("noise", cases.NOISES)
def test_invariant_map_minimises_a_dense_objective(shape, noise):
    shear = cases.observe(cases.field(shape), noise, snr_db=0)
    fit = md.reconstruct(shear, "invariant")
    prior, (matrix, target) = fit._prior, normal_equations(shear)
    analysis = dense(lambda unit: transform(unit, prior.mu.size - 1), shape)
    corner, weight = (np.repeat(v, target.size) for v in (prior.corner, prior.mu / prior.corner))

    def penalty(kappa):
        bands = analysis @ kappa
        beyond = np.maximum(bands - corner, 0)
        value = weight @ (bands**2 - (1 - differentiable.KEPT) * beyond**2) / 2
        return value, (weight * (bands - (1 - differentiable.KEPT) * beyond)) @ analysis

    def objective(kappa):
        value, gradient = penalty(kappa)
        return value + kappa @ (matrix @ kappa / 2 - target), gradient + matrix @ kappa - target

    best = minimize(objective, 0 * target, jac=True, method="L-BFGS-B", tol=1e-15)

    value, gradient = penalty(fit.kappa.ravel())
    assert (analysis @ best.x > corner).any()
    assert abs(objective(fit.kappa.ravel())[0] - best.fun) <= differentiable.GAP_TOLERANCE * (
        value + 1
    )
    pull = np.zeros(shape)
    assert prior.penalty_adding_gradient(fit.kappa, pull) == pytest.approx(value)
    np.testing.assert_allclose(pull.ravel(), gradient, rtol=0, atol=1e-10)


@pytest.fixture(scope="module")
def halo():
    """A halo many pixels wide, under noise that hides each single pixel."""
    rows, cols = np.indices((128, 128)) - 64
    kappa = 0.6 / (1 + (rows**2 + cols**2) / 10**2) ** 1.5
    return kappa - kappa.mean(), md.mock_shear(kappa, sigma=0.45, seed=0)


def test_a_wide_halo_grows_no_spikes(halo):
    truth, shear = halo
    kappa = md.reconstruct(shear, "invariant").heights
    # With no curvature above the corners, one pixel stands out by half the halo's height.
    assert np.max(kappa - ndimage.median_filter(kappa, 3)) < 0.15 * truth.max()
    assert kappa.max() == pytest.approx(truth.max(), rel=0.3)


def test_peak_heights_have_settled_when_the_solver_stops(halo, monkeypatch):
    usual = md.reconstruct(halo[1], "invariant")
    monkeypatch.setattr(differentiable, "GAP_TOLERANCE", 1e-14)  # beyond single precision
    tight = md.reconstruct(halo[1], "invariant")
    assert tight.converged
    assert np.abs(usual.kappa - tight.kappa).max() < 2e-3 * tight.kappa.max()


def test_running_out_of_iterations_is_reported(halo, monkeypatch):
    monkeypatch.setattr(differentiable, "MAX_ITERATIONS", 3)
    with pytest.warns(RuntimeWarning, match="did not converge"):
        fit = md.reconstruct(halo[1], "invariant")
    assert (fit.converged, fit.iterations) == (False, 3)


@pytest.mark.parametrize("prior", ["invariant", "gaussian"])
@pytest.mark.parametrize("unit", [1e-25, 1e-4, 1e25])
def test_units_change_nothing_even_beyond_single_precision(prior, unit):
    shear = cases.observe(cases.field((24, 24)), "masked", snr_db=0)
    scaled = md.Shear(unit * shear.gamma, unit * shear.sigma, shear.mask)
    expected = md.reconstruct(shear, prior).kappa
    found = md.reconstruct(scaled, prior).kappa / unit
    np.testing.assert_allclose(found, expected, rtol=0, atol=2e-3 * expected.max())


@pytest.mark.parametrize("prior", ["invariant", "gaussian"])
def test_nan_under_the_mask_changes_nothing(prior):
    shear = cases.observe(cases.field((24, 24)), "masked", snr_db=0)
    gamma, sigma = (np.where(shear.mask, values, np.nan) for values in (shear.gamma, shear.sigma))
    found = md.reconstruct(md.Shear(gamma, sigma, shear.mask), prior)
    np.testing.assert_allclose(found.kappa, md.reconstruct(shear, prior).kappa, equal_nan=False)


@pytest.mark.parametrize("prior", ["invariant", "gaussian"])
@pytest.mark.parametrize("shape", [(2, 2), (3, 40), (32, 32)])
def test_no_shear_gives_no_mass(prior, shape):
    fit = md.reconstruct(md.Shear(np.zeros(shape, complex), 0.1), prior)
    assert fit.converged
    assert not fit.kappa.any()


@pytest.mark.parametrize("prior", ["invariant", "gaussian"])
def test_noise_alone_gives_a_nearly_empty_map(prior):
    shear = md.mock_shear(np.zeros((96, 96)), sigma=1.0)
    assert md.reconstruct(shear, prior).heights.std() < 0.05


@pytest.mark.parametrize("prior", ["invariant", "gaussian"])
def test_clean_data_are_not_blurred(prior):
    truth = md.simulate_field((64, 64), 0.3)
    fit = md.reconstruct(md.mock_shear(truth, 30), prior)
    assert np.std(fit.kappa - truth) < 10 ** (-30 / 20) * truth.std()


def test_the_default_map_beats_baselines_that_know_the_truth(public_data):
    for truth, margin in [(mocks.bolshoi(), 1.0), (mocks.kappatng()[0], 0.0)]:
        scores = map_quality.qualities(mocks.survey_shear(truth, 0), truth.kappa)
        kaiser_squires, wiener, invariant = scores[:3]
        assert invariant > max(kaiser_squires, wiener) + margin


def test_the_map_of_a520_shows_both_published_peaks(public_data):
    table, pixel, side = fits.getdata(public_data / "a520_catalogue.fits"), 0.1, 128
    ra, dec = table["ra"], table["dec"]
    shear = mocks.gridded_shear(ra, dec, table["e1"] - 1j * table["e2"], table["w"], pixel, side)
    heights = md.reconstruct(shear, "invariant").heights
    highest = detect(heights, np.ones(heights.shape, bool), 0.0)[0][:4]
    for peak_ra, peak_dec in [(73.5163, 2.8906), (73.5620, 2.9522)]:
        offset = peak_dec - dec.mean(), (ra.mean() - peak_ra) * np.cos(np.radians(peak_dec))
        published = 60 * np.array(offset) / pixel + (side - 1) / 2
        assert pixel * np.hypot(*(highest - published).T).min() < 0.3
