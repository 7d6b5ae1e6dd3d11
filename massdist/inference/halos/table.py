"""The table of an NFW halo's κ and γ, with the first-order terms of an elliptical one."""

from functools import cache

import numpy as np
from scipy.integrate import cumulative_trapezoid

from massdist.inference.arrays import Floats
from massdist.kernels import nfw as kernels
from massdist.physics.nfw import excess_profile, surface_profile


@cache
def profile_table() -> Floats:
    """For κ = κ₀(r) + h(r)·Re(ε*·u), where h = −dκ₀/d ln r and u = exp(2iφ).

    Its shear is −γ₀·u + even·ε + fourfold·ε*·u². An axis ratio q has |ε| = (1 − q) / (1 + q).
    """
    x = np.exp(kernels.LOG_RADII)
    kappa = surface_profile(x)
    quadrupole = -np.gradient(kappa, kernels.LOG_RADII)
    moment = cumulative_trapezoid(quadrupole * x**4, kernels.LOG_RADII, initial=0)
    moment += quadrupole[0] * x[0] ** 4 / 4
    table = np.empty((x.size, 5))
    table[:, kernels.KAPPA] = kappa
    table[:, kernels.SHEAR] = excess_profile(x)
    table[:, kernels.QUADRUPOLE] = quadrupole
    table[:, kernels.EVEN_SHEAR] = quadrupole / 2 - kappa
    table[:, kernels.FOURFOLD_SHEAR] = quadrupole / 2 - 3 * moment / x**4
    return table
