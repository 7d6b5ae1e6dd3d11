"""Statistics of each filter's S/N map, beside its B mode and its null."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from massdist.analyses.base import Analysed, Analysis, Piece, Results, Setup
from massdist.analyses.maps import MAPS
from massdist.analyses.statistics.measuring import Ground, Measured, Recipe, with_seams
from massdist.engine.tasks import Array, Job, Outcome
from massdist.inference.covariance import jackknife_errors
from massdist.inference.filters.bands import snr_maps, sums_of
from massdist.inference.filters.smoothed_maps import drawn_noise
from massdist.inference.shear import Shear, precision
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.store.schema import filter_map_name
from massdist.survey.cases import Seed, generator
from massdist.survey.galaxies import Galaxies
from massdist.survey.patches import Patch, stored_shear
from massdist.warmup import CompiledTask

PIXEL_BYTES, BAND_BYTES = 300, 40


def gridded_shear(products: Products, grid_key: str, shear_key: str) -> Shear:
    maps = load_maps(products, shear_key, ["gamma1", "gamma2", "sigma"])
    return stored_shear(maps | load_maps(products, grid_key, ["observed"]), maps["sigma"].shape)


def noise_sums(shear: Shear, rng: np.random.Generator) -> np.ndarray:
    return np.array([*(precision(shear) * drawn_noise(shear, rng)), 2 * precision(shear)])


@dataclass(frozen=True)
class Statistics:
    e_mode: list[Measured]  # by band
    b_mode: list[Measured]
    nulls: Array  # by rotation, band and entry
    block_areas: Array


@dataclass(frozen=True)
class MeasureFilters(CompiledTask[Statistics]):
    kind, version = "statistics", 1

    patch: Patch
    grid_key: str
    shear_key: str
    galaxies: Galaxies | None
    recipe: Recipe
    rotations: int
    seed: Seed

    def run(self, products: Products) -> Outcome[Statistics]:
        bands, measures = self.recipe.bands(self.patch), self.recipe.measures
        ground, draws = (
            Ground(products, self.grid_key, self.patch, blocked=True),
            range(-(-self.rotations // 2)),
        )
        if self.galaxies:
            held = self.galaxies.held(products)
            sums, noises = held.sums(), (held.turned(self.seed[0], number) for number in draws)
        else:
            shear, rng = (
                gridded_shear(products, self.grid_key, self.shear_key),
                generator(self.seed, "turned"),
            )
            sums, noises = sums_of(shear), (noise_sums(shear, rng) for _ in draws)
        e_mode, b_mode, maps = [], [], {}
        for band, (e, b) in zip(bands, snr_maps(sums, bands, with_b=True), strict=True):
            e_mode.append(ground.measure(e, band, measures))
            b_mode.append(ground.measure(b, band, measures))
            maps[filter_map_name(band.name)] = np.where(ground.footprint, e, np.nan)
        # The B mode of turned galaxies is that of turning them 45° further, and so one more null.
        pairs = [
            [
                [ground.roughly(snr, measures) for snr in pair]
                for pair in snr_maps(noise, bands, with_b=True)
            ]
            for noise in noises
        ]
        nulls = np.concatenate(np.swapaxes(pairs, 1, 2))[: self.rotations]
        areas = np.bincount(ground.regions[ground.regions >= 0]) * ground.side**2
        return Outcome(Statistics(e_mode, b_mode, nulls, areas), maps)


def _job(patch: Analysed) -> Job[Statistics]:
    setup, key = patch.setup, patch.setup.gridding.key
    task = MeasureFilters(
        setup.patch, key, patch[MAPS].solved.fit_key if setup.case.is_mock else key, setup.galaxies,
        Recipe.of(setup.config, setup.patch), setup.config.statistics.rotations, setup.seed,
    )  # fmt: skip
    patch.maps.append(patch.key(task))
    return (yield from patch.ask("statistics", task))[0]


def _tables(results: Results) -> Iterator[Piece]:
    found, patches = results.of(STATISTICS), [each.setup.patch for each in results.patches]
    recipe = Recipe.of(results.setup.config, patches[0])
    value, b_mode = (
        np.stack(
            [with_seams(patches, band, recipe.measures) for band in zip(*mode, strict=True)], axis=1
        )
        for mode in ([each.e_mode for each in found], [each.b_mode for each in found])
    )
    areas = np.array([each.block_areas.sum() for each in found])
    yield "statistics", recipe.labels | {
        "patch": results.indices[:, None, None], "value": value, "b_mode": b_mode,
        "noise": np.array([each.nulls.mean(axis=0) for each in found]),
        "noise_error": np.array([each.nulls.std(axis=0, ddof=1) for each in found]),
        "counted_deg2": areas[:, None, None],
    }  # fmt: skip
    parts, nulls = value, np.sum([each.nulls for each in found], axis=0)
    if not patches[0].nside:
        parts, areas = (
            np.stack([band.values for band in found[0].e_mode], axis=1),
            found[0].block_areas,
        )
        parts, areas = parts[areas > 0], areas[areas > 0]
        blocks = {
            "block": np.flatnonzero(found[0].block_areas)[:, None, None],
            "counted_deg2": areas[:, None, None],
        }
        yield "block_statistics", recipe.labels | blocks | {"value": parts}
    yield "survey_statistics", recipe.labels | {
        "value": value.sum(axis=0), "b_mode": b_mode.sum(axis=0), "noise": nulls.mean(axis=0),
        "noise_error": nulls.std(axis=0, ddof=1), "jackknife_error": jackknife_errors(parts, areas),
        "counted_deg2": areas.sum(), "partial": results.partial,
    }  # fmt: skip


def _memory(setup: Setup, _masked: bool) -> float:
    recipe = Recipe.of(setup.config, setup.patch)
    return setup.pixels * (PIXEL_BYTES + BAND_BYTES * len(recipe.band_names))


def _seconds(setup: Setup) -> float:
    settings = setup.config.statistics
    return 1e-7 * setup.pixels * settings.rotations * len(settings.filters)


STATISTICS: Analysis[Statistics] = Analysis(
    "statistics", "statistics", "statistics", _job, needs=(MAPS,), for_unions=True, memory=_memory,
    seconds=_seconds,
    # `calibrate` has no use for them.
    tasks=lambda setup: bool(setup.config.statistics.filters and setup.is_real), tables=_tables,
)  # fmt: skip
