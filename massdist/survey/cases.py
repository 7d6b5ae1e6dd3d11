"""Which cases the settings ask for, and their random draws."""

import itertools
import zlib

import numpy as np

from massdist.errors import InputError
from massdist.settings.sections import Config
from massdist.store.cases import Case, case_of_bins

CaseSeed = tuple[int, int, int]
DEFAULT_DECIBELS = 20.0
MOST_COMBINED = 6


def mock_cases(config: Config) -> tuple[Case, ...]:
    mock = config.mock
    decibels = mock.snr_db or (() if mock.galaxies_per_arcmin2 else (DEFAULT_DECIBELS,))
    cases = [Case(f"{level:g}dB", snr_db=level) for level in decibels] + [
        Case(f"{density:g}gal", density=density, shape_noise=mock.shape_noise)
        for density in mock.galaxies_per_arcmin2
    ]
    if len({case.name for case in cases}) < len(cases):
        raise InputError("two mock cases agree to six figures. Remove one of them")
    return tuple(cases)


def bin_cases(config: Config, count: int) -> tuple[Case, ...]:
    largest = {"none": 1, "pairs": 2, "all": count}[config.redshift.combine]
    if largest > MOST_COMBINED:
        raise InputError(f"{count} bins have {2**count - 1} unions. Set redshift.combine=pairs")
    return tuple(
        case_of_bins(*bins)
        for size in range(1, largest + 1)
        for bins in itertools.combinations(range(count), size)
    )


def prior_kind(config: Config, case: Case) -> str:
    if config.prior.kind or case.snr_db is not None:
        return config.prior.kind or "paper"
    return "multiscale" if config.posterior.samples else "invariant"


def seed_for(seed: int, patch: int, case: Case) -> CaseSeed:
    """From what is computed, never from the order in which it is."""
    return seed, patch, zlib.crc32(case.name.encode())


def generator(seed: CaseSeed, purpose: str, number: int = 0) -> np.random.Generator:
    return np.random.default_rng([*seed, zlib.crc32(purpose.encode()), number])
