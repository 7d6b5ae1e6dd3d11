"""Statistics as one vector, with its covariance, for a likelihood."""

from dataclasses import dataclass

import pandas as pd

from massdist.errors import InputError
from massdist.inference.arrays import Floats
from massdist.likelihood.covariance import FILLED, precision_of

KEYS = ["case", "filter", "measure", "low"]
NO_USABLE_BIN = (
    f"no bin can be used: each is empty in over {1 - FILLED:.0%} of the mocks, or is the same in "
    "all of them. Run again with wider or lower statistics.edges or a smaller filter, and make "
    "the mocks again; or choose more of the vector"
)


@dataclass(frozen=True, eq=False)
class DataVector:
    """A run's statistics as one vector, as `data_vector` gives it.

    Attributes
    ----------
    values : ndarray
        The data's own statistics.
    labels : DataFrame
        A row for each value, with its `case`, `filter`, `measure` and bin of S/N.
    covariance : ndarray
        The covariance of the values, from the mocks or from a jackknife.
    mocks : ndarray or None
        The vector of each mock, in a row of its own. It is None if the run has no mocks.
    """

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
        """The mean of the mocks' vectors."""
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
    """Why there is no χ², with the way out."""
    return (
        f"{count:,} mocks are too few for a vector of {size:,} numbers, which may need more than "
        f"{size + 2:,}. Make more mocks, or choose fewer filters, measures or bins"
    )


def as_vectors(rows: pd.DataFrame, index: str, labels: pd.DataFrame) -> Floats:
    """A vector of `value` for each mock or patch in the column `index`, laid out as `labels`."""
    wide = rows.pivot(index=index, columns=KEYS, values="value")
    return wide.reindex(columns=pd.MultiIndex.from_frame(labels[KEYS])).fillna(0).to_numpy()
