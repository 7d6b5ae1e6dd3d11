"""The posterior by quadrature, and by Metropolis steps on dense matrices."""

import numpy as np

from tests.literal import model


def moments(data, weight, sigma):
    """The mean and variance of exp(−(c − data)²/2σ² − weight·|c|), for each entry."""
    centre = model.soft(data, weight * sigma**2)
    width = 1 / np.maximum(weight - np.abs(data) / sigma**2, 1 / sigma)
    grid = centre + width * np.linspace(-25, 25, 20001)[:, None]
    exponent = (grid - data) ** 2 / (2 * sigma**2) + weight * np.abs(grid)
    density = np.exp(exponent.min(axis=0) - exponent)
    mean = np.average(grid, axis=0, weights=density)
    return mean, np.average((grid - mean) ** 2, axis=0, weights=density)


def matrices(shape, wavelet, levels):
    """Φ and Ψ†, acting on flattened maps."""
    pixels = np.eye(shape[0] * shape[1]).reshape(-1, *shape)
    shear = np.array([model.shear(pixel).ravel() for pixel in pixels])
    wavelets = np.array([model.analyse(pixel, wavelet, levels).ravel() for pixel in pixels])
    return shear.T, wavelets.T


def metropolis(problem, chains, sweeps):
    """The last flattened map of each of many chains that change one coefficient at a time."""
    shear, wavelets = matrices(problem.gamma.shape, problem.wavelet, problem.levels)
    design, precision = shear @ wavelets.T, problem.precision.ravel()
    curvature = (design.conj().T * precision @ design).real
    pull = (design.conj().T @ (precision * problem.gamma.ravel())).real
    rng, packed = np.random.default_rng(0), np.zeros((pull.size, chains))
    for _ in range(sweeps):
        for k, weight in enumerate(problem.weights.ravel()):
            step = rng.normal(0, 2.4 / np.sqrt(curvature[k, k] + weight**2 / 2), chains)
            rise = step * (curvature[k] @ packed - pull[k] + curvature[k, k] * step / 2)
            rise += weight * (np.abs(packed[k] + step) - np.abs(packed[k]))
            packed[k] += step * (rise < rng.exponential(size=chains))
    return packed.T @ wavelets
