"""A run's statistics as one vector, with its covariance, for a likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from massdist.errors import InputError
from massdist.inference.arrays import Floats
from massdist.inference.covariance import (
    FILLED,
    fit_to_mocks,
    jackknife_covariance,
    mock_covariance,
    precision_of,
    usable,
)
from massdist.store import tables
from massdist.store.run import Run
from massdist.views.choices import one_of

KEYS = ["case", "filter", "measure", "low"]
NO_USABLE_BIN = (
    f"no bin can be used: each is empty in over {1 - FILLED:.0%} of the mocks, or is the same in "
    "all of them. Run again with wider or lower statistics.edges or a smaller filter, and make "
    "the mocks again; or choose more of the vector"
)
Names = str | Sequence[str] | None


@dataclass(frozen=True, eq=False)
class DataVector:
    """`labels` has a row for each of the `values`. `mocks` has a row for each mock, if any."""

    values: Floats
    labels: pd.DataFrame
    covariance: Floats
    mocks: Floats | None

    def _from_mocks(self) -> Floats:
        if self.mocks is None:
            raise InputError("this vector has no mocks. Make some with massdist.mocks")
        return self.mocks

    @property
    def mean(self) -> Floats:
        """Of the mocks."""
        return self._from_mocks().mean(axis=0)

    @property
    def precision(self) -> Floats:
        """The inverse of the mocks' covariance, with the Hartlap factor.

        An entry that follows from earlier ones, as `v0` does from `pdf`, has a row of zeros, and
        the factor counts only the others. The χ² that it gives is that of the table `mock_tests`.
        """
        count, size = self._from_mocks().shape
        if (precision := precision_of(self.covariance, count)) is None:
            raise InputError(too_few(count, size))
        return precision


def too_few(count: int, size: int) -> str:
    return (
        f"{count:,} mocks are too few for a vector of {size:,} numbers, which may need more than "
        f"{size + 2:,}. Make more mocks, or choose fewer filters, measures or bins"
    )


def mock_sets(run: Run) -> list[str]:
    return run.table("mock_tests")["set"].unique().tolist()


def survey_entries(run: Run) -> pd.DataFrame:
    """`survey_statistics`, with z2 before z10 even where an earlier release wrote it."""
    rows = run.table("survey_statistics")
    return rows.sort_values(
        "case", key=lambda c: c.map(tables.case_rank), kind="stable", ignore_index=True
    )


def jackknife_parts(run: Run) -> tuple[pd.DataFrame, str]:
    """The statistics by patch, or by a single field's block; and the name of that column."""
    if run.record["nside"]:
        return run.table("statistics"), "patch"
    return run.table("block_statistics"), "block"


def _by(rows: pd.DataFrame, index: str, labels: pd.DataFrame) -> Floats:
    wide = rows.pivot(index=index, columns=KEYS, values="value")
    return wide.reindex(columns=pd.MultiIndex.from_frame(labels[KEYS])).fillna(0).to_numpy()


def _chosen(rows: pd.DataFrame, column: str, names: Names) -> pd.DataFrame:
    """A name stands for all its parts: a starlet for its bands, and `minkowski` for all three."""
    if names is None:
        return rows
    whole = rows[column].str.replace(r"^(starlet:\d+):\d+$", r"\1", regex=True)
    whole = whole.replace(["v0", "v1", "v2"], "minkowski")
    names = [
        one_of(column, n, sorted({*rows[column], *whole}))
        for n in ([names] if isinstance(names, str) else names)
    ]
    return rows[rows[column].isin(names) | whole.isin(names)]


def data_vector(
    run: Run,
    *,
    cases: Names = None,
    filters: Names = None,
    measures: Names = None,
    snr: tuple[float, float] = (-np.inf, np.inf),
    mocks: str | None = None,
) -> DataVector:
    """The survey's statistics, or those chosen, in the bins that start within `snr`.

    The covariance is that of the set of `mocks`, by default the run's only one, and bins that
    those often leave empty are left out. With no mocks, or with `mocks=""`, it is the jackknife's.
    """
    rows, sets = survey_entries(run), mock_sets(run)
    if rows.empty:
        raise InputError("this run has no statistics. Run it again with statistics.filters set")
    for column, names in {"case": cases, "filter": filters, "measure": measures}.items():
        rows = _chosen(rows, column, names)
    if (rows := rows[(snr[0] <= rows.low) & (rows.low < snr[1])]).empty:
        raise InputError(f"no bin starts within the S/N range {snr}")
    if mocks is None and len(sets) > 1:
        raise InputError(f'this run has the sets {", ".join(sets)}. Name one with mocks="..."')
    labels, values = rows[[*KEYS, "high"]].reset_index(drop=True), rows.value.to_numpy()
    if mocks or (mocks is None and sets):
        drawn = _by(
            run.table("mock_statistics", set=one_of("set", mocks or sets[0], sets)), "mock", labels
        )
        if len(drawn) < 2:
            raise InputError(too_few(len(drawn), len(labels)))
        if not (kept := usable(drawn)).any():
            raise InputError(NO_USABLE_BIN)
        covariance = mock_covariance(drawn[:, kept])
        return DataVector(
            values[kept], labels[kept].reset_index(drop=True), covariance, drawn[:, kept]
        )
    parts, index = jackknife_parts(run)
    jackknifed = jackknife_covariance(
        _by(parts, index, labels), parts.groupby(index).counted_deg2.max().to_numpy()
    )
    return DataVector(
        values,
        labels,
        np.full((len(values),) * 2, np.nan) if jackknifed is None else jackknifed,
        None,
    )


def mock_tables(run: Run, name: str, rows: pd.DataFrame) -> dict[str, pa.Table]:
    """A set's rows of `mock_summary` and `mock_tests`, from those of `mock_statistics`."""
    data = survey_entries(run)
    drawn, values, tests = _by(rows, "mock", data), data.value.to_numpy(), []
    same = {"set": name, "mocks": len(drawn)}
    spread = drawn.std(axis=0, ddof=1) if len(drawn) > 1 else np.nan
    summary = (
        {key: data[key].to_numpy() for key in (*KEYS, "high")}
        | same
        | {"mean": drawn.mean(axis=0), "std": spread}
    )
    everything = dict.fromkeys(KEYS[:3], "all")
    for by in (KEYS[:3], ["filter", "measure"]) if data.case.nunique() > 1 else (KEYS[:3],):
        for key, entries in data.groupby(by).indices.items():
            fit = fit_to_mocks(values[entries], drawn[:, entries])
            tests.append(everything | dict(zip(by, key, strict=True)) | same | vars(fit))
    if len(tests) > 1:
        tests.append(everything | same | vars(fit_to_mocks(values, drawn)))
    return {
        "mock_summary": tables.broadcast("mock_summary", summary),
        "mock_tests": tables.from_rows("mock_tests", tests),
    }
