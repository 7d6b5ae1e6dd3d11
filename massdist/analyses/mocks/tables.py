"""A set's rows of the mocks' tables: its statistics, their summary, and its χ² against the data."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from massdist.analyses.base import BuiltTables, Row
from massdist.analyses.mocks.schema import MOCK_STATISTICS, MOCK_SUMMARY, MOCK_TESTS
from massdist.analyses.statistics.measuring import VectorPlan
from massdist.inference.arrays import Floats
from massdist.likelihood.covariance import fit_to_mocks
from massdist.likelihood.vector import KEYS, as_vectors
from massdist.store import tables
from massdist.store.cases import Case

_GROUPED = ["case", "filter", "measure"]


def set_tables(
    name: str, plan: VectorPlan, batches: Sequence[dict[Case, Floats]], data: pd.DataFrame
) -> BuiltTables:
    """From the results of `measure_mocks`, in order. `data` are the survey's own statistics."""
    pieces = []
    for case in batches[0]:
        values = np.concatenate([batch[case] for batch in batches])
        keys = {"set": name, "case": case.name, "mock": np.arange(len(values))[:, None, None]}
        pieces.append(tables.broadcast(MOCK_STATISTICS, plan.labels | keys | {"value": values}))
    statistics = pa.concat_tables(pieces)
    drawn = as_vectors(statistics.to_pandas(), "mock", data)
    return {
        MOCK_STATISTICS: statistics,
        MOCK_SUMMARY: _summary(name, drawn, data),
        MOCK_TESTS: tests_against(name, drawn, data),
    }


def _summary(name: str, drawn: Floats, data: pd.DataFrame) -> pa.Table:
    labels = {key: data[key].to_numpy() for key in (*KEYS, "high")}
    spread = drawn.std(axis=0, ddof=1) if len(drawn) > 1 else np.nan
    moments = {"set": name, "mocks": len(drawn), "mean": drawn.mean(axis=0), "std": spread}
    return tables.broadcast(MOCK_SUMMARY, labels | moments)


def _groups(data: pd.DataFrame) -> Iterator[tuple[Row, np.ndarray]]:
    """Each part of the vector that is tested: its keys, and its entries."""
    everything = dict.fromkeys(_GROUPED, "all")
    groupings = [_GROUPED, ["filter", "measure"]] if data.case.nunique() > 1 else [_GROUPED]
    parts = [
        (everything | dict(zip(names, key, strict=True)), entries)
        for names in groupings
        for key, entries in data.groupby(names).indices.items()
    ]
    yield from parts
    if len(parts) > 1:
        yield everything, np.arange(len(data))


def tests_against(name: str, drawn: Floats, data: pd.DataFrame) -> pa.Table:
    """The rows of `mock_tests`. `drawn` has a vector for each mock, laid out as `data`."""
    values, same = data.value.to_numpy(), {"set": name, "mocks": len(drawn)}
    rows = [
        keys | same | vars(fit_to_mocks(values[entries], drawn[:, entries]))
        for keys, entries in _groups(data)
    ]
    return tables.from_rows(MOCK_TESTS, rows)


def without_verdicts(tests: pa.Table) -> pa.Table:
    """A stale set's rows of `mock_tests`, whose χ² were of data that the run no longer has."""
    kept = tests.drop_columns(["chi2", "p_value"])
    return tables.from_columns(MOCK_TESTS, kept.to_pydict())
