"""Cleaned input rows, sorted by sky cell, so that a patch reads only its own stretch of them."""

from functools import lru_cache

import numpy as np

from massdist.sky.footprint import Footprint
from massdist.store.keys import product_key
from massdist.store.products import Products, checksums


def save_rows(products: Products, footprint: Footprint, rows: np.ndarray) -> str:
    """Store a structured array under a key made from its content."""
    index, columns = np.array([footprint.cells, footprint.counts], "<i8"), rows.dtype.descr
    files = {"index": index.data.cast("B"), "rows": rows.view(np.uint8).data}
    sums = {name: checksums(data) for name, data in files.items()}
    key = product_key("rows", "", footprint.order, columns, list(sums.values()))
    if products.finished(key) is None:
        products.save(key, {"order": footprint.order, "columns": columns}, files.items(), sums=sums)
    return key


@lru_cache(maxsize=256)
def load_footprint(products: Products, key: str) -> Footprint:
    index = np.frombuffer(products.read(key, ["index"])["index"], "<i8")
    return Footprint(products.facts(key)["order"], *index.reshape(2, -1))


def load_rows(products: Products, key: str, order: int, cell_ranges: np.ndarray) -> np.ndarray:
    """The rows that may lie in these runs of cells, in their stored order."""
    dtype = np.dtype([tuple(column) for column in products.facts(key)["columns"]])
    ranges = load_footprint(products, key).row_ranges(order, cell_ranges)
    ranges[1:, 0] = np.maximum(ranges[1:, 0], ranges[:-1, 1])  # two runs can share a stored cell
    wanted = (ranges[ranges[:, 1] > ranges[:, 0]] * dtype.itemsize).tolist()
    return np.frombuffer(b"".join(products.read_ranges(key, "rows", wanted)), dtype)
