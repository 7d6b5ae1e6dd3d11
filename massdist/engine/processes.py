"""Making Ctrl-C prompt and tidy, whatever the run has started."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

import psutil

GRACE_SECONDS = 3.0
INTERRUPTED = 130


@contextmanager
def shielded() -> Iterator[None]:
    """Threads and processes started here never see Ctrl-C, so that the driver can stop them."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def leave_now() -> NoReturn:
    """End this process and all that it started. Every write is whole or absent, so this is safe."""
    os.write(
        2, b"\x1b[?25h" * os.isatty(2) + b"\nStopped. Finished work is kept: run again to go on.\n"
    )
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.kill()
    os._exit(INTERRUPTED)


@contextmanager
def interrupted_promptly() -> Iterator[None]:
    """On Ctrl-C or SIGTERM, tidy up for a moment, and then leave even if that is unfinished.

    Libraries that are stopped halfway raise errors of their own, which are not shown.
    """
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    signalled = threading.Event()

    def interrupt(number: int, frame: object) -> NoReturn:
        signalled.set()
        sys.unraisablehook = lambda error: None
        threading.excepthook = lambda error: None
        raise KeyboardInterrupt

    def watch() -> None:
        # The wake-up pipe is written at once, even while the main thread is in compiled code.
        while os.read(reader, 1)[0] not in (signal.SIGINT, signal.SIGTERM):
            pass
        threading.Event().wait(GRACE_SECONDS)
        leave_now()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    except BaseException as error:
        succeeded = isinstance(error, SystemExit) and not error.code  # as a dashboard has
        if signalled.is_set() and not succeeded:
            leave_now()
        raise


@contextmanager
def tie_to_this_process(pid: int) -> Iterator[None]:
    """End process `pid` if this one is killed outright, and so gets no chance to."""
    script = f"import os, sys\nif not sys.stdin.read(): os.kill({pid}, {int(signal.SIGTERM)})"
    with shielded():
        watcher = subprocess.Popen([sys.executable, "-IS", "-c", script], stdin=subprocess.PIPE)
    try:
        yield
    finally:
        watcher.communicate(b"released")
