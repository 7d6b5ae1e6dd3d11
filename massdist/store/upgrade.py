"""Bringing a folder to today's format, before anything else is written to it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from massdist.store.dependencies import GRID_MAPS, GridChecksums, dependencies_of, grid_checksums
from massdist.store.folder import FORMAT_VERSION, Folder
from massdist.store.lock import Lock, locked
from massdist.store.manifest import Manifest, read_manifest, rewrite
from massdist.store.maps import load_maps
from massdist.store.products import DamagedProductError, Products
from massdist.store.sets import read_sets, save_product_list, write_sets


@contextmanager
def locked_for_writing(folder: Folder) -> Iterator[Lock]:
    """Lock a run folder, and bring it to today's format. Every command that changes one does."""
    folder.impatient.format_version()  # so that no lock is left in a folder that is not a run's
    with locked(folder) as lock:
        _upgrade(folder)
        yield lock


def _upgrade(folder: Folder) -> None:
    """Rewrite the records of a locked folder. Its tables and maps are not touched.

    The version is raised last, so an upgrade that is interrupted is simply done again.
    """
    if folder.format_version() == FORMAT_VERSION:
        return
    products = Products(folder)
    finished = read_manifest(folder, finished=True)
    if finished and finished.settings.get("statistics", {}).get("filters"):
        finished.mock_dependencies = dependencies_of(finished, _checksums(products, finished))
    if sets := read_sets(folder, finished or Manifest("", {}, {})):
        # Format 1 did not say which set a product was for.
        listed = save_product_list(products, products.keys_of("mocks"))
        write_sets(folder, [replace(each, product_list=listed) for each in sets])
    if finished:
        rewrite(folder, finished, finished=True)
    if unfinished := read_manifest(folder, finished=False):
        rewrite(folder, unfinished, finished=False)
    folder.mark_format()


def _checksums(products: Products, manifest: Manifest) -> dict[str, GridChecksums]:
    names = ["truth", *(name for part in GRID_MAPS.values() for name in part)]
    found = {}
    for key in {job["products"]["grid"] for job in manifest.done_jobs}:
        with suppress(DamagedProductError):  # then nothing can show that the sets still apply
            found[key] = grid_checksums(load_maps(products, key, names))
    return found
