"""Lensing as a catalogue sees it: at each real galaxy, added to its own shape turned at random."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from massdist.forward.lensing import Lensing
from massdist.forward.simulator.planes import USUAL_REDSHIFT, efficiency
from massdist.forward.skies import Sky
from massdist.inference.arrays import Floats, Ints
from massdist.inference.priors.reconstruct import LEAST_MAGNIFICATION_FACTOR
from massdist.inputs.catalogues.bins import Binning
from massdist.kernels.gridding import add_lensed
from massdist.survey.galaxies import GalaxyArrays, turning_key

DEPTHS = np.arange(0, 4, 0.02)  # redshifts at which the lens planes' efficiency is tabulated
NUMBERED_BINS = (0.4, 1.2)  # redshifts for the first and last of bins that have only numbers


@dataclass(frozen=True, eq=False)
class PlaneShares:
    """Galaxy k feels `table[row[k], n]` of a sky's plane n, and shows its sample's gain of that."""

    row: Ints
    table: Floats
    gains: Floats  # 1 + m


def plane_shares(galaxies: GalaxyArrays, binning: Binning | None, sky: Sky) -> PlaneShares:
    """By each galaxy's bin; or for the lognormal sky, by its redshift where that is known."""
    gains = 1 + np.array(sky.biases or np.zeros(galaxies.samples))
    return PlaneShares(*_depths(galaxies, binning, sky.planes), gains)


def _depths(galaxies: GalaxyArrays, binning: Binning | None, planes: int) -> tuple[Ints, Floats]:
    bins = galaxies.samples - 1
    if planes == galaxies.samples:
        return galaxies.sample, np.eye(planes)
    if planes > 1:  # a galaxy in no bin gets their mean
        return galaxies.sample, np.vstack([np.eye(bins), np.full(bins, 1 / bins)])
    if planes or not binning:
        return galaxies.sample, np.ones((galaxies.samples, 1))
    if binning.edges is None:
        redshifts = np.append(np.linspace(*NUMBERED_BINS, bins), USUAL_REDSHIFT)
        return galaxies.sample, efficiency(redshifts)
    known = np.where(galaxies.z >= 0, galaxies.z, USUAL_REDSHIFT)
    nearest = np.rint(np.minimum(known, DEPTHS[-1]) / DEPTHS[1]).astype(int)
    return nearest, efficiency(DEPTHS)


def _by_pixel(planes: Sequence[np.ndarray]) -> np.ndarray:
    return np.stack(planes, axis=-1).reshape(-1, len(planes))


def through_galaxies(
    planes: Sequence[Lensing],
    galaxies: GalaxyArrays,
    shares: PlaneShares,
    seed: Sequence[int],
    *,
    reduced: bool,
) -> Floats:
    """For each of the galaxies' samples, each pixel's Σw·e1, Σw·e2 and Σ|w·e|²."""
    shear = _by_pixel([plane.gamma for plane in planes])
    kappa = _by_pixel([plane.convergence for plane in planes]) if reduced else np.empty((0, 0))
    sums = np.zeros((galaxies.samples, len(shear), 3))
    add_lensed(
        sums=sums,
        index=galaxies.index,
        sample=galaxies.sample,
        weight=galaxies.weight,
        shapes=galaxies.shapes,
        identity=galaxies.identity,
        key=turning_key(seed),
        shear=shear,
        kappa=kappa,
        least_divisor=LEAST_MAGNIFICATION_FACTOR,
        depth=shares.row,
        mix=shares.table,
        gains=shares.gains,
    )
    return sums.transpose(0, 2, 1).reshape(galaxies.samples, 3, *galaxies.shape)
