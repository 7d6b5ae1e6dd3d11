"""The small frozen values that the driver hands to tasks. Maps themselves never travel."""

import zlib
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from massdist.inputs.surveys import Calibration
from massdist.sky import healpix
from massdist.sky.grids import FlatGrid, Grid
from massdist.store.products import Facts, product_key

# Part of every product's key. Raise one when its results change, and they are made afresh.
ALGORITHM_VERSIONS = {
    "read": 1, "flat": 1, "grid": 1, "fit": 1, "detect": 1, "bounds": 1, "features": 1,
    "pointings": 1, "chain": 1, "moments": 1,
}  # fmt: skip


@dataclass(frozen=True)
class Case:
    """One noise level. Observed data have neither `snr_db` nor `density`."""

    name: str
    snr_db: float | None = None
    density: float | None = None
    shape_noise: float | None = None

    @property
    def is_mock(self) -> bool:
        return self.snr_db is not None or self.density is not None


@dataclass(frozen=True)
class Layer:
    """The stored products that hold the data, or the mask, over some area."""

    form: Literal["galaxies", "healpix", "flat"]
    kind: str
    keys: tuple[str, ...]
    nside: int | None = None
    grid: FlatGrid | None = None
    calibration: Calibration | None = None
    has_noise: bool = False  # a HEALPix shear map comes with its sigma

    @property
    def rim(self) -> float:
        """How far beyond a grid's edge, in degrees, its rows are needed."""
        return 2 * healpix.largest_radius(self.nside) if self.nside else 0.0


@dataclass(frozen=True)
class Patch:
    """A grid that owns HEALPix pixel `index` of `nside`; or all of itself, with no `nside`."""

    index: int
    grid: Grid
    nside: int | None


@dataclass(frozen=True)
class Outcome:
    """What a task made. It stays valid for as long as the products that it `needs` do."""

    facts: Facts
    maps: dict[str, np.ndarray] = field(default_factory=dict)
    needs: Sequence[str] = ()


@dataclass(frozen=True)
class Task:
    """`function(products, *arguments)` makes the product `key`.

    `share` is the part of its job's `stage` that it stands for, in the progress display.
    """

    key: str
    function: Callable[..., Outcome]
    arguments: tuple[Any, ...]
    stage: str
    share: float

    @property
    def kind(self) -> str:
        return self.key.partition("/")[0]


def task(
    kind: str,
    label: str,
    function: Callable[..., Outcome],
    *arguments: Any,
    stage: str,
    share: float = 1.0,
) -> Task:
    """A task whose key is a hash of all its arguments, so that none can be forgotten."""
    key = product_key(kind, label, ALGORITHM_VERSIONS[kind], function.__name__, arguments)
    return Task(key, function, arguments, stage, share)


# A job yields the tasks that it needs next, is sent their facts, and returns its result.
Job = Generator[list[Task], list[Facts], Any]
Start = Callable[[], Job]  # called again to retry the job
Seed = tuple[int, int, int]


def seed_for(seed: int, patch: int, case: Case) -> Seed:
    """From what is computed, never from the order in which it is."""
    return seed, patch, zlib.crc32(case.name.encode())


def generator(seed: Seed, purpose: str, number: int = 0) -> np.random.Generator:
    return np.random.default_rng([*seed, zlib.crc32(purpose.encode()), number])
