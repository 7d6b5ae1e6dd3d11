"""A MAP solution with its objective and credible level."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from massdist.errors import InputError
from massdist.inference.arrays import Floats, real_map, real_numbers
from massdist.inference.priors.differentiable import GaussianPrior, InvariantPrior
from massdist.inference.priors.sparse import SparsePrior
from massdist.inference.priors.spectrum import PowerSpectrum
from massdist.inference.priors.wavelets import wavelets_for
from massdist.inference.shear import Likelihood, Shear

Prior = SparsePrior | InvariantPrior | GaussianPrior


def check_confidence(confidence: float) -> None:
    if not isinstance(confidence, Real) or not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, like 0.99, not {confidence}")


def credible_level(minimum: float, unknowns: int, *, confidence: float) -> float:
    """ε = h(κ_MAP) + N + √(16·N·ln(3/α)), which encloses at least 1 − α of the posterior."""
    check_confidence(confidence)
    alpha = 1 - confidence
    if alpha <= 4 * math.exp(-unknowns / 3):
        raise InputError(
            f"{unknowns} pixels are too few for a credible level at {confidence}. "
            "Use a larger map or a lower confidence"
        )
    return minimum + unknowns + math.sqrt(16 * unknowns * math.log(3 / alpha))


@dataclass(frozen=True, eq=False)
class Fit:
    """The most probable map (MAP), as `reconstruct` finds it.

    It holds work buffers, so use it from one thread at a time.

    Attributes
    ----------
    shear : Shear
        The data that were fitted.
    prior : str
        The name of the prior.
    kappa : ndarray
        The convergence, by row and column. Shear does not fix its mean, so see `heights`.
    converged : bool
        Whether the solver reached its tolerance.
    iterations : int
        How many steps the solver took.
    """

    shear: Shear
    prior: str
    kappa: Floats = field(repr=False)
    converged: bool
    iterations: int
    _prior: Prior = field(repr=False)
    _likelihood: Likelihood = field(repr=False)
    _sampled_objectives: tuple[float, ...] = field(default=(), repr=False)

    @property
    def mu(self) -> float | Floats | None:
        """The prior's weight: one number for "paper", and None for "gaussian".

        The other priors have one for each scale, with the finest first.
        """
        if isinstance(self._prior, GaussianPrior):
            return None
        return float(self._prior.mu[0]) if self.prior == "paper" else self._prior.mu

    @cached_property
    def baseline(self) -> float:
        """The mean of `kappa` over the footprint. Shear does not fix it."""
        area = self.shear.footprint if self.shear.footprint.any() else self.shear.mask
        mean = float(self.kappa.mean(where=area))
        return mean if abs(mean) > 1e-13 * self.kappa.max() else 0.0

    @cached_property
    def heights(self) -> Floats:
        """`kappa` measured from `baseline`. Thresholds apply to this map."""
        return self.kappa - self.baseline if self.baseline else self.kappa

    @cached_property
    def minimum(self) -> float:
        """The objective at the MAP."""
        return self.objective(self.kappa)

    def objective(self, kappa: ArrayLike) -> float:
        """The objective h(κ), which is the prior's penalty plus half the χ².

        Parameters
        ----------
        kappa : array_like
            A map of the convergence, with the shape of the shear.

        Returns
        -------
        float
            The negative logarithm of the posterior, apart from a constant.
        """
        return evaluate(self, real_map(kappa, "kappa", self.shear.shape))

    def level(self, confidence: float) -> float:
        """The greatest objective that a map in the credible region has.

        Parameters
        ----------
        confidence : float
            The confidence, between 0 and 1.

        Returns
        -------
        float
            The level. It is conservative, unless it comes from `with_sampled_level`.
        """
        if not self._sampled_objectives:
            return credible_level(self.minimum, self.kappa.size, confidence=confidence)
        check_confidence(confidence)
        # A sum over many pixels is normal, which gives the far tail from a few dozen samples.
        level = NormalDist.from_samples(self._sampled_objectives).inv_cdf(confidence)
        return max(level, self.minimum)

    def with_sampled_level(self, objectives: ArrayLike) -> "Fit":
        """This fit, with its credible level measured on posterior samples.

        Parameters
        ----------
        objectives : array_like
            The `objective` of each of at least ten maps from `sample_posterior`.

        Returns
        -------
        Fit
            Its bounds and regions are narrower.
        """
        values = tuple(map(float, real_numbers(objectives, "objectives").ravel()))
        if len(values) < 10:
            raise InputError(f"a sampled level needs at least 10 samples, not {len(values)}")
        if not all(self.minimum <= value < math.inf for value in values) or len(set(values)) == 1:
            raise InputError("these are not objectives of this fit's samples. Use fit.objective")
        return replace(self, _sampled_objectives=values)


def evaluate(fit: Fit, kappa: Floats) -> float:
    """`Fit.objective` for a map that is known to be sound."""
    return fit._prior.penalty(kappa) + fit._likelihood.value(kappa)


def describe_fit(fit: Fit) -> dict[str, Any]:
    """All that `restore_fit` needs besides the arrays, as plain values."""
    facts = {"prior": fit.prior, "converged": fit.converged, "iterations": fit.iterations}
    match fit._prior:
        case SparsePrior(wavelets, mu):
            return facts | {"wavelet": wavelets.name, "mu": mu.tolist()}
        case InvariantPrior(_, mu, corner):
            return facts | {"mu": mu.tolist(), "corner": corner.tolist()}
        case GaussianPrior(_, table):
            return facts | {"frequency": table.frequency.tolist(), "power": table.power.tolist()}


def restore_fit(shear: Shear, kappa: Floats, facts: dict[str, Any]) -> Fit:
    prior: Prior
    if "wavelet" in facts:
        wavelets = wavelets_for(shear.shape, facts["wavelet"], len(facts["mu"]) - 1)
        prior = SparsePrior(wavelets, np.array(facts["mu"]))
    elif "corner" in facts:
        prior = InvariantPrior(shear.shape, np.array(facts["mu"]), np.array(facts["corner"]))
    else:
        spectrum = PowerSpectrum(np.array(facts["frequency"]), np.array(facts["power"]))
        prior = GaussianPrior(shear.shape, spectrum)
    converged, iterations = facts["converged"], facts["iterations"]
    kappa = real_map(kappa, "kappa", shear.shape)
    return Fit(
        shear=shear,
        prior=facts["prior"],
        kappa=kappa,
        converged=converged,
        iterations=iterations,
        _prior=prior,
        _likelihood=Likelihood(shear),
    )
