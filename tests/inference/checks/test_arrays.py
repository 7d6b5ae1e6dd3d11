"""The checks' parts, against dense algebra and plain simulation."""

import numpy as np
import pytest
from scipy.stats import kstest

import massdist as md
from massdist.inference import fourier
from massdist.inference.checks import lensing_fit
from massdist.inference.checks.b_mode import b_mode_estimate, b_trend_estimate, turn_estimate
from massdist.inference.checks.mean_shape import ARCMIN, lensing_variance
from massdist.inference.checks.residual import residual_sums
from massdist.inference.checks.shape_noise import noise_share
from massdist.inference.checks.trends import Sample, trend_estimate, trend_sums
from massdist.inference.peaks import countable_pixels
from massdist.physics.power import power_spectrum


@pytest.mark.parametrize("shape", [(12, 12), (9, 14)])
def test_the_fit_is_the_dense_wiener_filter(shape, monkeypatch):
    monkeypatch.setattr(lensing_fit, "ITERATIONS", 40)
    rng, size = np.random.default_rng(0), shape[0] * shape[1]
    weight = rng.uniform(0.3, 3, shape) * (rng.random(shape) > 0.2)
    power = 0.1 / (0.01 + np.hypot(*fourier.frequencies(shape)) ** 2)
    modes = (fourier.filtered(unit, np.sqrt(power)) for unit in np.eye(size).reshape(-1, *shape))
    shears = np.array([md.shear_from_convergence(mode).ravel() for mode in modes])
    design, both = np.hstack([shears.real, shears.imag]), np.tile(weight.ravel(), 2)
    fields = 1e-20 * rng.standard_normal((3, 2, *shape)) * (weight > 0)
    data = fields.reshape(3, -1)
    fitted = np.linalg.solve(np.eye(size) + design * both @ design.T, design * both @ data.T)
    found = lensing_fit.without_lensing(fields, weight, power)
    np.testing.assert_allclose(found.reshape(3, -1), data - fitted.T @ design, atol=1e-23)


def test_the_residuals_p_values_are_uniform_beside_a_strong_halo_and_holes():
    rows, cols = np.indices((64, 64))
    mask = (rows < 48) & (cols < 48) & (np.hypot(rows - 20, cols - 30) > 5)
    kappa = 0.4 * (1 + ((rows - 22) ** 2 + (cols - 21) ** 2) / 16) ** -1.5
    sigma, chances = np.where(cols < 24, 0.06, 0.12), []
    for seed in range(200):
        shear = md.mock_shear(kappa, seed=seed, sigma=sigma, mask=mask)
        # A poor map, which leaves the fit a third of the halo to find.
        sums = residual_sums(
            shear,
            kappa / 1.5,
            smoothing=2.5,
            area=countable_pixels(mask),
            templates=[np.sin(rows / 6)],
            rng=np.random.default_rng([1, seed]),
        )
        found = (
            b_mode_estimate([sums.b_mode]),
            turn_estimate([sums.turn]),
            b_trend_estimate(sums.trends),
        )
        chances.append([each.p_value for each in found])
    assert min(kstest(each, "uniform").pvalue for each in np.transpose(chances)) > 0.01


def test_the_b_mode_of_noise_has_unit_variance_on_a_field_that_is_mostly_edge():
    mask = np.pad(np.ones((18, 18), bool), (0, 14))
    squares = []
    for seed in range(600):
        shear = md.mock_shear(np.zeros(mask.shape), seed=seed, sigma=0.1, mask=mask)
        sums = residual_sums(
            shear,
            np.zeros(mask.shape),
            smoothing=1.25,
            area=countable_pixels(mask),
            templates=[],
            rng=np.random.default_rng([1, seed]),
        )
        squares.append(b_mode_estimate([sums.b_mode]).value)
    assert np.mean(squares) == pytest.approx(1, abs=3 * np.std(squares) / np.sqrt(len(squares)))


@pytest.mark.parametrize("shear", [0, 0.1, 0.25])
def test_lensing_is_told_from_noise_in_the_scatter_of_the_shapes(shear):
    shapes = np.random.default_rng(0).normal(0, 0.26, (2, 30, 30, 40))
    shapes[0] += shear
    stated = np.mean(shapes**2)
    share = noise_share(shapes.mean(axis=-1), np.full((30, 30), 40 / stated), stated)
    assert stated * share.mean() == pytest.approx(0.26**2, rel=0.02)


def test_a_trends_error_is_its_scatter_though_lensing_outweighs_the_noise():
    rows, cols = np.indices((40, 40)).reshape(2, -1)
    pattern, pulls, plain = np.sin(cols / 5) + np.cos(rows / 9), [], []
    ones, cell = np.ones(rows.size), rows * 50 + cols
    for seed in range(150):
        kappa = np.random.default_rng(seed).standard_normal((50, 50))
        kappa = fourier.filtered(kappa, 0.1 / (0.02 + np.hypot(*fourier.frequencies((50, 50)))))
        shapes = md.mock_shear(kappa, seed=[1, seed], sigma=0.5).gamma.ravel()[cell] + 0.1 * pattern
        sample = Sample((50, 50), cell, 4 * ones, ones / 4, shapes, ones + 0j)
        found = trend_estimate([trend_sums(sample, pattern[None] + 0j)], None, alike=True)
        pulls.append((found.value - 0.1) / found.error)
        plain.append((np.polyfit(pattern, shapes.real, 1)[0] - 0.1) * 40 * pattern.std() / 0.5)
    assert abs(np.mean(pulls)) < 0.25 and np.std(pulls) == pytest.approx(1, abs=0.17)
    assert np.std(plain) > 2


def test_lensings_mean_shear_is_that_of_gaussian_fields():
    shape, pixel = (256, 256), 4.0
    multipoles = 2 * np.pi * np.hypot(*fourier.frequencies(shape)) / (pixel * ARCMIN)
    disc = np.hypot(*(np.indices(shape) - 128)) < 6
    response = np.sqrt(power_spectrum(multipoles)) / (pixel * ARCMIN)
    response = response * np.abs(fourier.to_spectrum(disc / disc.sum()))
    white = np.random.default_rng(0).standard_normal((8, *shape))
    means = np.array(
        [md.shear_from_convergence(each) for each in fourier.filtered(white, response)]
    )
    expected = lensing_variance(power_spectrum, disc.sum() * pixel**2)
    assert np.mean(np.abs(means) ** 2) / 2 == pytest.approx(expected, rel=0.1)
