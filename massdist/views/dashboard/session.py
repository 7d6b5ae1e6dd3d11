"""The run that a dashboard shows, kept up to date, with what has been read of it."""

import threading
import zlib
from contextlib import suppress
from functools import lru_cache

import pandas as pd

from massdist.errors import InputError, RunError
from massdist.store.run import Run, open_run
from massdist.views.figures import plot_patch
from massdist.views.figures.canvas import encoded
from massdist.views.mosaic import Mosaic


class Session:
    def __init__(self, path: str) -> None:
        self.drawing = threading.Lock()  # matplotlib draws one figure at a time
        self.stitching = threading.Lock()
        self.latest_figure = object()  # replaced by each request for one
        self._path, self._mosaics = path, dict[tuple[object, ...], Mosaic]()
        self.run, self.version, self.abandoned = open_run(path), "", False
        self.refresh()

    def refresh(self) -> None:
        """Look at the folder again. `version` changes only if there is something new to show."""
        run = open_run(self._path)
        latest = run.latest()
        # A rerun that died leaves the last finished results standing.
        self.abandoned = run.finished and latest.state == "stopped"
        run = run if self.abandoned else latest
        calibration = run.table("calibration").to_json()
        version = f"{zlib.crc32(repr((run.state, run.record, calibration)).encode()):08x}"
        if version != self.version:
            self.run, self.version = run, version
            ranked_peaks.cache_clear()
            _peaks.cache_clear()

    def warm_up(self) -> None:
        """Load fonts and map readers now, rather than during the first click."""
        with suppress(InputError, RunError):
            encoded(plot_patch(self.run, maps="kappa", width=16, overlay=False))

    def mosaic(self, run: Run, case: str) -> Mosaic:
        """Kept while a run goes on, and begun afresh for the next one."""
        identity = run.record["started"], repr(run.settings), run.record["nside"]
        self._mosaics = {key: kept for key, kept in self._mosaics.items() if key[1:] == identity}
        if (key := (case, *identity)) not in self._mosaics:
            self._mosaics[key] = Mosaic(run, case)
        return self._mosaics[key]


@lru_cache(maxsize=2)
def _peaks(run: Run, case: str, patch: int | None) -> pd.DataFrame:
    return run.table("peaks", case=case, **({} if patch is None else {"patch": patch}))


@lru_cache(maxsize=1)
def ranked_peaks(run: Run, case: str, patch: int | None, column: str, rising: bool) -> pd.DataFrame:
    return _peaks(run, case, patch).sort_values(column, ascending=rising, kind="stable")
