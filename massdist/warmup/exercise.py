"""A small run of every kernel, with the types of argument that real work gives it."""

import numpy as np

from massdist.inference.filters.bootstrap import bootstrap_location
from massdist.inference.filters.measures import Measures
from massdist.inference.filters.smoothed_maps import detect
from massdist.inference.hpd.count_bounds import peak_bounds
from massdist.inference.hpd.locations import locate
from massdist.inference.posterior.field_chain import run_chain
from massdist.inference.posterior.field_model import Energy, Hyperprior
from massdist.inference.posterior.sparse_samples import sample_posterior
from massdist.inference.priors.reconstruct import reconstruct
from massdist.inference.shear import Shear, shear_from_convergence
from massdist.kernels import gridding, halos, nfw, relief, simulation
from massdist.physics.lens_planes import LensPlanes
from massdist.sky.grids import tangent_frame


def _exercise_halo_kernels() -> None:
    """Without a cosmology, which would take a second to load."""
    one, points = np.ones(1), np.ones((2, 1, 1))
    nfw.shapes_of_each(
        np.ones((1, 7)), np.ones((1, 2, 1)), np.zeros((3, 1, 1)), points, np.ones((2, 5))
    )
    nfw.structure_covariance(one, one, one, one, one)


def _exercise_simulation_kernels() -> None:
    places = simulation.place_halos(np.ones((1, 1)), np.ones(1), np.uint64(1))
    maps, modes = np.ones((1, 1, 1), np.float32), np.ones((1, 1, 1), np.complex64)
    simulation.add_points(maps, places, np.ones(2), np.ones(1), np.zeros(1, int), np.ones((1, 1)))
    simulation.add_modes(modes, modes[0], np.zeros((1, 1), np.int16), maps[0])
    simulation.filter_modes(modes, maps[0])


def exercise_kernels() -> None:
    """Each is compiled as it is first called."""
    rng = np.random.default_rng(0)
    kappa = 0.01 * rng.standard_normal((32, 32))
    halos.add_halo(kappa, row=15.5, col=15.5, width=2.0, height=0.5, reach=15)
    gamma = shear_from_convergence(kappa) + 0.001 * rng.standard_normal(kappa.shape)
    holed = np.arange(kappa.size).reshape(kappa.shape) > 0
    for prior, mask in (("paper", None), ("multiscale", holed), ("invariant", holed)):
        fit = reconstruct(Shear(gamma, 0.001, mask), prior)
        peak_bounds(fit, [kappa.std()])
        locate(fit, np.unravel_index(kappa.argmax(), kappa.shape), pointings=3)
        if prior == "paper":
            next(sample_posterior(fit, 1))
    bootstrap_location(fit.shear, (16, 16), 1.5)
    planes = LensPlanes((0.0, 0.5, 1.0), (-0.5, 0.5), ((1.0, 0.0), (1.0, 1.0)))
    next(run_chain(Energy([fit.shear] * 2, 1.0, Hyperprior(), planes), 1, rng))
    detect(kappa, holed, 0.0)
    _exercise_halo_kernels()
    _exercise_simulation_kernels()
    relief.summits(kappa, np.ones((1, 2), int))
    relief.saddles(kappa, np.arange(1), holed)
    one = np.ones(1)
    places, index, turns = gridding.project(tangent_frame(0, 0), 1.0, (1, 1), one, one)
    gridding.add_to_grid(np.zeros((1, gridding.SUMS)), index, turns, turns, one)
    keys, sums, planes = gridding.identities(one, one), np.zeros((1, 1, 3)), turns[None]
    gridding.add_turned(sums[0], 0 * index, one, turns, keys, keys[0])
    gridding.add_lensed(
        sums=sums,
        index=0 * index,
        sample=0 * index,
        weight=one,
        shapes=turns,
        identity=keys,
        key=keys[0],
        shear=planes,
        kappa=one[None],
        least_divisor=0.2,
        depth=0 * index,
        mix=one[None],
        gains=one,
    )
    Measures(("peaks",), (0.0, 1.0)).of(kappa.astype("f4"), holed.astype("i1"), holed, 1.0)
    gridding.count_close_pairs(places, 1.0)
    gridding.add_to_apertures(
        sums=np.zeros((1, 3)),
        centres=places,
        sigmas=one,
        reach=1.0,
        places=places,
        weight=one,
        shear=turns,
        variance=one,
    )
