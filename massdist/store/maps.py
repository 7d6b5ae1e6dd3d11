"""Maps as Zarr groups that xarray opens: one uncompressed chunk to a map."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import zarr
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import MemoryStore

from massdist.store.products import Facts, Products
from massdist.store.schema import MAPS

Maps = dict[str, np.ndarray]


def _encode(maps: Mapping[str, np.ndarray], attributes: Facts) -> Iterator[tuple[str, memoryview]]:
    """Zarr lays the files out in memory, so that each can be checksummed and written whole."""
    files: dict[str, Any] = {}
    store = MemoryStore(files)
    zarr.create_group(store, attributes=attributes)
    for name, values in maps.items():
        entry = MAPS[name]
        array = zarr.create_array(
            store, name=name, shape=values.shape, chunks=values.shape, dtype=entry.dtype,
            compressors=None, dimension_names=entry.dimensions,
            attributes={"long_name": entry.meaning}, config={"write_empty_chunks": True},
        )  # fmt: skip
        array[...] = values
        for path in [path for path in files if path.startswith(f"{name}/")]:
            yield path, memoryview(files.pop(path).as_numpy_array())
    yield "zarr.json", memoryview(files["zarr.json"].as_numpy_array())


def save_maps(
    products: Products,
    key: str,
    facts: Facts,
    maps: Mapping[str, np.ndarray],
    attributes: Facts | None = None,
) -> Facts:
    return products.save(key, facts | {"maps": list(maps)}, _encode(maps, attributes or {}))


def load_maps(products: Products, key: str, names: Iterable[str] | None = None) -> Maps:
    """Those of `names` that the product holds, or all of its maps."""
    held = products.facts(key)["maps"]
    buffer, maps = default_buffer_prototype().buffer, {}
    for name in held if names is None else [name for name in names if name in held]:
        files = products.read(key, [f"{name}/"])
        store = MemoryStore({path: buffer.from_bytes(data) for path, data in files.items()})
        maps[name] = np.asarray(zarr.open_array(store, path=name, mode="r", zarr_format=3)[...])
    return maps
