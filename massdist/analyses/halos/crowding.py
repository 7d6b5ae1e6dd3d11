"""Halos that lie so near each other that they may be one cluster."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from massdist.analyses.halos.rows import FittedTarget
from massdist.analyses.halos.targets import Target, vectors_of
from massdist.inference.halos.lenses import aperture_of
from massdist.inference.halos.neighbours import NEEDED_GAIN
from massdist.physics.cosmology import ARCMIN, Cosmology

SAME_REDSHIFT = 0.05  # times 1 + z, which allows for photometric redshifts
BESIDE = 1 / 3  # of the aperture: about a cluster's own radius
CLEAR_SNR = 5.0


def _may_share_redshift(one: Target, other: Target) -> bool:
    return not (one.z and other.z) or abs(one.z - other.z) < SAME_REDSHIFT * (1 + one.z)


def _companions(targets: list[Target], arcmin: list[float]) -> Iterator[list[int]]:
    """For each, the others within its radius that may share its redshift, from the nearest."""
    from scipy.spatial import KDTree

    vectors = vectors_of(targets)
    within = KDTree(vectors).query_ball_point(vectors, ARCMIN * np.array(arcmin))
    for own, near in enumerate(within):
        others = [n for n in near if n != own and _may_share_redshift(targets[own], targets[n])]
        yield sorted(others, key=lambda n: (-vectors[own] @ vectors[n], targets[n].name))


def with_twins(targets: list[Target], cosmology: Cosmology) -> list[Target]:
    """Known objects within the hole of each other's fit are one halo, under several names.

    Fitted together, they would share its mass. The one that stands for them all is chosen by its
    name, since their order depends on the patches.
    """
    holes = [aperture_of(each.z, cosmology)[0] for each in targets]
    companions, marked = list(_companions(targets, holes)), list(targets)
    standing = set[int]()
    for own in sorted(range(len(targets)), key=lambda n: (not targets[n].z, targets[n].name)):
        if not targets[own].known:
            continue
        if twins := [other for other in companions[own] if other in standing]:
            marked[own] = replace(targets[own], twin=targets[twins[0]].name)
        else:
            standing.add(own)
    return marked


def _strength(fitted: FittedTarget) -> tuple[float, float]:
    return fitted.target.snr or 0.0, fitted.halo.gain if fitted.halo else 0.0


def _is_clear(fitted: FittedTarget) -> bool:
    snr, gain = _strength(fitted)
    return snr >= CLEAR_SNR or gain >= NEEDED_GAIN


def stronger_companions(fitted: list[FittedTarget], cosmology: Cosmology) -> list[str | None]:
    """For each, the name of its twin, or else of the nearest clear halo that is stronger."""
    if not fitted:
        return []
    targets, names = [each.target for each in fitted], []
    radii = [BESIDE * aperture_of(each.z, cosmology)[1] for each in targets]
    for own, near in zip(fitted, _companions(targets, radii), strict=True):
        stronger = (
            other.target.name
            for other in map(fitted.__getitem__, near)
            if other.halo
            and _is_clear(other)
            and _strength(other) > _strength(own)
            and other.target.twin != own.target.name
        )
        names.append(own.target.twin or next(stronger, None))
    return names
