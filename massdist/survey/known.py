"""The objects of `clusters.known`, and the patches that they lie in."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from massdist.errors import InputError, redact
from massdist.inputs.catalogues.positions import Positions, read_positions
from massdist.physics.cosmology import is_redshift
from massdist.settings.physics import HaloSettings
from massdist.sky import healpix
from massdist.sky.grids import enclosing_disc
from massdist.store.schema import STACK_NAME

if TYPE_CHECKING:  # an unchanged run reads this file, and must not load the kernels
    from massdist.survey.patches import Patch

BEYOND_FIELD = 0.5  # degrees: a cluster so far outside a field still shears it


def _listed(rows: Sequence[Sequence[float]]) -> Positions:
    ra, dec, z = np.array([(*row, np.nan)[:3] for row in rows]).T
    for row in rows:
        if abs(row[1]) > 90 or not is_redshift(row[2:]).all():
            raise InputError(
                f"clusters.known has {list(row)}. Write [RA, Dec] or [RA, Dec, z], with RA and Dec "
                "in degrees and z above 0"
            )
    names = np.full(ra.size, "", object)
    return Positions(ra % 360, dec, names, z, f"{ra.size:,} listed in the settings")


def _distinct(names: np.ndarray) -> np.ndarray:
    """Names join the tables, so each object needs one of its own."""
    taken, distinct = {STACK_NAME}, []
    for number, given in enumerate(names, 1):
        name = given or f"known {number}"
        while name in taken:
            name = f"{name} ({number})"
        taken.add(name)
        distinct.append(name)
    return np.array(distinct, object)


def read_known(settings: HaloSettings) -> Positions | None:
    """Those that have no redshift get that of the settings, if there is one."""
    if settings.known is None:
        return None
    if isinstance(settings.known, str):
        known = read_positions(settings.known)
        known = replace(known, account=f"{redact(settings.known)} has {known.account}")
    else:
        known = _listed(settings.known)
    z = np.where(np.isnan(known.z), settings.redshift or np.nan, known.z)
    return replace(known, names=_distinct(known.names), z=z)


def known_by_patch(known: Positions, patches: Sequence["Patch"]) -> list[Positions]:
    """For each patch, those in its HEALPix pixel; or for a single field, those in and around it."""
    first, vectors = patches[0], healpix.unit_vectors(known.ra, known.dec)
    if not first.grid.wcs:
        raise InputError("these data have no RA and Dec to find clusters.known by. Remove it")
    if first.nside is None:
        centre, radius = enclosing_disc(first.grid)
        return [known.rows(healpix.separation(vectors, centre) < radius + BEYOND_FIELD)]
    pixels = healpix.pixel_of(first.nside, vectors)
    order = np.argsort(pixels, kind="stable")
    indices = np.array([patch.index for patch in patches])
    runs = np.searchsorted(pixels[order], [indices, indices + 1]).T
    return [known.rows(order[start:stop]) for start, stop in runs]
