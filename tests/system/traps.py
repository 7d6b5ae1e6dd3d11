"""Catching a run at one chosen write, in whichever process makes it. Workers preload this file.

The trap is a file in the folder `$TRAPS`. The process that meets it renames it, so it springs once.
"""

import json
import os
import time
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path

from massdist.store import folder

real_write, real_write_local = folder.Folder.write, folder._write_local


class Trap:
    def __init__(self, home):
        self.armed, self.sprung = Path(home, "armed"), Path(home, "sprung")

    def arm(self, name, *, error=None, spreads=False):
        """The first writer of file `name`, which may be a glob, waits for `clear`.

        With an `error` number it fails instead; and if that `spreads`, so does every later write.
        """
        draft = self.armed.with_name("draft")
        draft.write_text(json.dumps({"name": name, "error": error, "spreads": spreads}))
        draft.rename(self.armed)

    def clear(self):
        self.armed.unlink(missing_ok=True)
        self.sprung.unlink(missing_ok=True)


def _terms(file):
    with suppress(FileNotFoundError):
        return json.loads(file.read_text())
    return {"name": "", "error": None}


def install(trap, patch=setattr):
    def write(self, name, data, **options):
        if fnmatch(name, (terms := _terms(trap.armed))["name"]):
            with suppress(FileNotFoundError):
                trap.armed.rename(trap.sprung)
            while not terms["error"] and trap.sprung.exists():
                time.sleep(0.02)
        real_write(self, name, data, **options)

    def write_local(path, data, exclusive):
        terms = _terms(trap.sprung)
        if terms["error"] and (terms["spreads"] or path.endswith(f"/{terms['name']}")):
            raise OSError(terms["error"], os.strerror(terms["error"]), path)
        real_write_local(path, data, exclusive)

    patch(folder.Folder, "write", write)
    patch(folder, "_write_local", write_local)
    patch(folder, "RETRY_DELAYS", (0, 0, 0))


def dask_setup(worker):
    install(Trap(os.environ["TRAPS"]))
