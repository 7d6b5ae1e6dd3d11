"""One run at a time in a folder, by a lease that a dead run cannot keep."""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import psutil

from massdist.errors import FolderInUseError, RunError
from massdist.store.folder import Folder

LOCK = "lock.json"
BEAT_SECONDS = 2.0
SILENT_SECONDS = 20.0  # a holder on another machine that is silent for this long is dead


def _machine() -> str:
    # Containers can share a host name, but not the start time of their first process.
    with suppress(psutil.Error):
        return f"{socket.gethostname()} {psutil.Process(1).create_time():.0f}"
    return socket.gethostname()


def _alive_here(holder: dict[str, Any]) -> bool | None:
    """Whether the holder's process lives; None if it is on another machine."""
    if holder.get("machine") != _machine():
        return None
    try:
        process = psutil.Process(holder["pid"])
        same = abs(process.create_time() - holder["born"]) < 2
        return same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _seems_alive(holder: dict[str, Any]) -> bool:
    alive = _alive_here(holder)
    return time.time() - holder.get("beat", 0) < SILENT_SECONDS if alive is None else alive


def is_held(folder: Folder) -> bool:
    """A quick look, for readers. Across machines it trusts their clocks."""
    holder = folder.read_json(LOCK)
    return isinstance(holder, dict) and _seems_alive(holder)


def _in_use(folder: Folder, holder: dict[str, Any]) -> FolderInUseError:
    return FolderInUseError(
        f"{folder} is in use by another run (process {holder.get('pid')} on "
        f"{str(holder.get('machine')).split()[0]}). Wait for it, or choose another --out"
    )


def refuse_if_in_use(folder: Folder) -> None:
    """Raises `FolderInUseError` if another process seems to hold the folder. It takes no lock."""
    holder = folder.read_json(LOCK)
    if not isinstance(holder, dict):
        return
    is_this_process = holder.get("machine") == _machine() and holder.get("pid") == os.getpid()
    if not is_this_process and _seems_alive(holder):
        raise _in_use(folder, holder)


def _remove_if_dead(folder: Folder) -> None:
    holder = folder.read_json(LOCK)
    if not isinstance(holder, dict):  # perhaps being written at this moment
        time.sleep(0.2)
        if folder.read(LOCK) is None:  # released; or on NFS, not yet to be seen from here
            return None
        if not isinstance(holder := folder.read_json(LOCK), dict):
            return folder.remove(LOCK)
    alive = _alive_here(holder)
    # Watch for a beat, rather than compare one machine's clock with another's.
    deadline = time.monotonic() + SILENT_SECONDS
    while alive is None and time.monotonic() < deadline:
        time.sleep(BEAT_SECONDS / 4)
        if (current := folder.read_json(LOCK)) != holder:
            alive = current is not None
    if alive:
        raise _in_use(folder, holder)
    # Another run may have found it dead too, and put its own lock there.
    return folder.remove(LOCK) if folder.read_json(LOCK) == holder else None


def lock_token(folder: Folder) -> str | None:
    holder = folder.read_json(LOCK)
    return holder.get("token") if isinstance(holder, dict) else None


@dataclass(frozen=True)
class Lock:
    """One run's hold on a folder. By its `token`, workers can tell that they see that folder."""

    folder: Folder
    token: str

    def confirm(self) -> None:
        """Raises `RunError` if another run has taken over. Call it before replacing any result."""
        if lock_token(self.folder) != self.token:
            raise RunError(
                f"{self.folder}: this run has lost its lock, perhaps to another that took over. "
                "Run again once that has ended; finished work is kept"
            )


@contextmanager
def locked(folder: Folder) -> Iterator[Lock]:
    """Hold the folder, or raise `FolderInUseError` if a live run does."""
    token = uuid.uuid4().hex
    mine = {
        "token": token,
        "machine": _machine(),
        "pid": os.getpid(),
        "born": psutil.Process().create_time(),
    }

    def lease() -> bytes:
        return json.dumps(mine | {"beat": time.time()}).encode()

    while True:
        try:
            folder.write(LOCK, lease(), exclusive=True)
            break
        except FileExistsError:
            if lock_token(folder) == token:  # written, though the reply was lost
                break
            _remove_if_dead(folder)
    lock, finished = Lock(folder, token), threading.Event()

    # A write that waited out an outage could replace the lock of a run that took over meanwhile.
    folder = folder.impatient

    def keep_beating() -> None:
        while not finished.wait(BEAT_SECONDS):
            with suppress(Exception):  # whatever stopped this beat, there must be a next one
                if lock_token(folder) == token:
                    folder.write(LOCK, lease())

    heart = threading.Thread(target=keep_beating, daemon=True)
    heart.start()
    try:
        yield lock
    finally:
        finished.set()
        heart.join(timeout=2)
        with suppress(OSError, RunError):
            if lock_token(folder) == token:
                folder.remove(LOCK)
