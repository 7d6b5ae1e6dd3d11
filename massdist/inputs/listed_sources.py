"""The sources' redshifts, as the Python functions take them."""

import os
from typing import Any

import numpy as np

from massdist.errors import InputError
from massdist.inputs.redshifts import read_redshifts
from massdist.physics.cosmology import HIGHEST_REDSHIFT, is_redshift
from massdist.physics.redshifts import RedshiftDistribution


def distributions_of(sources: Any) -> list[RedshiftDistribution]:
    """Each entry is a redshift, a pair of arrays (z, density), or the name of an n(z) file."""
    is_listed = isinstance(sources, list | tuple) or np.ndim(sources) > 0
    entries = list(sources) if is_listed else [sources]
    if entries and all(map(_is_row, entries)):  # one n(z), without the list about it
        entries = [entries]
    if not entries:
        raise InputError("there are no sources. Give a list of redshifts, such as [0.5, 1.0]")
    return [each for entry in entries for each in _from_entry(entry)]


def _is_row(entry: Any) -> bool:
    """Whether it is a list of numbers."""
    is_listed = hasattr(entry, "__len__") and not isinstance(entry, str)
    return is_listed and np.isscalar(next(iter(entry), None))


def _from_entry(entry: Any) -> tuple[RedshiftDistribution, ...]:
    if isinstance(entry, str | os.PathLike):
        return read_redshifts((os.fspath(entry),), None).distributions
    try:
        values = np.asarray(entry, float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim == 0 and is_redshift(values):
        return (RedshiftDistribution.at(float(values)),)
    if values.ndim == 2 and 2 in values.shape and values.size > 4 and np.isfinite(values).all():
        z, density = values if len(values) == 2 else values.T
        in_range = z[0] >= 0 and (np.diff(z) > 0).all() and z[-1] <= HIGHEST_REDSHIFT
        if in_range and density.min() >= 0 and density[z > 0].any():
            return (RedshiftDistribution.of_density(z, density),)
    raise InputError(
        f"each source must be a redshift above 0 and up to {HIGHEST_REDSHIFT:g}, or an n(z) as a "
        "pair of arrays (z, density), in which z rises and the density is never negative"
    )
