"""From shear to a MAP: choose the prior's weights, then solve."""

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from massdist.errors import CollapseError, InputError
from massdist.inference import fourier
from massdist.inference.arrays import Floats, real_numbers
from massdist.inference.priors import differentiable, sparse
from massdist.inference.priors.fit import Fit, Prior
from massdist.inference.priors.sparse import SparsePrior, Splitting
from massdist.inference.priors.spectrum import PowerSpectrum, effective_noise, estimate_spectrum
from massdist.inference.priors.wavelets import Wavelets, wavelets_for
from massdist.inference.shear import Likelihood, Shear

PRIORS = ("paper", "multiscale", "invariant", "gaussian")
MAX_MU_UPDATES = 2000
REDUCED_SHEAR_PASSES = 12
LEAST_MAGNIFICATION_FACTOR = 0.2  # 1 − κ is kept above this

Solution = tuple[Prior, Floats, bool, int]  # prior, map, converged, iterations


def reconstruct(
    shear: Shear,
    prior: str = "paper",
    wavelet: str = "db8",
    levels: int | None = None,
    mu: ArrayLike | None = None,
    *,
    power_spectrum: tuple[ArrayLike, ArrayLike] | None = None,
    reduced_shear: bool = False,
) -> Fit:
    """The most probable map of the convergence (MAP), given the shear and a prior.

    The grid is periodic, so pad a real field with unobserved pixels.

    Parameters
    ----------
    shear : Shear
        The data.
    prior : {"paper", "invariant", "multiscale", "gaussian"}
        Use "paper" for clean mocks, and "invariant" at survey noise. "multiscale" is for
        `sample_posterior`, and "gaussian" gives the Wiener filter.
    wavelet : str
        The name of an orthonormal wavelet in PyWavelets, for "paper" and "multiscale".
    levels : int, optional
        The number of scales. It is cut to what the grid can hold.
    mu : float or array_like, optional
        The prior's weight, or one for each scale. By default it is chosen from the data.
    power_spectrum : (array_like, array_like), optional
        Frequencies in cycles per pixel, and the power per pixel at each. By default it is
        estimated from the data.
    reduced_shear : bool
        Whether the data are g = γ / (1 − κ). The fit then holds the corrected γ.

    Returns
    -------
    Fit
        The map is its `kappa`.

    Raises
    ------
    CollapseError
        If the paper's rule for μ runs away, as it does at survey noise.

    Examples
    --------
    >>> kappa = md.simulate_field((64, 64), 0.5, seed=1)
    >>> fit = md.reconstruct(md.mock_shear(kappa, sigma=0.03), prior="invariant")
    >>> fit.kappa.shape, fit.converged
    ((64, 64), True)
    """
    if not isinstance(shear, Shear):
        raise InputError("shear must come with its noise. Pass Shear(gamma, sigma)")
    if prior not in PRIORS:
        raise InputError(f'there is no prior "{prior}". Choose one of {", ".join(PRIORS)}')
    if prior == "gaussian" and mu is not None:
        raise InputError("the gaussian prior has no mu. Give it a power_spectrum instead")
    if prior == "paper" and (power_spectrum is not None or (mu is not None and np.ndim(mu))):
        raise InputError('the paper prior has one mu and no spectrum. Try prior="multiscale"')
    wavelets = wavelets_for(shear.shape, wavelet, levels)
    given = None if power_spectrum is None else _checked_spectrum(power_spectrum)

    def solve(data: Shear) -> Fit:
        likelihood = Likelihood(data)
        if prior == "paper" and mu is None:
            solution = _hierarchical(likelihood, wavelets)
        elif prior in ("paper", "multiscale"):
            solution = _sparse(likelihood, wavelets, mu, given)
        else:
            solution = _smooth(likelihood, prior, levels, mu, given)
        weights, kappa, converged, iterations = solution
        return Fit(
            shear=data,
            prior=prior,
            kappa=kappa,
            converged=converged,
            iterations=iterations,
            _prior=weights,
            _likelihood=likelihood,
        )

    fit = solve(shear)
    for _ in range(REDUCED_SHEAR_PASSES if reduced_shear else 0):
        corrected = shear.gamma * unreducing(fit.heights)
        fit, previous = (
            solve(Shear(corrected, shear.sigma, shear.mask, footprint=shear.footprint)),
            fit,
        )
        if np.abs(fit.heights - previous.heights).max() <= 2e-3 * np.abs(fit.heights).max():
            break
    else:
        fit = replace(fit, converged=False) if reduced_shear else fit
    if not fit.converged:
        warnings.warn("the MAP did not converge; see Fit.converged", RuntimeWarning, stacklevel=2)
    return fit


def unreducing(kappa: Floats) -> Floats:
    """The factor that takes the reduced shear g to the shear γ."""
    return np.maximum(1 - kappa, LEAST_MAGNIFICATION_FACTOR)


def _checked_spectrum(power_spectrum: tuple[ArrayLike, ArrayLike]) -> PowerSpectrum:
    columns = [real_numbers(column, "power_spectrum") for column in power_spectrum]
    if len(columns) != 2 or columns[0].ndim != 1 or columns[0].shape != columns[1].shape:
        raise InputError("power_spectrum must be (frequency, power): two arrays of one length")
    return PowerSpectrum(*columns)


def _per_scale(mu: ArrayLike, scales: int) -> Floats:
    weights = real_numbers(mu, "mu")
    if weights.ndim and weights.shape != (scales,):
        raise InputError(f"mu must be one number or {scales}, one per scale, not {weights.size}")
    if not np.isfinite(weights).all() or (weights.any() and weights.min() <= 0):
        raise InputError(f"mu must be positive, or zero at every scale, not {weights}")
    return np.full(scales, weights)


def _laplace_weights(wavelets: Wavelets, spectrum: PowerSpectrum) -> Floats:
    """The μ that gives each scale's coefficients the variance that the spectrum gives them."""
    ky, kx = fourier.frequencies(wavelets.shape)
    octave = np.floor(-np.log2(np.maximum(2 * np.maximum(np.abs(ky), kx), 1e-9)))
    scale = np.minimum(octave, wavelets.levels).astype(int).ravel()
    variance = np.bincount(scale, spectrum.on_grid(wavelets.shape).ravel()) / np.bincount(scale)
    return np.sqrt(2 / variance)


def _sparse(
    likelihood: Likelihood, wavelets: Wavelets, mu: ArrayLike | None, given: PowerSpectrum | None
) -> Solution:
    if mu is None:
        mu = _laplace_weights(wavelets, given or estimate_spectrum(likelihood))
    prior = SparsePrior(wavelets, _per_scale(mu, wavelets.levels + 1))
    if likelihood.white_precision is not None:
        return prior, sparse.closed_form(likelihood, prior, 1 / likelihood.white_precision), True, 0
    if not prior.mu.any():
        return prior, *sparse.least_squares(likelihood), 0
    # The finest scale holds most coefficients, but the coarser ones fill the holes.
    solver = Splitting(likelihood, np.sqrt(prior.mu[0] * np.exp(np.log(prior.mu).mean())))
    return prior, solver.kappa, solver.solve(prior), solver.iterations


def _smooth(
    likelihood: Likelihood,
    kind: str,
    levels: int | None,
    mu: ArrayLike | None,
    given: PowerSpectrum | None,
) -> Solution:
    shape, spectrum = likelihood.precision.shape, given or estimate_spectrum(likelihood)
    if kind == "gaussian":
        gaussian = differentiable.GaussianPrior(shape, spectrum)
        return gaussian, *differentiable.minimise(likelihood, gaussian)
    prior = differentiable.choose_invariant(shape, spectrum, effective_noise(likelihood), levels)
    if mu is not None:
        prior = replace(prior, mu=_per_scale(mu, prior.mu.size))
    if not prior.mu.any():
        return prior, *sparse.least_squares(likelihood), 0
    return prior, *differentiable.minimise(likelihood, prior)


def _hierarchical(likelihood: Likelihood, wavelets: Wavelets) -> Solution:
    """Repeat μ ← (N + 1)/(‖Ψ†κ_MAP‖₁ + 1), starting from the Kaiser-Squires map."""
    ones = np.ones(wavelets.levels + 1)
    unit = SparsePrior(wavelets, ones)
    packed = wavelets.analyse(likelihood.kaiser_squires)

    def next_mu(norm: float) -> float:
        if norm == 0:
            raise CollapseError(
                "the paper's rule for μ ran away and the map is empty: the data are too noisy for "
                'it. Use the "invariant" prior, or fix mu'
            )
        return (packed.size + 1) / (norm + 1)

    mu = next_mu(unit.norm(packed))
    if likelihood.white_precision is not None:
        variance = 1 / likelihood.white_precision
        for _ in range(MAX_MU_UPDATES):
            unit.free_mean(packed, mu * variance)
            mu, previous = next_mu(unit.norm(packed, cut=mu * variance)), mu
            if settled := abs(mu - previous) <= 1e-9 * mu:
                break
        unit.shrink(packed, mu * variance)
        return SparsePrior(wavelets, mu * ones), wavelets.synthesise(packed), settled, 0
    solver = Splitting(likelihood, mu)
    change = 1.0
    while True:
        prior = SparsePrior(wavelets, mu * ones)
        # While μ is still moving, a rough solution is enough to move it on.
        solved = solver.solve(prior, max(sparse.GAP_TOLERANCE, 10 * change))
        mu, previous = next_mu(unit.norm(solver.packed)), mu
        was_exact, change = change <= 1e-4, abs(mu - previous) / mu
        if not solved or (was_exact and change <= 1e-4):
            return prior, solver.kappa, solved, solver.iterations
