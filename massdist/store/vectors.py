"""A run's stored statistics, read as one vector."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from massdist.errors import InputError, one_of
from massdist.likelihood.covariance import jackknife_covariance, mock_covariance, usable
from massdist.likelihood.vector import KEYS, NO_USABLE_BIN, DataVector, as_vectors, too_few
from massdist.store.run import Run, case_records, mock_sets, stale_sets
from massdist.store.sets import stale_message

Names = str | Sequence[str] | None


def survey_entries(run: Run) -> pd.DataFrame:
    """`survey_statistics`, with z2 before z10 even where an earlier release wrote it."""
    ranked = sorted(case_records(run).values(), key=lambda case: case.rank)
    places = {case.name: place for place, case in enumerate(ranked)}
    return run.table("survey_statistics").sort_values(
        "case", key=lambda names: names.map(places), kind="stable", ignore_index=True
    )


def jackknife_parts(run: Run) -> tuple[pd.DataFrame, str]:
    """The statistics by patch, or by a single field's block; and the name of that column."""
    if run.record["nside"]:
        return run.table("statistics"), "patch"
    return run.table("block_statistics"), "block"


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


def chosen_entries(
    run: Run, cases: Names, filters: Names, measures: Names, snr: tuple[float, float]
) -> pd.DataFrame:
    """Those of `survey_entries` that `data_vector`'s arguments choose."""
    if (rows := survey_entries(run)).empty:
        raise InputError("this run has no statistics. Run it again with statistics.filters set")
    for column, names in {"case": cases, "filter": filters, "measure": measures}.items():
        rows = _chosen(rows, column, names)
    if (rows := rows[(snr[0] <= rows.low) & (rows.low < snr[1])]).empty:
        raise InputError(f"no bin starts within the S/N range {snr}")
    return rows


def data_vector(
    run: Run,
    *,
    cases: Names = None,
    filters: Names = None,
    measures: Names = None,
    snr: tuple[float, float] = (-np.inf, np.inf),
    mocks: str | None = None,
) -> DataVector:
    """The survey's statistics as one vector, with its covariance.

    Parameters
    ----------
    run : Run
        A finished run that has `statistics.filters`.
    cases, filters, measures : str or list of str, optional
        Those to take. By default, all of them.
    snr : (float, float), optional
        Only the bins that start within this range of S/N are taken.
    mocks : str, optional
        The set of mocks that gives the covariance; by default, the run's only one. Bins that its
        mocks often leave empty are left out. With `""`, or in a run that has no set, the
        covariance is the jackknife's.

    Returns
    -------
    DataVector
        The values, what each one is, and their covariance.

    Raises
    ------
    InputError
        If the set is stale. The jackknife never takes its place unasked.
    """
    rows, sets = chosen_entries(run, cases, filters, measures, snr), list(mock_sets(run))
    if mocks is None and len(sets) > 1:
        raise InputError(f'this run has the sets {", ".join(sets)}. Name one with mocks="..."')
    labels, values = rows[[*KEYS, "high"]].reset_index(drop=True), rows.value.to_numpy()
    if mocks or (mocks is None and sets):
        return _with_mocks(run, one_of("set", mocks or sets[0], sets), labels, values)
    return _with_jackknife(run, labels, values)


def _with_mocks(run: Run, name: str, labels: pd.DataFrame, values: np.ndarray) -> DataVector:
    if reason := stale_sets(run).get(name):
        raise InputError(f'{stale_message(name, reason)}. For the jackknife, give mocks=""')
    drawn = as_vectors(run.table("mock_statistics", set=name), "mock", labels)
    if len(drawn) < 2:
        raise InputError(too_few(len(drawn), len(labels)))
    if not (kept := usable(drawn)).any():
        raise InputError(NO_USABLE_BIN)
    return DataVector(
        values=values[kept],
        labels=labels[kept].reset_index(drop=True),
        covariance=mock_covariance(drawn[:, kept]),
        mocks=drawn[:, kept],
    )


def _with_jackknife(run: Run, labels: pd.DataFrame, values: np.ndarray) -> DataVector:
    parts, index = jackknife_parts(run)
    areas = parts.groupby(index).counted_deg2.max().to_numpy()
    covariance = jackknife_covariance(as_vectors(parts, index, labels), areas)
    if covariance is None:
        covariance = np.full((len(values), len(values)), np.nan)
    return DataVector(values, labels, covariance, mocks=None)
