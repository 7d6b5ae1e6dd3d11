"""The field posterior in its Gaussian limit, beside the Wiener filter worked out in matrices."""

import numpy as np

import massdist as md
from massdist.inference import fourier
from massdist.inference.posterior.field_chain import run_chain
from massdist.inference.posterior.field_model import Energy, Hyperprior
from tests.literal.field import bin_convergences

FIXED = (np.log(0.03), 0.0, -30.0, -1.5, 0.15, 0.0, 0.2, 0.0, 0.3)
SHAPE = 16, 16


def wiener_errors(planes, draws):
    """The mean maps' largest error, in posterior deviations; and the deviations' mean ratio."""
    rng, size = np.random.default_rng(0), planes.count * np.prod(SHAPE)
    units = np.eye(size).reshape(size, planes.count, *SHAPE)
    root = np.array([bin_convergences(unit, FIXED, 1.0, planes) for unit in units])
    bins = []
    for kappa in np.tensordot(rng.standard_normal(size), root, 1):
        sigma, mask = 0.05 * rng.uniform(0.7, 1.4, SHAPE), rng.random(SHAPE) > 0.1
        mask[2:6, 3:8] = False
        bins.append(md.mock_shear(kappa, seed=rng, sigma=sigma, mask=mask))

    sigma, gamma = np.array([s.sigma for s in bins]), np.array([s.gamma for s in bins])
    shears = np.array([[md.shear_from_convergence(kappa) for kappa in own] for own in root])
    design = (shears / sigma).reshape(size, -1)
    covariance = np.linalg.inv(np.eye(size) + (design @ design.conj().T).real)
    mean = np.tensordot(covariance @ (design.conj() @ (gamma / sigma).ravel()).real, root, 1)
    spread = np.sqrt((root * np.tensordot(covariance, root, 1)).sum(axis=0))
    assert mean.std() > spread.mean(), "the data must say enough for the comparison to be a test"

    energy = Energy(bins, 1.0, Hyperprior(FIXED, (1e-4,) * 9, noise_data=1e7), planes)
    spectra = (np.tensordot(planes.efficiency, d.spectra, 1) for d in run_chain(energy, draws, rng))
    maps = np.array([fourier.to_map(each, SHAPE) for each in spectra])
    return np.abs((maps.mean(axis=0) - mean) / spread).max(), (maps.std(axis=0) / spread).mean()
