"""The tasks behind the checks: one on the shapes, and one on what the MAP leaves of them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from massdist.analyses.maps.restoring import FitKeys, load
from massdist.engine.tasks import Outcome
from massdist.inference.arrays import Complexes, Flags, Floats
from massdist.inference.checks.cells import Cells
from massdist.inference.checks.mean_shape import MeanSums, mean_sums
from massdist.inference.checks.residual import ResidualSums, residual_sums
from massdist.inference.checks.trends import Sample, TrendSums, shear_pattern, trend_sums
from massdist.inference.shear import Shear, precision
from massdist.inputs.catalogues.catalogue import checked_role
from massdist.inputs.chunk import is_sentinel
from massdist.sky.grids import Grid, SkyGrid, all_vectors
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.survey.cases import CaseSeed, generator
from massdist.survey.compiled_task import CompiledTask
from massdist.survey.galaxies import Galaxies
from massdist.survey.layers import Layer, values_on
from massdist.survey.patches import extended, padded_shape, stored_shear

PSF_ROLES = ("psf_e1", "psf_e2")


@dataclass(frozen=True)
class ShapeSums:
    """`mean` needs the map's scale. The lists follow `checks.columns` and `checks.maps`."""

    mean: MeanSums | None
    psf: TrendSums | None
    columns: list[TrendSums]
    maps: list[TrendSums]
    kappa: list[TrendSums]


@dataclass(frozen=True, eq=False)
class _Rows:
    """A sample, with the flat index of each member's pixel and any columns that it has."""

    sample: Sample
    pixel: np.ndarray
    columns: dict[str, Floats]


def _known(values: Floats, sample: Sample) -> Floats:
    """With the mean in place of what is missing, so that those galaxies have no say."""
    known = np.isfinite(values) & ~is_sentinel(values)
    mean = np.average(values[known], weights=sample.weight[known]) if known.any() else 0.0
    return np.where(known, values, mean)


def _trend_with(sample: Sample, values: Floats) -> TrendSums:
    return trend_sums(sample, np.multiply.outer([1, 1j], _known(values, sample)))


@dataclass(frozen=True)
class CheckShapes(CompiledTask[ShapeSums]):
    kind, version = "shapechecks", 1

    grid_key: str
    grid: Grid
    galaxies: Galaxies | None
    smoothing: float
    padding: float
    psf: bool
    columns: int
    maps: tuple[Layer, ...]

    def _from_pixels(self, shear: Shear, turns: Complexes, owned: Flags, cells: Cells) -> _Rows:
        at = np.nonzero(shear.mask & owned)
        weight, shapes = precision(shear)[at], (shear.gamma * turns.conj())[at]
        sample = Sample(
            shape=cells.shape,
            cell=cells.of(*at),
            weight=weight,
            variance=1 / weight,
            shapes=shapes,
            turns=turns[at],
        )
        return _Rows(sample, np.ravel_multi_index(at, self.grid.shape), {})

    def _from_galaxies(self, products: Products, owned: Flags, cells: Cells) -> _Rows:
        assert self.galaxies is not None
        names = [*PSF_ROLES * self.psf, *map(checked_role, range(self.columns))]
        chunks = []
        for rows in self.galaxies.placed(products):
            kept = (rows.index >= 0) & owned.ravel()[rows.index]
            arrays = rows.index, rows.weight, rows.values, rows.turns, *map(rows.columns.get, names)
            chunks.append([values[kept] for values in arrays])  # type: ignore[index]
        pixel, weight, shapes, turns, *columns = map(np.concatenate, zip(*chunks, strict=True))
        variance = np.abs(shapes) ** 2 / 2
        weight *= weight.sum() / np.sum(weight**2 * variance)
        cell = cells.of(*np.divmod(pixel, self.grid.shape[1]))
        sample = Sample(
            shape=cells.shape,
            cell=cell,
            weight=weight,
            variance=variance,
            shapes=shapes,
            turns=turns,
        )
        return _Rows(sample, pixel, dict(zip(names, columns, strict=True)))

    def _psf_trend(self, rows: _Rows) -> TrendSums:
        assert self.galaxies is not None and self.galaxies.data.calibration is not None
        axes = np.multiply(self.galaxies.data.calibration.signs, (1, 1j))
        patterns = [axis * rows.columns[role] for axis, role in zip(axes, PSF_ROLES, strict=True)]
        return trend_sums(rows.sample, np.array(patterns))

    def _map_trends(
        self, products: Products, rows: _Rows, cells: Cells
    ) -> Iterator[tuple[TrendSums, TrendSums]]:
        for layer in self.maps:
            values = values_on(products, layer, self.grid)
            as_kappa = shear_pattern(rows.sample, cells.means(values))
            yield (
                _trend_with(rows.sample, values.ravel()[rows.pixel]),
                trend_sums(rows.sample, as_kappa[None]),
            )

    def run(self, products: Products) -> Outcome[ShapeSums]:
        grid, names = self.grid, ["gamma1", "gamma2", "sigma", "observed", "owned"]
        maps = load_maps(products, self.grid_key, names)
        shear = stored_shear(maps, padded_shape(grid.shape, self.padding))
        owned, turns = extended(maps["owned"], shear.shape), np.ones(shear.shape, complex)
        if isinstance(grid, SkyGrid):
            turns = extended(grid.spin_rotation(all_vectors(grid)), shear.shape, 1)
        mean = None
        if grid.pixel_arcmin:
            mean = mean_sums(shear, turns, owned, self.smoothing, grid.pixel_arcmin)
        if not (self.psf or self.columns or self.maps):
            return Outcome(ShapeSums(mean, None, [], [], []))
        cells = Cells.over(shear.shape, self.smoothing)
        if self.galaxies:
            rows = self._from_galaxies(products, maps["owned"], cells)
        else:
            rows = self._from_pixels(shear, turns, owned, cells)
        with_maps = list(self._map_trends(products, rows, cells))
        columns = (rows.columns[checked_role(number)] for number in range(self.columns))
        return Outcome(
            ShapeSums(
                mean=mean,
                psf=self._psf_trend(rows) if self.psf else None,
                columns=[_trend_with(rows.sample, values) for values in columns],
                maps=[of_shapes for of_shapes, _ in with_maps],
                kappa=[of_kappa for _, of_kappa in with_maps],
            )
        )


@dataclass(frozen=True)
class CheckResidual(CompiledTask[ResidualSums]):
    kind, version = "residualchecks", 1

    fit_keys: FitKeys
    grid: Grid
    smoothing: float
    maps: tuple[Layer, ...]
    seed: CaseSeed
    galaxies: float  # in the footprint that the patch owns, if their scatter gave the noise

    def run(self, products: Products) -> Outcome[ResidualSums]:
        restored = load(products, self.fit_keys)
        shear = restored.fit.shear
        weight = np.sum(precision(shear) * (restored.owned & shear.footprint))
        return Outcome(
            residual_sums(
                shear,
                restored.fit.heights,
                smoothing=self.smoothing,
                area=restored.countable,
                templates=[values_on(products, layer, self.grid) for layer in self.maps],
                rng=generator(self.seed, "checks"),
                shape_variance=self.galaxies / weight if self.galaxies else None,
            )
        )
