import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import massdist as md
from massdist.inference import fourier
from massdist.inference.shear import Likelihood, ShearOperator
from tests.inference.cases import NOISES, field, observe
from tests.literal import model

# 1/98 × 49 is not 0.5 in floating point, so that side hides its Nyquist line.
SHAPES = [(2, 2), (16, 16), (65, 65), (15, 22), (22, 15), (98, 12), (12, 98)]


@pytest.mark.parametrize("shape", SHAPES)
def test_shear_and_kaiser_squires_match_complex_transforms(shape):
    kappa, first, second = np.random.default_rng(0).normal(size=(3, *shape))
    assert_allclose(md.shear_from_convergence(kappa), model.shear(kappa), atol=1e-13)
    e_mode, b_mode = md.kaiser_squires(md.Shear(first + 1j * second, 1))
    assert_allclose(e_mode + 1j * b_mode, model.kaiser_squires(first + 1j * second), atol=1e-13)


@pytest.mark.parametrize("shape", SHAPES)
def test_adjoint_is_the_adjoint_and_undoes_shear_but_for_the_mean(shape):
    rng, operator = np.random.default_rng(1), ShearOperator(shape)
    kappa, gamma = rng.normal(size=shape), rng.normal(size=(2, *shape))
    forward = np.vdot(operator.forward(kappa), gamma)
    assert forward == pytest.approx(np.vdot(kappa, operator.adjoint(gamma)), abs=1e-11)
    assert_allclose(operator.adjoint(operator.forward(kappa)), kappa - kappa.mean(), atol=1e-13)


@pytest.mark.parametrize("shape", SHAPES)
def test_half_spectrum_holds_all_the_power(shape):
    values = np.random.default_rng(2).normal(size=shape)
    power = fourier.multiplicity(shape) * np.abs(fourier.to_spectrum(values)) ** 2
    assert power.sum() / values.size == pytest.approx(np.sum(values**2), rel=1e-12)


@pytest.mark.parametrize("shape", [(64, 64), (65, 65), (63, 80)])
def test_halo_has_its_analytic_tangential_shear(shape):
    """A halo of no net mass has γ_t = ⟨κ⟩(<r) − κ = u·exp(−u), and no periodic images."""
    rows, cols = np.indices(shape)
    offset = (cols - 30.3) + 1j * (rows - 32.6)
    u = np.abs(offset) ** 2 / (2 * 3.5**2)
    expected = -u * np.exp(-u) * np.exp(2j * np.angle(offset))
    assert_allclose(md.shear_from_convergence((1 - u) * np.exp(-u)), expected, atol=1e-12)


@pytest.mark.parametrize("noise", NOISES)
def test_data_term_and_gradient_match_the_literal_ones(noise):
    shear, kappa = observe(field((21, 30)), noise), field((21, 30), seed=1)
    problem = model.Problem(shear.gamma, shear.mask / shear.sigma**2, "haar", 1, 0)
    value, gradient = Likelihood(shear).value_and_gradient(kappa)
    assert value == pytest.approx(problem.misfit(kappa), rel=1e-12)
    assert_allclose(gradient, problem.gradient(kappa), atol=1e-10)


@pytest.mark.parametrize("snr_db", [-10, 20])
def test_decibels_are_base_ten_and_of_the_complex_shear(snr_db):
    kappa = field((128, 128))
    clean, shear = md.shear_from_convergence(kappa), md.mock_shear(kappa, snr_db)
    noise = shear.gamma - clean
    ratio = np.linalg.norm(clean) / np.linalg.norm(noise)
    assert 20 * np.log10(ratio) == pytest.approx(snr_db, abs=0.1)
    assert [noise.real.std(), noise.imag.std()] == pytest.approx([shear.sigma] * 2, rel=0.02)


def test_mock_noise_follows_its_map_and_its_seed():
    kappa, sigma = np.zeros((100, 100)), np.repeat([[1.0, 3.0]], 50, axis=1).repeat(100, axis=0)
    first, again, other = (md.mock_shear(kappa, sigma=sigma, seed=s).gamma for s in (1, 1, 2))
    assert (first.real / sigma).std() == pytest.approx(1, rel=0.03)
    assert_array_equal(first, again)
    assert not np.any(first == other)


def test_masked_array_masks_its_pixels():
    gamma = np.ma.masked_invalid(np.where(np.eye(4), np.nan, 1 + 1j))
    assert_array_equal(md.Shear(gamma, 1).mask, np.eye(4) == 0)


def test_shear_keeps_its_own_copy_of_the_mask():
    mask = np.ones((4, 4), bool)
    shear = md.Shear(np.ones((4, 4), complex), 1, mask, footprint=mask)
    mask[0] = False
    assert shear.mask.all()
    assert shear.footprint.all()
