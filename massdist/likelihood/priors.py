"""What is believed of each parameter before the data. It never reaches beyond the design."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from massdist.errors import InputError
from massdist.inference.arrays import Floats
from massdist.likelihood.design import S8, Design
from massdist.physics.parameters import standard_name

GivenPriors = Mapping[str, str | float]
FARTHEST = 3.0  # in σ: a Gaussian whose mean lies further outside the design has no mass in it


@dataclass(frozen=True)
class Prior:
    """A Gaussian cut to a range. It is flat if `sigma` is infinite, and fixed if the ends meet."""

    low: float
    high: float
    mean: float = 0.0
    sigma: float = math.inf

    @property
    def is_fixed(self) -> bool:
        return self.low == self.high

    def __str__(self) -> str:
        if self.is_fixed:
            return f"fixed at {self.low:g}"
        form = "flat" if self.sigma == math.inf else f"{self.mean:g} +/- {self.sigma:g},"
        return f"{form} from {self.low:.4g} to {self.high:.4g}"

    def quantile(self, shares: Floats) -> Floats:
        """The values below which those shares of it lie."""
        if self.sigma == math.inf:
            return self.low + shares * (self.high - self.low)
        first, last = ndtr((np.array([self.low, self.high]) - self.mean) / self.sigma)
        return self.mean + self.sigma * ndtri(first + shares * (last - first))


@dataclass(frozen=True, eq=False)
class JointPrior:
    """One for each of the design's parameters."""

    design: Design
    each: tuple[Prior, ...]

    @classmethod
    def of(cls, design: Design, given: GivenPriors) -> "JointPrior":
        """Flat over the design, but for those that are `given`."""
        if not isinstance(given, Mapping):
            raise InputError('give the priors by name, as in {"m": "0+-0.01"}')
        spans = zip(design.names, design.low.tolist(), design.high.tolist(), strict=True)
        priors = {standard_name(name): Prior(low, high) for name, low, high in spans}
        for name, text in given.items():
            if (own := standard_name(name)) == S8 and own not in priors:
                raise InputError("S8 follows from omega_m and sigma_8. Give them the priors")
            if own not in priors:
                raise InputError(
                    f"{name} has a prior, but never varies among the sets. Those that do are "
                    f"{', '.join(design.names)}. To allow for it, make sets that vary it"
                )
            priors[own] = _parsed(name, text, priors[own])
        if all(prior.is_fixed for prior in priors.values()):
            raise InputError("the priors fix every parameter. Leave at least one free")
        return cls(design, tuple(priors.values()))

    @property
    def free(self) -> np.ndarray:
        """Which parameters are not fixed."""
        return np.array([not prior.is_fixed for prior in self.each])

    def flattened(self) -> "JointPrior":
        """Over the same ranges."""
        return replace(self, each=tuple(Prior(prior.low, prior.high) for prior in self.each))

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        """Up to `count` points, since those beyond the design's strips are left out."""
        shares = rng.random((len(self.each), count))
        points = np.transpose([p.quantile(own) for p, own in zip(self.each, shares, strict=True)])
        if (inside := self.design.within_strips(points)).mean() < 0.01:
            raise InputError("the priors lie where the design has no sets. Widen them, or add sets")
        return points[inside]

    def log_density(self, points: Floats) -> Floats:
        """Apart from a constant."""
        low, high, mean, sigma = np.transpose([list(vars(prior).values()) for prior in self.each])
        inside = ((low <= points) & (points <= high)).all(axis=1) & self.design.within_strips(
            points
        )
        return np.where(inside, -0.5 * (((points - mean) / sigma) ** 2).sum(axis=1), -np.inf)


def _parsed(name: str, given: str | float, span: Prior) -> Prior:
    text = str(given).replace("−", "-")
    try:
        first, *rest = numbers = [float(part) for part in re.split(r"\+/?-|±|:", text)]
    except ValueError:
        numbers = [math.nan]
    is_range = ":" in text
    is_sound = np.isfinite(numbers).all() and len(numbers) <= 2
    if not is_sound or (rest and rest[0] <= (first if is_range else 0)):
        raise InputError(
            f'{name} cannot have the prior {given!r}. Write "0+-0.01" for a Gaussian, "-1:1" for '
            "a flat range, or one number to fix it"
        )
    if rest and not is_range:
        prior = replace(span, mean=first, sigma=rest[0])
        is_within = span.low - FARTHEST * rest[0] < first < span.high + FARTHEST * rest[0]
    else:
        prior = Prior(max(first, span.low), min(numbers[-1], span.high))
        is_within = prior.low < prior.high if is_range else prior.is_fixed
    if not is_within:
        raise InputError(
            f"the prior {name}={given} lies outside the sets, which span {span.low:.4g} to "
            f"{span.high:.4g}. Change it, or make sets that reach it"
        )
    return prior
