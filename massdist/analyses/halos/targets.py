"""What is to be weighed, and which neighbours each is fitted with."""

from dataclasses import dataclass

import numpy as np

from massdist.analyses.base import Row
from massdist.analyses.detections.analysis import DETECTIONS
from massdist.analyses.detections.tables import catalogue, settled
from massdist.analyses.matches.analysis import KNOWN_OBJECTS
from massdist.analyses.matches.pairing import match_columns
from massdist.analyses.results import Results
from massdist.analyses.setup import Setup
from massdist.inference.arrays import Floats
from massdist.inference.halos.lenses import HaloCandidate, aperture_of
from massdist.physics.cosmology import ARCMIN, Cosmology
from massdist.sky import healpix
from massdist.sky.grids import project, tangent_frame

MOST_NEIGHBOURS, CONSIDERED = 12, 40
REACH = 1.3  # apertures, within which another halo is a neighbour
FAINT_SNR = 2.0  # what a known object with no peak counts as, when neighbours are ranked


@dataclass(frozen=True, kw_only=True)
class Target:
    """A known object or a peak. Without a sky, `ra` and `dec` are where its galaxies are kept."""

    name: str
    ra: float
    dec: float
    z: float | None
    known: bool
    snr: float | None  # of its peak
    patch: int
    twin: str | None = None  # another known object that is the same halo


def is_behind_sources(target: Target, setup: Setup) -> bool:
    """Whether it has none to lens."""
    return bool(setup.sources and target.z and not setup.sources.lie_behind(target.z))


def _known_targets(survey: Results, peaks: Row) -> list[Target]:
    heights = dict(zip(peaks["match"], peaks["snr"].tolist(), strict=True))
    return [
        Target(
            name=name,
            ra=float(ra),
            dec=float(dec),
            z=None if np.isnan(z) else float(z),
            known=True,
            snr=heights.get(name),
            patch=each.setup.patch.index,
        )
        for each in survey.patches
        if (known := each.setup.known)
        for name, ra, dec, z in zip(known.names, known.ra, known.dec, known.z, strict=True)
    ]


def targets_of(survey: Results) -> list[Target]:
    """The known objects, and the high peaks that match none that could have made them."""
    found, settings, targets = survey.of(DETECTIONS), survey.setup.config.clusters, []
    peaks = catalogue(survey, found, settled(survey, found).kept)
    wanted = peaks["snr"] >= settings.min_snr
    if KNOWN_OBJECTS in survey.patches[0]:
        peaks |= match_columns(survey, peaks)
        targets = _known_targets(survey, peaks)
        lenses = {each.name for each in targets if not is_behind_sources(each, survey.setup)}
        wanted &= np.array([name not in lenses for name in peaks["match"]], bool)
    grids = {each.setup.patch.index: each.setup.patch.grid for each in survey.patches}
    for number in np.flatnonzero(wanted):
        patch = int(peaks["patch"][number])
        vector = grids[patch].vectors(peaks["row"][number], peaks["col"][number])
        ra, dec = map(float, healpix.coordinates(vector))
        name, z, snr = peaks["name"][number], settings.redshift, float(peaks["snr"][number])
        targets.append(Target(name=name, ra=ra, dec=dec, z=z, known=False, snr=snr, patch=patch))
    return targets


def vectors_of(targets: list[Target]) -> Floats:
    """Their directions."""
    return healpix.unit_vectors([each.ra for each in targets], [each.dec for each in targets])


def _candidate(
    target: Target, x: float, y: float, cosmology: Cosmology, smoothing: float
) -> HaloCandidate:
    """Rounded, so that the last digits of a position do not change a task's key."""
    leeway = aperture_of(target.z, cosmology)[0] if target.known else smoothing
    snr = None if target.known else round(target.snr or 0, 6)
    return HaloCandidate(round(x, 7) + 0.0, round(y, 7) + 0.0, target.z, round(leeway, 7), snr)


def groups_of(
    targets: list[Target], cosmology: Cosmology, smoothing: float
) -> list[tuple[HaloCandidate, ...]]:
    """For each target: itself, and then its neighbours, as seen from it. `smoothing` is in ′."""
    from scipy.spatial import KDTree

    vectors, groups = vectors_of(targets), []
    chords, nearest = KDTree(vectors).query(vectors, range(1, min(CONSIDERED, len(targets)) + 1))
    heights = np.array([each.snr or FAINT_SNR for each in targets])
    names = np.array([each.name for each in targets], object)
    is_twin = np.array([each.twin is not None for each in targets])
    for number, target in enumerate(targets):
        reach = REACH * ARCMIN * aperture_of(target.z, cosmology)[1]
        within = (chords[number] < reach) & (nearest[number] != number)
        within &= ~is_twin[nearest[number]] & (names[nearest[number]] != target.twin)
        near = nearest[number][within]
        # The shear of a halo is roughly its peak's height over the distance from it.
        near = near[np.argsort(chords[number][within] / heights[near])[:MOST_NEIGHBOURS]]
        members = [number, *(other for other in nearest[number] if other in near)]
        y, x = np.divide(project(tangent_frame(target.ra, target.dec), vectors[members]), ARCMIN)
        groups.append(
            tuple(
                _candidate(targets[member], float(across), float(up), cosmology, smoothing)
                for member, across, up in zip(members, x, y, strict=True)
            )
        )
    return groups
