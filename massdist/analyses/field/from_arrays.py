"""`field_posterior`: the field posterior of shear that the user holds in arrays."""

import warnings
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, overload

import numpy as np

from massdist.errors import InputError
from massdist.inference.arrays import Seed, check_count, check_shape
from massdist.inference.posterior.field import FieldPosterior
from massdist.inference.posterior.field_joint import JointPosterior, sample_bins
from massdist.inference.posterior.sparse_samples import MixingWarning
from massdist.inference.shear import Shear
from massdist.inputs.listed_sources import distributions_of
from massdist.physics.cosmology import Cosmology
from massdist.physics.lens_planes import ONE_PLANE, LensPlanes, lens_planes
from massdist.settings.physics import given_cosmology

LEAST_SAMPLES = 20


@overload
def field_posterior(
    shear: Shear, pixel_arcmin: float, samples: int = ..., seed: Seed = ...
) -> FieldPosterior: ...


@overload
def field_posterior(
    shear: Sequence[Shear],
    pixel_arcmin: float,
    samples: int = ...,
    seed: Seed = ...,
    *,
    sources: Any,
    cosmology: Cosmology | Mapping[str, float] | None = ...,
) -> JointPosterior: ...


def field_posterior(
    shear: Shear | Sequence[Shear],
    pixel_arcmin: float,
    samples: int = 200,
    seed: Seed = 0,
    *,
    sources: Any = None,
    cosmology: Cosmology | Mapping[str, float] | None = None,
) -> FieldPosterior | JointPosterior:
    """Maps of κ from a hierarchical model that learns its spectrum and skewness from the shear.

    The grid is periodic, so pad a real field with unobserved pixels. The cost grows with the
    number of pixels, and 1.25 pixels to a smoothing length are enough. The shear's `sigma` need
    only be right up to a constant factor.

    Parameters
    ----------
    shear : Shear or list of Shear
        One map, or one for each redshift bin on the same grid. Bins are sampled together, and must
        share no galaxies.
    pixel_arcmin : float
        The side of a pixel, in arcminutes.
    samples : int
        How many maps to draw, from two chains.
    seed : int or numpy.random.Generator
        The seed of the chains.
    sources : list, optional
        Needed with bins. An entry for each: a source redshift, or an n(z) as a pair of arrays
        `(z, density)`. The name of an n(z) file stands for all the n(z) in it.
    cosmology : Cosmology or dict, optional
        It sets how strongly each bin sees each lens plane, and matters little.

    Returns
    -------
    FieldPosterior or JointPosterior
        A list of bins gives a `JointPosterior`.

    Warns
    -----
    MixingWarning
        If the chains have not mixed, even at eight times their length.
    UserWarning
        If a bin holds more or less signal than its redshifts allow.

    Examples
    --------
    >>> shear = md.mock_shear(md.simulate_field((32, 32), 1.0), sigma=0.05)
    >>> posterior = md.field_posterior(shear, pixel_arcmin=1.0)
    >>> posterior.samples.shape
    (200, 32, 32)
    >>> counts = posterior.peak_counts([0.02, 0.04], confidence=0.99)
    >>> bool(np.all(counts.lower <= counts.upper))
    True
    """
    bins = _checked_bins(shear)
    if not isinstance(pixel_arcmin, Real) or not 1e-3 <= pixel_arcmin <= 1e3:
        raise InputError(f"pixel_arcmin must be from 0.001 to 1000, not {pixel_arcmin!r}")
    check_count(samples, "samples", LEAST_SAMPLES)
    planes = _planes_of(len(bins), sources, given_cosmology(cosmology))
    joint = sample_bins(bins, planes, pixel_arcmin, samples, np.random.default_rng(seed))
    if not joint.converged:
        message = "the chains have not mixed: see r_hat and effective_samples. Raise samples"
        warnings.warn(message, MixingWarning, stacklevel=2)
    if misfitted := joint._sampled.misfitted:
        message = (
            f"the bins {misfitted}, counted from 0, hold more or less signal than their redshifts "
            "allow. Check the order of sources, and each bin's signs; or sample each bin alone"
        )
        warnings.warn(message, stacklevel=2)
    return joint.bins[0] if isinstance(shear, Shear) else joint


def _checked_bins(shear: Shear | Sequence[Shear]) -> list[Shear]:
    bins: list[Any] = list(shear) if isinstance(shear, list | tuple) else [shear]
    if not bins or not all(isinstance(each, Shear) for each in bins):
        raise InputError("shear must come with its noise. Pass Shear(gamma, sigma)")
    for each in bins:
        check_shape(each.shape, "each bin's shear", bins[0].shape)
        if not each.footprint.any():
            raise InputError("the footprint is empty. It must be True where peaks may be counted")
    return bins


def _planes_of(bins: int, sources: Any, cosmology: Cosmology) -> LensPlanes:
    if sources is None and bins == 1:
        return ONE_PLANE
    if sources is None:
        raise InputError(
            "bins are sampled together by their redshifts. Pass sources=[...], with a redshift or "
            "an n(z) for each; or call field_posterior on each bin alone"
        )
    if len(distributions := distributions_of(sources)) != bins:
        raise InputError(
            f"there are {bins} maps of shear, but sources has {len(distributions)}. Give one for "
            "each, in the same order"
        )
    return lens_planes(distributions, cosmology)
