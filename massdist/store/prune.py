"""Freeing the space of products that neither the last finished run nor a set of mocks needs."""

import os

from massdist.errors import InputError
from massdist.store.folder import Folder
from massdist.store.manifest import read_manifest
from massdist.store.products import Products
from massdist.store.sets import products_of, read_sets
from massdist.store.upgrade import locked_for_writing


def prune_run(path: str | os.PathLike[str]) -> int:
    """Returns the bytes freed."""
    folder = Folder.at(path)
    with locked_for_writing(folder):
        manifest = read_manifest(folder, finished=True)
        succeeded = manifest is not None and any(job.get("products") for job in manifest.jobs)
        if not manifest or not succeeded or read_manifest(folder, finished=False) is not None:
            raise InputError(
                f"{folder} holds a failed or unfinished run, so pruning would discard work. "
                "Finish it first with `massdist run`"
            )
        products, kept = Products(folder), list(manifest.products)
        for mock_set in read_sets(folder, manifest):
            kept += products_of(products, mock_set)
        return products.prune(kept)
