"""`simulate_lensing`: the physical sky, for users who want its maps."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from massdist.errors import InputError
from massdist.forward.simulator.halo_model import Frame
from massdist.forward.simulator.universe import draw_universe
from massdist.inference.arrays import Floats, Seed, Shape, check_shape
from massdist.inputs.listed_sources import distributions_of
from massdist.physics.cosmology import Cosmology
from massdist.physics.slabs import slab_weights
from massdist.settings.physics import given_cosmology

MOST_SOURCES = 100
MOST_VALUES = 2**28  # in all the maps together
FINEST_ARCMIN, COARSEST_ARCMIN = 0.005, 120.0


@dataclass(frozen=True, eq=False)
class LensingSky:
    """What `simulate_lensing` drew.

    Attributes
    ----------
    kappa : ndarray
        The convergence, by source, row and column. Each map is periodic, and has a mean of zero.
    halos : DataFrame
        Those in front of the farthest source, with their `mass` (M_200c in M☉, with no h), `z`,
        `concentration`, `row` and `col`. A pixel's centre has a whole row and column.
    pixel_arcmin : float
        The side of a pixel, in arcminutes.
    cosmology : Cosmology
        With the defaults filled in.
    """

    kappa: Floats
    halos: pd.DataFrame
    pixel_arcmin: float
    cosmology: Cosmology


def simulate_lensing(
    shape: Shape,
    pixel_arcmin: float,
    sources: Any,
    *,
    cosmology: Cosmology | Mapping[str, float] | None = None,
    a_ia: float = 0.0,
    seed: Seed = 0,
) -> LensingSky:
    """Convergence maps of a flat cosmology, with the halos that are in them.

    The maps have Halofit's power spectrum up to the Nyquist frequency, and NFW halos that follow
    Tinker's mass function. They have no filaments and no baryons, so they are approximate.

    Parameters
    ----------
    shape : (int, int)
        The number of rows and of columns.
    pixel_arcmin : float
        The side of a pixel, in arcminutes.
    sources : list
        An entry for each map: a source redshift, or an n(z) as a pair of arrays `(z, density)`.
        The name of an n(z) file stands for all the n(z) in it.
    cosmology : Cosmology or dict, optional
        Any of `omega_m`, `sigma_8`, `h`, `omega_b`, `n_s` and `w`. The rest are `Cosmology`'s.
    a_ia : float
        The amplitude of intrinsic alignments in the non-linear alignment model. The maps then hold
        the convergence that the alignments mimic too.
    seed : int or numpy.random.Generator
        One seed gives the same halos whatever the sources. Another cosmology keeps its phases.

    Returns
    -------
    LensingSky
        The maps, and a table of the halos.

    Raises
    ------
    InputError
        If pyccl is not installed, or an argument is out of range.

    Examples
    --------
    >>> sky = md.simulate_lensing((256, 256), 0.6, [0.55, 1.6], cosmology={"sigma_8": 0.9})
    >>> sky.kappa.shape
    (2, 256, 256)
    """
    check_shape(tuple(shape), "the map")
    if not FINEST_ARCMIN <= pixel_arcmin <= COARSEST_ARCMIN:
        raise InputError(
            f"pixel_arcmin must be from {FINEST_ARCMIN} to {COARSEST_ARCMIN:g}, not {pixel_arcmin}"
        )
    if not np.isfinite(a_ia):
        raise InputError(f"a_ia must be a finite number, not {a_ia}")
    samples, frame = distributions_of(sources), Frame((int(shape[0]), int(shape[1])), pixel_arcmin)
    if len(samples) > MOST_SOURCES:
        raise InputError(f"give up to {MOST_SOURCES} sources, not {len(samples):,}")
    if len(samples) * frame.shape[0] * frame.shape[1] > MOST_VALUES:
        raise InputError(
            f"the maps would have more than {MOST_VALUES:,} pixels in all. Ask for smaller maps, "
            "or for fewer"
        )
    universe = given_cosmology(cosmology)
    weights = np.array([slab_weights(each, universe, a_ia) for each in samples])
    rng = np.random.default_rng(seed)
    kappa, halos = draw_universe(universe, frame, weights, rng, pixel_averaged=False)
    in_front = halos.z < max(each.z[each.shares > 0].max() for each in samples)
    rows, cols = (halos.places + 0.5) % np.c_[list(frame.shape)] - 0.5
    columns = {"mass": halos.mass, "z": halos.z, "concentration": halos.concentration}
    columns |= {"row": rows, "col": cols}
    table = pd.DataFrame({name: values[in_front] for name, values in columns.items()})
    return LensingSky(kappa, table, pixel_arcmin, universe)
