"""The task that weighs a few halos. Each reads its own galaxies, so no seam can cut it."""

from dataclasses import dataclass

import numpy as np

from massdist.engine.tasks import Outcome
from massdist.inference.halos.lenses import HaloCandidate, aperture_of
from massdist.inference.halos.sources import SourceGalaxies, SourceSamples
from massdist.inference.halos.weigh import WeighedHalo, weigh_halo
from massdist.physics.cosmology import Cosmology, is_redshift
from massdist.physics.nfw import MassDefinition
from massdist.physics.redshifts import RedshiftDistribution
from massdist.sky.grids import SkyGrid
from massdist.store.products import Products
from massdist.survey.compiled_task import CompiledTask
from massdist.survey.galaxies import placed_rows
from massdist.survey.layers import Layer

GRID_PIXELS = 16  # of the grid that a halo's galaxies are cut out and projected with
NEAREST_DATA = 1 / 3  # of the aperture: a halo with no galaxy so near is off the data


@dataclass(frozen=True)
class HaloGroup:
    """A halo's position, and the candidates that are fitted there, of which it is the first."""

    ra: float
    dec: float
    candidates: tuple[HaloCandidate, ...]


@dataclass(frozen=True)
class Weighing:
    """`halo` is None if it is not `on_data`, or if too few galaxies lie behind it."""

    on_data: bool
    halo: WeighedHalo | None = None


@dataclass(frozen=True)
class Weighings:
    each: list[Weighing]


@dataclass(frozen=True, kw_only=True)
class WeighHalos(CompiledTask[Weighings]):
    kind, version = "halos", 1

    groups: tuple[HaloGroup, ...]
    data: Layer
    mask: Layer | None
    distributions: tuple[RedshiftDistribution, ...]  # none, if each galaxy has its own redshift
    by_bin: bool
    cosmology: Cosmology
    definition: MassDefinition

    def prepare(self) -> None:
        """The cosmology's tables take a second, once in each worker."""
        super().prepare()
        self.cosmology.comoving_distance(1.0)

    def _columns(
        self, products: Products, group: HaloGroup, radius: float
    ) -> dict[str, np.ndarray]:
        """Of the galaxies within `radius`."""
        pixel, middle = 2 * radius / GRID_PIXELS, (GRID_PIXELS - 1) / 2
        grid, chunks = SkyGrid(group.ra, group.dec, 0.0, pixel, (GRID_PIXELS, GRID_PIXELS)), []
        for rows in placed_rows(products, self.data, grid, self.mask):
            y, x = (rows.places - middle) * pixel
            columns = {"x": x, "y": y, "shapes": rows.values * rows.turns, "weight": rows.weight}
            columns |= {name: rows.columns[name] for name in ("z", "bin") if name in rows.columns}
            inside = np.flatnonzero(x**2 + y**2 < radius**2)
            chunks.append({name: values.take(inside) for name, values in columns.items()})
        names = chunks[0] if chunks else ()
        return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in names}

    def _sources(self, columns: dict[str, np.ndarray]) -> SourceGalaxies:
        """Those whose redshifts are known, one way or another."""
        if self.distributions:
            samples = SourceSamples.of_distributions(self.distributions, self.cosmology)
            sample = (columns["bin"] if self.by_bin else 0 * columns["x"]).astype(int)
            sample = sample[kept := sample < len(self.distributions)]
        else:
            kept = is_redshift(columns["z"])
            samples, sample = SourceSamples.of_redshifts(columns["z"][kept], self.cosmology)
        arrays = {name: columns[name][kept] for name in ("x", "y", "shapes", "weight")}
        return SourceGalaxies(**arrays, sample=sample, samples=samples)

    def _weighed(self, products: Products, group: HaloGroup) -> Weighing:
        radius = aperture_of(group.candidates[0].z, self.cosmology)[1]
        columns = self._columns(products, group, radius)
        if not columns or not (np.hypot(columns["x"], columns["y"]) < NEAREST_DATA * radius).any():
            return Weighing(on_data=False)
        return Weighing(True, weigh_halo(self._sources(columns), group.candidates, self.definition))

    def run(self, products: Products) -> Outcome[Weighings]:
        return Outcome(Weighings([self._weighed(products, group) for group in self.groups]))
