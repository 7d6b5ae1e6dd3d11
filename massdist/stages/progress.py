"""Showing how far a run has got, and saving that for `massdist status`."""

import time
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress

from massdist.engine.runner import Tally
from massdist.errors import RunError, redact
from massdist.stages.record import Record
from massdist.store.lock import Lock
from massdist.store.manifest import write_progress

SHOW_SECONDS, SAVE_SECONDS = 0.1, 2.0


def _by_kind(keys: Iterable[str]) -> dict[str, int]:
    return dict(sorted(Counter(key.partition("/")[0] for key in keys).items()))


class Progress:
    """Unless it is `saved`, the folder's own record of progress is left alone."""

    def __init__(self, record: Record, lock: Lock, *, saved: bool) -> None:
        self.tally = Tally(progress=record.manifest.progress)
        self._record, self._lock, self._is_saved = record, lock, saved
        self._shown_at = self._saved_at = 0.0

    def show(self) -> None:
        """Tell the observer."""
        self._record.observer.progress(self.tally.progress)

    def save(self) -> None:
        """Write the record so far."""
        if self._is_saved:
            write_progress(self._lock.folder, self._record.manifest)

    def tick(self) -> None:
        """Show and save, if either is due. It is called very often."""
        now = time.monotonic()
        if now - self._shown_at > SHOW_SECONDS:
            self._shown_at = now
            self.show()
        # A large survey's record takes longer to write, so it is written less often.
        if now - self._saved_at > SAVE_SECONDS * (1 + len(self._record.manifest.jobs) / 10_000):
            self._saved_at = now
            self._lock.confirm()
            self.save()

    def count_products(self) -> None:
        """Enter in the manifest every product that was made or reused."""
        manifest, tally = self._record.manifest, self.tally
        manifest.products = sorted({*manifest.products, *tally.computed, *tally.reused})
        manifest.computed, manifest.reused = _by_kind(tally.computed), _by_kind(tally.reused)

    def stopped_by(self, error: BaseException) -> None:
        """Save why an unfinished run stopped, if that can be done at once."""
        manifest, folder = self._record.manifest, self._lock.folder.impatient
        if manifest.state != "running" or not self._is_saved:
            return
        manifest.state, manifest.error = "stopped", redact(str(error)) or "interrupted"
        with suppress(OSError, RunError):
            Lock(folder, self._lock.token).confirm()
            write_progress(folder, manifest)
