"""Freeing the space of products that the last finished run no longer needs."""

import os

from massdist.errors import InputError
from massdist.store.folder import Folder
from massdist.store.lock import locked
from massdist.store.manifest import read_manifest
from massdist.store.products import Products


def prune_run(path: str | os.PathLike[str]) -> int:
    """Returns the bytes freed."""
    folder = Folder.at(path)
    folder.check_format()
    with locked(folder):
        manifest = read_manifest(folder, finished=True)
        succeeded = manifest is not None and any(job.get("maps") for job in manifest.jobs)
        if not manifest or not succeeded or read_manifest(folder, finished=False) is not None:
            raise InputError(
                f"{folder} holds a failed or unfinished run, so pruning would discard work. "
                "Finish it first with `massdist run`"
            )
        return Products(folder).prune(manifest.products)
