"""The tables that hold every set of mocks."""

from massdist.analyses.statistics.schema import ENTRY, FILTER, HIGH, MEASURE, VALUE
from massdist.store.schema import (
    CASE,
    Table,
    integer,
    real,
)
from massdist.store.sets import MOCK_COUNT, SET

MOCK_STATISTICS = Table(
    "mock_statistics",
    "The survey's statistics in each mock",
    keys=[SET, integer("mock", "The mock's number in its set"), *ENTRY],
    values=[HIGH, VALUE],
    later=True,
)
MOCK_SUMMARY = Table(
    "mock_summary",
    "The mocks' mean and scatter",
    keys=[SET, *ENTRY],
    values=[
        HIGH,
        real("mean", "Mean of the mocks' `value`"),
        real("std", "Standard deviation of the mocks' `value`"),
        MOCK_COUNT,
    ],
    later=True,
)
MOCK_TESTS = Table(
    "mock_tests",
    "How well each set fits the data. `all` joins every case, filter or measure",
    keys=[SET, CASE, FILTER, MEASURE],
    values=[
        MOCK_COUNT,
        integer("size", "Independent entries of the vector that the mocks fill"),
        real(
            "chi2",
            "The χ² of the data against the mocks, with the Hartlap factor. It is null if the "
            "mocks are too few, or stale",
        ),
        real("p_value", "Chance that one more mock would fit as badly as the data"),
    ],
    later=True,
)
