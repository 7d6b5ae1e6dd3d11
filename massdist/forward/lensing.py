"""The convergence and shear that a sky lays over a patch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from massdist.inference.arrays import Complexes, Floats
from massdist.inference.priors.reconstruct import unreducing
from massdist.inference.shear import shear_from_convergence

SURROUND = 0.25  # of a side: the sky beyond a patch shears it too


@dataclass(frozen=True, eq=False)
class Lensing:
    """One plane on a grid. `kappa` is None where it was not asked for, as it takes time to make."""

    gamma: Complexes
    kappa: Floats | None

    @classmethod
    def of_periodic(cls, kappa: Floats) -> "Lensing":
        """For a map that repeats without end."""
        return cls(shear_from_convergence(kappa), kappa)

    @classmethod
    def mixed(cls, planes: Sequence["Lensing"], weights: Floats) -> "Lensing":
        """The sum of the planes, each times its weight."""
        gamma = np.tensordot(weights, [plane.gamma for plane in planes], 1)
        if planes[0].kappa is None:
            return cls(gamma, None)
        return cls(gamma, np.tensordot(weights, [plane.convergence for plane in planes], 1))

    @property
    def convergence(self) -> Floats:
        """`kappa`, for those that asked for it."""
        assert self.kappa is not None
        return self.kappa

    def cut(self, top: int, left: int, shape: tuple[int, ...]) -> "Lensing":
        """The part of that shape, from that row and column on."""
        part = np.s_[top : top + shape[0], left : left + shape[1]]
        return Lensing(self.gamma[part], None if self.kappa is None else self.kappa[part])

    def scaled(self, factor: float) -> "Lensing":
        """As if the matter were that many times as dense."""
        return Lensing(factor * self.gamma, None if self.kappa is None else factor * self.kappa)

    def measured(self, *, reduced: bool) -> Complexes:
        """What galaxies show: the shear, or the `reduced` shear, γ / (1 − κ)."""
        return self.gamma / unreducing(self.convergence) if reduced else self.gamma
