import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

import massdist as md
from massdist.inference.priors import sparse
from massdist.inference.priors.fit import describe_fit, restore_fit
from tests.inference.cases import NOISES, PRIORS, field, literal_problem, observe, with_halo
from tests.literal import model


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("prior", ["paper", "multiscale"])
@pytest.mark.parametrize("shape", [(32, 32), (65, 65), (27, 40)])
def test_objective_and_level_match_the_literal_ones(shape, prior, noise):
    kappa = field(shape)
    fit = md.reconstruct(observe(kappa, noise), prior, "db4")
    objective = literal_problem(fit, "db4").objective
    assert fit.objective(kappa) == pytest.approx(objective(kappa), rel=1e-12)
    expected = model.level(objective(fit.kappa), kappa.size, 0.99)
    assert fit.level(0.99) == pytest.approx(expected, rel=1e-12)


def test_closed_form_is_thresholded_kaiser_squires():
    shear = observe(field((64, 64)))
    fit = md.reconstruct(shear, mu=3.0)
    packed, slices = model.wavedec(model.kaiser_squires(shear.gamma).real, "db8", 6)
    expected = model.waverec(model.soft(packed, 3.0 * shear.sigma**2), slices, "db8")
    assert_allclose(fit.kappa, expected, atol=1e-12)
    assert fit.iterations == 0


@pytest.mark.parametrize("prior", ["paper", "multiscale"])
@pytest.mark.parametrize(("shape", "levels"), [((32, 32), 2), ((65, 65), None), ((27, 40), None)])
def test_closed_form_meets_the_optimality_conditions_at_any_depth(shape, levels, prior):
    fit = md.reconstruct(observe(field(shape), snr_db=12), prior, "db4", levels)
    problem = literal_problem(fit, "db4", levels)
    packed = model.analyse(fit.kappa, "db4", problem.levels)
    pull = -model.analyse(problem.gradient(fit.kappa), "db4", problem.levels) / problem.weights
    kept = np.abs(packed) > 1e-10
    assert 0 < kept.mean() < 1
    assert_allclose(pull[kept], np.sign(packed[kept]), atol=1e-8)
    assert np.abs(pull).max() <= 1 + 1e-8


@pytest.mark.parametrize(("prior", "snr_db"), [("paper", 25), ("paper", 12), ("multiscale", -5)])
@pytest.mark.parametrize("shape", [(32, 32), (21, 34)])
def test_masked_map_is_within_the_gap_of_a_long_literal_solve(shape, prior, snr_db):
    fit = md.reconstruct(observe(field(shape), "masked", snr_db), prior, "db4")
    problem = literal_problem(fit, "db4")
    best = problem.objective(problem.forward_backward(400))
    penalty = fit.minimum - problem.misfit(fit.kappa)
    assert fit.converged
    assert abs(fit.minimum - best) <= 1e-3 * penalty


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_masked_map_is_the_same_in_units_that_single_precision_cannot_hold(scale):
    shear = observe(field((32, 32)), "masked")
    scaled = md.Shear(shear.gamma * scale, shear.sigma * scale, shear.mask)
    expected = md.reconstruct(shear, mu=2).minimum
    assert md.reconstruct(scaled, mu=2 / scale).minimum == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("steps", [6, 30, 90])
def test_duality_gap_bounds_the_distance_from_the_minimum(steps):
    fit = md.reconstruct(observe(field((32, 32)), "masked", 25), wavelet="db4")
    problem, solver = literal_problem(fit, "db4"), sparse.Splitting(fit._likelihood, fit.mu)
    solver.advance(fit._prior, steps)
    gap = solver.relative_gap(fit._prior) * (fit._prior.penalty(solver.kappa) + 1)
    best = problem.objective(problem.forward_backward(150, fit.kappa))
    assert 0 < problem.objective(solver.kappa) - best <= gap


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("prior", ["invariant", "gaussian"])
def test_general_optimiser_cannot_improve_a_smooth_map(prior, noise):
    fit = md.reconstruct(observe(with_halo((12, 13), (8, 8)), noise, 5), prior)
    best = minimize(
        lambda x: fit.objective(x.reshape(12, 13)), fit.kappa.ravel(), method="L-BFGS-B"
    )
    assert fit.converged
    assert fit.minimum - best.fun <= 1e-5 * fit.kappa.size


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("prior", PRIORS)
def test_every_prior_recovers_a_clean_field(prior, noise):
    kappa = field((65, 65))
    fit = md.reconstruct(observe(kappa, noise, 25), prior)
    seen = fit.shear.mask
    assert fit.kappa.shape == kappa.shape
    assert fit.heights[seen].mean() == pytest.approx(0, abs=1e-12)
    assert (fit.heights - kappa)[seen].std() < 0.15 * kappa.std()


@pytest.mark.parametrize(("noise", "steps", "within"), [("white", 1, 1e-8), ("masked", 60, 2e-3)])
@pytest.mark.parametrize("snr_db", [20, 8])
def test_hierarchical_mu_is_that_of_the_literal_rule(snr_db, noise, steps, within):
    shear = observe(field((32, 32)), noise, snr_db)
    expected, _ = model.hierarchical(shear.gamma, shear.mask / shear.sigma**2, "db4", 5, steps)
    assert md.reconstruct(shear, wavelet="db4").mu == pytest.approx(expected, rel=within)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("shape", [(32, 32), (33, 47)])
def test_collapse_is_an_error_and_not_a_map(shape, noise):
    with pytest.raises(md.CollapseError, match="invariant"):
        md.reconstruct(observe(field(shape), noise, snr_db=-10))


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("prior", ["paper", "multiscale", "invariant"])
def test_zero_mu_gives_least_squares(prior, noise):
    shear = observe(field((16, 18)), noise)
    fit = md.reconstruct(shear, prior, mu=0)
    gradient = model.Problem(shear.gamma, shear.mask / shear.sigma**2, "haar", 1, 0).gradient
    assert np.linalg.norm(gradient(fit.kappa)) <= 1e-6 * np.linalg.norm(gradient(0 * fit.kappa))


@pytest.mark.parametrize("prior", PRIORS)
def test_nan_under_the_mask_changes_nothing(prior):
    shear = observe(field((24, 24)), "masked")
    gamma, sigma = (np.where(shear.mask, x, np.nan) for x in (shear.gamma, shear.sigma))
    kappa = md.reconstruct(md.Shear(gamma, sigma, shear.mask), prior).kappa
    assert np.isfinite(kappa).all()
    assert_array_equal(kappa, md.reconstruct(shear, prior).kappa)


def test_memory_layout_and_byte_order_change_nothing():
    shear = observe(field((20, 26)), "masked")
    gamma, sigma = shear.gamma.astype(">c16", order="F"), shear.sigma.astype(">f8", order="F")
    fit = md.reconstruct(md.Shear(gamma, sigma, np.asfortranarray(shear.mask)))
    assert_array_equal(fit.kappa, md.reconstruct(shear).kappa)
    assert fit.objective(fit.kappa.astype(">f8", order="F")) == fit.minimum


def test_unfinished_solve_is_flagged(monkeypatch):
    monkeypatch.setattr(sparse, "MAX_ITERATIONS", 1)
    with pytest.warns(RuntimeWarning, match="did not converge"):
        assert not md.reconstruct(observe(field((32, 32)), "masked")).converged


def test_reduced_shear_is_corrected():
    kappa = 0.5 * with_halo((48, 48), (20, 25))
    kappa -= kappa.mean()
    shear = md.Shear(md.shear_from_convergence(kappa) / (1 - kappa), 1e-4)
    corrected, plain = (md.reconstruct(shear, reduced_shear=flag) for flag in (True, False))
    assert np.abs(corrected.heights - kappa).max() < 2e-3
    assert np.abs(plain.heights - kappa).max() > 0.05


@pytest.mark.parametrize("prior", PRIORS)
def test_fit_survives_storage_and_pickling(prior):
    kappa = field((20, 26))
    fit = md.reconstruct(observe(kappa, "masked"), prior)
    facts = json.loads(json.dumps(describe_fit(fit)))
    for copy in (restore_fit(fit.shear, fit.kappa, facts), pickle.loads(pickle.dumps(fit))):
        assert (copy.objective(kappa), copy.level(0.9)) == (fit.objective(kappa), fit.level(0.9))
