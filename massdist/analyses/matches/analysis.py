"""Which of the known objects lie on each patch's footprint."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from massdist.analyses.base import Analysis, Piece
from massdist.analyses.matches.schema import KNOWN
from massdist.analyses.results import CaseResult, Results
from massdist.engine.tasks import Array, Job, Outcome, Task
from massdist.inputs.catalogues.positions import Positions
from massdist.sky import healpix
from massdist.sky.grids import Grid
from massdist.store.maps import load_maps
from massdist.store.products import Products


@dataclass(frozen=True)
class OnFootprint:
    inside: list[int]  # places in the list that was asked about


@dataclass(frozen=True)
class FindOnFootprint(Task[OnFootprint]):
    kind, version = "known", 1

    grid_key: str
    grid: Grid
    ra: Array
    dec: Array

    def run(self, products: Products) -> Outcome[OnFootprint]:
        footprint = load_maps(products, self.grid_key, ["observed"])["observed"]
        places = np.rint(self.grid.pixels(healpix.unit_vectors(self.ra, self.dec))).T
        on_grid = np.flatnonzero(((places >= 0) & (places < footprint.shape)).all(axis=1))
        inside = on_grid[footprint[tuple(places[on_grid].astype(int).T)]]
        return Outcome(OnFootprint(inside.tolist()))


def _job(patch: CaseResult) -> Job[Positions]:
    known = patch.setup.known
    assert known is not None
    if not known.ra.size:
        return known
    task = FindOnFootprint(patch.products["grid"], patch.setup.patch.grid, known.ra, known.dec)
    (found,) = yield from patch.ask("maps", task, share=0)
    return known.rows(np.array(found.inside, int))


def _tables(results: Results) -> Iterator[Piece]:
    for patch in results.patches:
        known = patch[KNOWN_OBJECTS]
        columns = {"name": known.names, "ra": known.ra, "dec": known.dec, "z": known.z}
        yield KNOWN, columns | {"patch": patch.setup.patch.index}


def _count(results: Results) -> int:
    return sum(each[KNOWN_OBJECTS].ra.size for each in next(iter(results.by_case().values())))


def _notes(results: Results) -> Iterator[str]:
    if count := _count(results):
        yield f"{count:,} of the known objects lie{'s' * (count == 1)} inside the footprint."


def _warnings(results: Results) -> Iterator[str]:
    if not _count(results):
        yield (
            "No object of clusters.known lies inside the footprint. Check that its RA and Dec are "
            "in degrees, and in that order."
        )


KNOWN_OBJECTS: Analysis[Positions] = Analysis(
    name="known objects",
    bar="maps",
    section="clusters",
    job=_job,
    enabled=lambda setup: setup.known is not None,
    seconds=lambda setup: 0.0,
    tables=_tables,
    notes=_notes,
    warnings=_warnings,
)
