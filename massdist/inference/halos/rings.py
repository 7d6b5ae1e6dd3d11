"""Tangential and cross shear in rings about a halo, beside what the fitted halos give."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from massdist.inference.arrays import Complexes, Floats
from massdist.inference.halos.cells import shape_variance
from massdist.inference.halos.lenses import HaloProperties, for_reduced_shear
from massdist.inference.halos.noise import ring_deviation
from massdist.inference.halos.sources import SourceGalaxies
from massdist.inference.halos.table import profile_table
from massdist.kernels import nfw as kernels

RINGS = 10


@dataclass(frozen=True)
class RingProfile:
    """Weighted means in each of `RINGS` rings. One that is empty has a `count` of 0."""

    count: list[int]
    radius: list[float]
    tangential: list[float]
    cross: list[float]
    error: list[float]  # from shape noise
    structure_error: list[float]
    model: list[float]
    neighbours: list[float]  # the model without the halo itself


def _fields(galaxies: SourceGalaxies, halos: Sequence[HaloProperties]) -> Floats:
    points = np.array([[galaxies.x], [galaxies.y]])
    fields = np.zeros((3, *points.shape[1:]))
    for halo in halos:
        by_sample = for_reduced_shear(galaxies.samples.efficiency_moments(halo.z))[0]
        efficiency = by_sample.take(galaxies.sample, axis=1)
        kernels.add_halo_fields(fields, halo.rows[0], efficiency, points, profile_table())
    return fields


def _shapes(fields: Floats) -> Complexes:
    kernels.mean_shapes(fields, shapes := np.empty((2, fields.shape[2])))
    return shapes[0] + 1j * shapes[1]


def ring_profile(
    galaxies: SourceGalaxies, halos: Sequence[HaloProperties], inner: float, outer: float
) -> RingProfile:
    """About the first of the `halos`, in rings that are evenly spaced in ln r."""
    x, y = halos[0].rows[0, [kernels.X, kernels.Y]]
    squared = (galaxies.x - x) ** 2 + (galaxies.y - y) ** 2
    galaxies = galaxies.where((inner**2 < squared) & (squared < outer**2))
    offset = galaxies.x - x + 1j * (galaxies.y - y)
    radius = np.abs(offset)
    ring = np.minimum(RINGS * np.log(radius / inner) / np.log(outer / inner), RINGS - 1).astype(int)
    share = galaxies.weight / np.bincount(ring, galaxies.weight)[ring]
    turn = -((offset.conj() / radius) ** 2)

    def mean(values: Floats) -> Floats:
        return np.asarray(np.bincount(ring, share * values, RINGS), float)

    others = _fields(galaxies, halos[1:])
    model = _shapes(others + _fields(galaxies, halos[:1]))
    structure = ring_deviation(mean(radius)) * mean(galaxies.samples.structure[galaxies.sample])
    return RingProfile(
        count=np.bincount(ring, minlength=RINGS).tolist(),
        radius=mean(radius).tolist(),
        tangential=mean((galaxies.shapes * turn).real).tolist(),
        cross=mean((galaxies.shapes * turn).imag).tolist(),
        error=np.sqrt(shape_variance(galaxies, ring) * mean(share)).tolist(),
        structure_error=structure.tolist(),
        model=mean((model * turn).real).tolist(),
        neighbours=mean((_shapes(others) * turn).real).tolist(),
    )
