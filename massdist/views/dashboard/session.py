"""The run that a dashboard shows, kept up to date, with what has been read of it."""

import threading
import zlib
from contextlib import suppress
from functools import lru_cache

import pandas as pd

from massdist.errors import InputError, RunError
from massdist.inputs.catalogues.positions import Positions
from massdist.sky import healpix
from massdist.store.run import Run, open_run
from massdist.views import choices, sections
from massdist.views.atlas import Atlas
from massdist.views.dashboard.holdings import Holdings
from massdist.views.markup import Html, join

HELD_CASES = 3


class WatchedRun:
    def __init__(self, path: str, overlay: Positions | None = None) -> None:
        self.drawing = threading.Lock()  # matplotlib draws one figure at a time
        self._path, self._atlases = path, dict[tuple[object, ...], Atlas]()
        self.run, self.version, self.abandoned = open_run(path), "", False
        self.overlay, self._holdings = overlay, dict[tuple[object, ...], Holdings]()
        self.refresh()

    def refresh(self) -> None:
        """Look at the folder again. `version` changes only if there is something new to show."""
        run = open_run(self._path)
        latest = run.latest()
        # A rerun that died leaves the last finished results standing.
        self.abandoned = run.finished and latest.state == "stopped"
        run = run if self.abandoned else latest
        names = ("calibration", "mock_tests", "mock_sets", "constraints", "purity")
        later = [run.table(name).to_json() for name in names]
        version = f"{zlib.crc32(repr((run.state, run.record, later, self.abandoned)).encode()):08x}"
        if version != self.version:
            self.run, self.version = run, version
            ranked_peaks.cache_clear()
            _peaks.cache_clear()

    def prepare(self) -> list[str]:
        """Read the first view now, rather than for the first visitor. Returns what to tell them."""
        cases = choices.mapped_cases(self.run)
        if not cases or (held := self.holdings(cases[0])).atlas.done.empty:
            return []
        with suppress(RunError):  # the page will say so
            held.load()
            if (overlay := self.overlay) and not held.atlas.has_sky:
                raise InputError("this run has no sky to draw RA and Dec on. Leave out --overlay")
            if overlay:
                seen = held.whole().holds(healpix.unit_vectors(overlay.ra, overlay.dec))
                return [f"Overlay: {overlay.account}. {len(seen):,} are in the first view."]
        return []

    def overlaid(self) -> Positions | None:
        """The objects of `--overlay`; or without it, the run's own known objects."""
        if self.overlay or (known := self.run.table("known_objects")).empty:
            return self.overlay
        known = known.drop_duplicates("name")  # each case lists them
        ra, dec, z = (known[name].to_numpy() for name in ("ra", "dec", "z"))
        return Positions(ra, dec, known.name.to_numpy(object), z, "the known objects")

    def banner(self) -> Html:
        rerun = "A later run in this folder stopped early. These are the last finished results."
        return join([sections.banner(self.run), sections.note(rerun) if self.abandoned else ""])

    def holdings(self, case: str) -> Holdings:
        """Kept while a run goes on, and read afresh when it ends."""
        run = self.run
        key = case, run.record["started"], run.finished and self.version
        held = self._holdings.pop(key, None) or Holdings(run, case)
        self._holdings = dict([*self._holdings.items(), (key, held)][-HELD_CASES:])
        if held.atlas.run is not run:
            held.atlas.follow(run)
        return held

    def atlas(self, run: Run, case: str) -> Atlas:
        """For the routes, which run in threads of their own. Hold `drawing` while using it."""
        identity = run.record["started"], run.finished and self.version
        self._atlases = {key: kept for key, kept in self._atlases.items() if key[1:] == identity}
        if (key := (case, *identity)) not in self._atlases:
            self._atlases[key] = Atlas(run, case, forgiving=True)
        if (atlas := self._atlases[key]).run is not run:
            atlas.follow(run)
        return atlas


@lru_cache(maxsize=2)
def _peaks(run: Run, case: str, patch: int | None) -> pd.DataFrame:
    return run.table("peaks", case=case, **({} if patch is None else {"patch": patch}))


@lru_cache(maxsize=1)
def ranked_peaks(run: Run, case: str, patch: int | None, column: str, rising: bool) -> pd.DataFrame:
    return _peaks(run, case, patch).sort_values(column, ascending=rising, kind="stable")
