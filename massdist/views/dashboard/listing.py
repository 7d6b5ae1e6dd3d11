"""Which peaks the table lists, and in what order. The download takes the same list."""

from dataclasses import dataclass
from urllib.parse import urlencode

import numpy as np
import pandas as pd

from massdist.views.dashboard.viewport import Viewport


@dataclass(frozen=True)
class Listing:
    least_snr: float | None = None
    named: str = ""
    column: str = "snr"
    rising: bool = False

    def passing(self, peaks: pd.DataFrame) -> np.ndarray:
        passing = np.ones(len(peaks), bool)
        if self.least_snr is not None:
            passing &= peaks.snr.to_numpy() >= self.least_snr
        if text := self.named.strip():
            passing &= peaks.name.str.contains(text, case=False, regex=False).to_numpy(bool)
        return passing

    def ranked(self, peaks: pd.DataFrame, passing: np.ndarray) -> np.ndarray:
        """The index of each peak that passes, in order."""
        values = peaks[self.column][passing]
        return values.sort_values(ascending=self.rising, kind="stable").index.to_numpy()

    def link(self, case: str, view: Viewport | None) -> str:
        """To the download of this list, or of its part that is in `view`."""
        query = {"case": case, "sort": self.column, "order": "rising" if self.rising else "falling"}
        query |= {
            "snr": "" if self.least_snr is None else repr(self.least_snr),
            "named": self.named,
        }
        if view:
            query["view"] = ",".join(map(repr, (view.ra, view.dec, view.width, *view.shape)))
        return f"table.csv?{urlencode({name: text for name, text in query.items() if text})}"
