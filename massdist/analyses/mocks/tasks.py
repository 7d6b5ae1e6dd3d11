"""The task that measures some mocks on one patch, and the job that sums them over the survey."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from massdist.analyses.setup import Setup
from massdist.analyses.statistics.measuring import (
    CountingRegion,
    Measured,
    VectorPlan,
    by_patch_and_band,
)
from massdist.engine.tasks import Job, Outcome, Request
from massdist.forward.galaxies import plane_shares, through_galaxies
from massdist.forward.lensing import Lensing
from massdist.forward.mock_cases import mock_case_shear
from massdist.forward.pixels import through_pixels
from massdist.forward.skies import Sightline, Sky, lensing_of
from massdist.inference.arrays import Floats
from massdist.inference.filters.bands import Band, snr_maps, sums_of
from massdist.inference.shear import Shear
from massdist.store.cases import Case
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.survey.compiled_task import CompiledTask
from massdist.survey.galaxies import Galaxies
from massdist.survey.patches import Patch, stored_shear

# It keeps the mocks' draws apart from those of the run's nulls, which have the same seed.
MOCK_STREAM = zlib.crc32(b"fiducial")

NumberedSkies = tuple[tuple[int, Sky], ...]  # each with its mock's number
_Observe = Callable[[list[Lensing], int], list[Floats]]  # to each case's sums, for that mock


@dataclass(frozen=True, kw_only=True)
class MockedPatch:
    """All that a mock takes from one patch of the run."""

    patch: Patch
    galaxies: Galaxies | None  # all of them, if the patch was gridded from a catalogue
    grids: tuple[tuple[Case, str], ...]  # each case, with the key of its gridded data
    plan: VectorPlan
    reduced_shear: bool

    @classmethod
    def of(cls, setups: Sequence[Setup]) -> "MockedPatch":
        """From those of a patch's cases that hold data."""
        first, galaxies = setups[0], setups[0].galaxies
        return cls(
            patch=first.patch,
            galaxies=galaxies and replace(galaxies, data=replace(galaxies.data, chosen=())),
            grids=tuple((setup.case, setup.gridding.key) for setup in setups),
            plan=VectorPlan.of(first.config, first.patch),
            reduced_shear=first.config.input.reduced_shear,
        )

    @property
    def bands(self) -> list[Band]:
        """The filters, on the patch's pixels."""
        return self.plan.bands(self.patch)


@dataclass(frozen=True)
class MeasuredMocks:
    measured: list[list[list[Measured]]]  # by mock, case and band


@dataclass(frozen=True)
class MeasureMocks(CompiledTask[MeasuredMocks]):
    """No draw depends on the set's name or its sky, so sets with one seed share their noise."""

    kind, version = "mocks", 3

    target: MockedPatch
    skies: NumberedSkies
    seed: int

    def _rng(self, mock: int, *stream: int) -> np.random.Generator:
        index = self.target.patch.index
        return np.random.default_rng([self.seed, MOCK_STREAM, mock, index, *stream])

    def _with_galaxies(self, products: Products, galaxies: Galaxies) -> _Observe:
        arrays, reduced = galaxies.in_memory(products), self.target.reduced_shear
        shares = plane_shares(arrays, galaxies.data.binning, self.skies[0][1])

        def observe(planes: list[Lensing], mock: int) -> list[Floats]:
            seed = self.seed, MOCK_STREAM, mock
            by_bin = through_galaxies(planes, arrays, shares, seed, reduced=reduced)
            chosen = (case.bins or range(len(by_bin)) for case, _ in self.target.grids)
            return [reduce(np.add, (by_bin[number] for number in own)) for own in chosen]

        return observe

    def _real_shear(self, products: Products, case: Case, key: str) -> Shear:
        """For its mask and its noise."""
        maps, grid = load_maps(products, key), self.target.patch.grid
        if case.is_mock:
            return mock_case_shear(maps, grid, case, seed=(0, 0, 0))
        return stored_shear(maps, grid.shape)

    def _with_pixels(self, products: Products) -> _Observe:
        real = [self._real_shear(products, case, key) for case, key in self.target.grids]
        gain, reduced = 1 + sum(self.skies[0][1].biases), self.target.reduced_shear

        def observe(planes: list[Lensing], mock: int) -> list[Floats]:
            rng = self._rng(mock, 1)
            return [
                sums_of(through_pixels(planes[0], like, rng, reduced=reduced, gain=gain))
                for like in real
            ]

        return observe

    def _measured(self, region: CountingRegion, sums: Floats, bands: list[Band]) -> list[Measured]:
        maps = zip(bands, snr_maps(sums, bands, with_b=False), strict=True)
        return [region.measure(snr, band, self.target.plan.measures) for band, (snr,) in maps]

    def run(self, products: Products) -> Outcome[MeasuredMocks]:
        target, galaxies, bands = self.target, self.target.galaxies, self.target.bands
        regions = [
            CountingRegion(products, key, target.patch, blocked=False) for _, key in target.grids
        ]
        sightline = Sightline(
            grid=target.patch.grid,
            footprint=regions[0].footprint,
            with_kappa=target.reduced_shear,
            layered=bool(galaxies and galaxies.data.bins),
            as_mock_case=target.grids[0][0].is_mock,
        )
        observe = (
            self._with_galaxies(products, galaxies) if galaxies else self._with_pixels(products)
        )
        measured = []
        for mock, sky in self.skies:
            planes = lensing_of(products, sky, sightline, self._rng(mock))
            by_case = zip(regions, observe(planes, mock), strict=True)
            measured.append([self._measured(region, sums, bands) for region, sums in by_case])
        return Outcome(MeasuredMocks(measured))


def mock_requests(
    targets: Sequence[MockedPatch], skies: NumberedSkies, seed: int
) -> list[Request[MeasuredMocks]]:
    """One for each patch."""
    tasks = [MeasureMocks(target, skies, seed) for target in targets]
    return [
        Request(task, task.key(str(task.target.patch.index)), "mocks", 1 / len(tasks))
        for task in tasks
    ]


def measure_mocks(
    targets: Sequence[MockedPatch], skies: NumberedSkies, seed: int
) -> Job[dict[Case, Floats]]:
    """The survey's statistics in some mocks: by case, and then by mock, band and entry."""
    answers = yield list(mock_requests(targets, skies, seed))
    by_case: dict[Case, dict[Patch, list[list[Measured]]]] = {}
    for target, facts in zip(targets, answers, strict=True):
        measured = MeasureMocks.result(facts).measured
        for place, (case, _) in enumerate(target.grids):
            by_case.setdefault(case, {})[target.patch] = [mock[place] for mock in measured]
    return {case: _over_survey(own, targets[0].plan) for case, own in by_case.items()}


def _over_survey(by_patch: dict[Patch, list[list[Measured]]], plan: VectorPlan) -> Floats:
    patches, mocks = list(by_patch), zip(*by_patch.values(), strict=True)
    return np.array([by_patch_and_band(patches, mock, plan.measures).sum(axis=0) for mock in mocks])
