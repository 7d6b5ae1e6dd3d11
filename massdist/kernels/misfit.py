"""Fused loops over shear fields, held as (2, rows, cols) arrays of the two components."""

import numpy as np
from numpy.typing import NDArray

from massdist.kernels import compiled

Floats = NDArray[np.float64]
Modes = NDArray[np.complex128]


@compiled
def spread_spectrum(kappa: Modes, kernel: Modes, gamma: Modes) -> None:
    """The spectra of both shear components, from that of the convergence."""
    for i in range(kappa.shape[0]):
        for j in range(kappa.shape[1]):
            gamma[0, i, j] = kernel[0, i, j] * kappa[i, j]
            gamma[1, i, j] = kernel[1, i, j] * kappa[i, j]


@compiled
def gather_spectrum(gamma: Modes, kernel: Modes, kappa: Modes) -> None:
    """The adjoint of `spread_spectrum`."""
    for i in range(kappa.shape[0]):
        for j in range(kappa.shape[1]):
            kappa[i, j] = (
                kernel[0, i, j].conjugate() * gamma[0, i, j]
                + kernel[1, i, j].conjugate() * gamma[1, i, j]
            )


@compiled
def centred_distance(first: Floats, second: Floats) -> float:
    """‖first − second‖², after the mean of the difference is removed."""
    offset = first[0, 0] - second[0, 0]  # keeps a large common mean from cancelling digits
    total, squares = 0.0, 0.0
    for i in range(first.shape[0]):
        a, b = first[i], second[i]
        for j in range(a.size):
            difference = a[j] - b[j] - offset
            total += difference
            squares += difference * difference
    return squares - total * total / first.size


@compiled
def weigh_residual(model: Floats, data: Floats, precision: Floats) -> float:
    """Replace `model` by precision·(model − data), and return ½·Σ precision·(model − data)²."""
    total = 0.0
    for component in range(2):
        for i in range(precision.shape[0]):
            m, d, w = model[component, i], data[component, i], precision[i]
            for j in range(w.size):
                residual = m[j] - d[j]
                m[j] = w[j] * residual
                total += m[j] * residual
    return total / 2


@compiled
def weighted_power(gamma: Floats, precision: Floats) -> float:
    """½·Σ precision·|γ|²."""
    total = 0.0
    for i in range(precision.shape[0]):
        first, second, w = gamma[0, i], gamma[1, i], precision[i]
        for j in range(w.size):
            total += w[j] * (first[j] * first[j] + second[j] * second[j])
    return total / 2


@compiled
def splitting_step(
    state: Floats, model: Floats, data: Floats, trust: Floats, relaxation: float
) -> None:
    """A Douglas-Rachford update: reflect about `model`, then go `trust` of the way to `data`."""
    for component in range(2):
        for i in range(trust.shape[0]):
            z, m, d, t = state[component, i], model[component, i], data[component, i], trust[i]
            for j in range(t.size):
                reflected = m[j] + m[j] - z[j]
                z[j] += relaxation * (reflected + t[j] * (d[j] - reflected) - m[j])


@compiled
def dual_field(
    state: Floats, model: Floats, data: Floats, precision: Floats, step: float, dual: Floats
) -> float:
    """Fill `dual` with the splitting's estimate of precision·(Φκ − γ) at the minimum.

    Returns the data term's share of the duality gap.
    """
    total = 0.0
    for component in range(2):
        for i in range(precision.shape[0]):
            z, m, d, w = state[component, i], model[component, i], data[component, i], precision[i]
            u = dual[component, i]
            for j in range(w.size):
                u[j] = step * (m[j] - z[j]) if w[j] > 0 else 0.0
                miss = w[j] * (m[j] - d[j]) - u[j]
                total += miss * miss / w[j] if w[j] > 0 else 0.0
    return total / 2
