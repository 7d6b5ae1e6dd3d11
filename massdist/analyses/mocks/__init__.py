"""Forward mocks: a simulation's shear at each real galaxy, plus its own shape turned at random."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from massdist.analyses.base import Setup
from massdist.analyses.mocks.skies import Sky, shear_planes
from massdist.analyses.statistics import gridded_shear, noise_sums
from massdist.analyses.statistics.measuring import Ground, Measured, Recipe, with_seams
from massdist.engine.tasks import Job, Outcome, Request
from massdist.errors import InputError
from massdist.inference.arrays import Floats, Ints
from massdist.inference.filters.bands import snr_maps
from massdist.simulate.planes import USUAL_REDSHIFT, efficiency
from massdist.store.products import Products
from massdist.survey.galaxies import Galaxies, Held
from massdist.survey.patches import Patch
from massdist.warmup import CompiledTask

DEPTHS = np.arange(0, 4, 0.02)  # redshifts at which the lens planes' efficiency is tabulated
NUMBERED_BINS = (0.4, 1.2)  # redshifts for the first and last of bins that have only numbers


@dataclass(frozen=True)
class MockCase:
    """One of the run's cases on a patch. `shear_key` has its noise, if it has no galaxies."""

    bins: tuple[int, ...]
    grid_key: str
    shear_key: str


@dataclass(frozen=True)
class Batch:
    measured: list[list[list[Measured]]]  # by mock, case and band


def _mixing(held: Held, galaxies: Galaxies, sky: Sky) -> tuple[Ints, Floats]:
    """Each galaxy's row of a table that says how much of each plane it feels."""
    bins, binning = held.samples - 1, galaxies.data.binning
    if len(sky.maps) > 1:  # a galaxy in no bin gets their mean
        return held.sample, np.vstack([np.eye(bins), np.full(bins, 1 / bins)])
    if sky.maps or not binning:
        return held.sample, np.ones((held.samples, 1))
    if binning.edges is None:
        return held.sample, efficiency(np.append(np.linspace(*NUMBERED_BINS, bins), USUAL_REDSHIFT))
    known = np.where(held.z >= 0, held.z, USUAL_REDSHIFT)
    return np.rint(np.minimum(known, DEPTHS[-1]) / DEPTHS[1]).astype(int), efficiency(DEPTHS)


@dataclass(frozen=True)
class MeasureMocks(CompiledTask[Batch]):
    kind, version = "mocks", 1

    patch: Patch
    galaxies: Galaxies | None
    cases: tuple[MockCase, ...]
    recipe: Recipe
    skies: tuple[tuple[int, Sky], ...]  # by the mock's number
    amplitude: float
    seed: tuple[int, int]

    def _observer(self, products: Products) -> Callable[[np.ndarray, int], list[Floats]]:
        """From planes of shear, and a mock's number, to each case's sums."""
        if not self.galaxies:
            shears = [gridded_shear(products, case.grid_key, case.shear_key) for case in self.cases]

            def gridded(planes: np.ndarray, number: int) -> list[Floats]:
                rng = np.random.default_rng([*self.seed, number, self.patch.index, 1])
                found = [noise_sums(shear, rng) for shear in shears]
                for sums in found:
                    sums[:2] += sums[2] / 2 * np.array([planes[0].real, planes[0].imag])
                return found

            return gridded
        held = self.galaxies.held(products)
        mixing = _mixing(held, self.galaxies, self.skies[0][1])

        def lensed(planes: np.ndarray, number: int) -> list[Floats]:
            by_pixel = np.ascontiguousarray(planes.reshape(len(planes), -1).T)
            sums = held.lensed((*self.seed, number), by_pixel, *mixing)
            return [sums[list(case.bins) or slice(None)].sum(axis=0) for case in self.cases]

        return lensed

    def run(self, products: Products) -> Outcome[Batch]:
        grounds = [Ground(products, c.grid_key, self.patch, blocked=False) for c in self.cases]
        bands, observe, measured = self.recipe.bands(self.patch), self._observer(products), []
        layered = bool(self.galaxies and self.galaxies.data.bins)
        for number, sky in self.skies:
            rng = np.random.default_rng([*self.seed, number, self.patch.index])
            planes = np.array(shear_planes(products, sky, self.patch.grid, rng, layered=layered))
            if np.isnan(planes[:, grounds[0].footprint]).mean() > 0.01:
                way = "Give a map for each mock" if sky.use else "Give maps that do"
                raise InputError(f"a HEALPix map does not cover the survey. {way}")
            observed = observe(self.amplitude * np.nan_to_num(planes), number)
            measured.append([
                [
                    ground.measure(snr, band, self.recipe.measures)
                    for band, (snr,) in zip(bands, snr_maps(sums, bands, with_b=False), strict=True)
                ]
                for ground, sums in zip(grounds, observed, strict=True)
            ])  # fmt: skip
        return Outcome(Batch(measured))


Mapped = list[tuple[Setup, str]]  # a patch's finished cases, each with the product of its shear


def mock_batch(
    patches: Sequence[Mapped], skies: tuple[tuple[int, Sky], ...], amplitude: float, name: str
) -> Job[dict[str, Floats]]:
    """The survey's statistics, by case, and then by mock, band and entry."""
    first = patches[0][0][0]
    recipe, seed = (
        Recipe.of(first.config, first.patch),
        (first.config.mock.seed, zlib.crc32(name.encode())),
    )
    requests = []
    for own in patches:
        setup, galaxies = own[0][0], own[0][0].galaxies
        everyone = galaxies and replace(galaxies, data=replace(galaxies.data, chosen=()))
        cases = tuple(MockCase(each.case.bins, each.gridding.key, key) for each, key in own)
        task = MeasureMocks(setup.patch, everyone, cases, recipe, skies, amplitude, seed)
        requests.append(Request(task, task.key(str(setup.patch.index)), "mocks", 1 / len(patches)))
    batches = [MeasureMocks.result(facts) for facts in (yield list(requests))]
    by_case: dict[str, list[tuple[Patch, list[list[Measured]]]]] = {}
    for own, batch in zip(patches, batches, strict=True):
        for place, (setup, _) in enumerate(own):
            by_mock = [mock[place] for mock in batch.measured]
            by_case.setdefault(setup.case.name, []).append((setup.patch, by_mock))
    totals = {}
    for case, parts in by_case.items():
        where, found = zip(*parts, strict=True)
        totals[case] = np.array([
            [with_seams(where, band, recipe.measures).sum(0) for band in zip(*mock, strict=True)]
            for mock in zip(*found, strict=True)
        ])  # fmt: skip
    return totals


def mock_labels(setup: Setup) -> dict[str, np.ndarray]:
    return Recipe.of(setup.config, setup.patch).labels


__all__ = ["Mapped", "Sky", "mock_batch", "mock_labels"]
