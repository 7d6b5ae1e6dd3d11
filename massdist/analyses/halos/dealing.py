"""Dealing the halos out to tasks, each of which depends on nothing far from its own."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from massdist.analyses.halos.targets import Target, groups_of, vectors_of
from massdist.analyses.halos.tasks import HaloGroup, WeighHalos
from massdist.analyses.results import Results
from massdist.inference.arrays import Ints
from massdist.inference.halos.lenses import aperture_of
from massdist.physics.nfw import USUAL_DEFINITION
from massdist.physics.redshifts import RedshiftDistribution
from massdist.sky import healpix
from massdist.sky.grids import enclosing_disc
from massdist.survey.layers import Layer
from massdist.survey.sources import SourceRedshifts

BATCH, BATCH_NSIDE = 10, 32  # a task has at most so many halos, all from one cell of the sky
# An angular fit takes its priors from clusters at any redshift before sources such as these.
STAND_IN_SOURCES = RedshiftDistribution.at(1.0)


def _batches(targets: list[Target]) -> Iterator[Ints]:
    fine = healpix.pixel_of(BATCH_NSIDE << 10, vectors_of(targets))
    order = np.argsort(fine, kind="stable")
    for cell in np.split(order, np.flatnonzero(np.diff(fine[order] >> 20)) + 1):
        yield from np.array_split(cell, -(-cell.size // BATCH))


def _joined(layers: Iterable[Layer]) -> Layer:
    first, *rest = layers
    return replace(first, keys=tuple(sorted({k for each in (first, *rest) for k in each.keys})))


def _distributions(sources: SourceRedshifts | None) -> tuple[RedshiftDistribution, ...]:
    if sources is None:
        return (STAND_IN_SOURCES,)
    by_bin = tuple(filter(None, sources.bins))
    return {"galaxy": (), "bin": by_bin, "all": (sources.whole,)}[sources.given_for]


def deal(survey: Results, targets: list[Target]) -> Iterator[tuple[list[Target], WeighHalos]]:
    """Each task, with the targets that it weighs."""
    setup, sources = survey.setup, survey.setup.sources
    cosmology, vectors = setup.config.cosmology.universe, vectors_of(targets)
    fitted = targets if sources else [replace(each, z=None) for each in targets]
    groups = groups_of(fitted, cosmology, setup.smoothing_arcmin)
    stores = [galaxies for each in survey.patches if (galaxies := each.setup.galaxies)]
    centres, radii = map(
        np.array, zip(*(enclosing_disc(each.grid) for each in stores), strict=True)
    )
    for batch in _batches(targets):
        aperture = max(aperture_of(fitted[number].z, cosmology)[1] for number in batch) / 60
        distances = healpix.separation(centres[:, None], vectors[batch]).min(axis=1)
        near = [stores[n] for n in np.flatnonzero(distances < radii + aperture)] or stores[:1]
        masks = [each.mask for each in near if each.mask]
        task = WeighHalos(
            groups=tuple(HaloGroup(targets[n].ra, targets[n].dec, groups[n]) for n in batch),
            data=_joined(each.data for each in near),
            mask=_joined(masks) if masks else None,
            distributions=_distributions(sources),
            by_bin=sources is not None and sources.given_for == "bin",
            cosmology=cosmology,
            definition=setup.config.clusters.mass or USUAL_DEFINITION,
        )
        yield [targets[number] for number in batch], task
