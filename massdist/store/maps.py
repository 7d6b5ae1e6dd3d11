"""Maps as Zarr groups that xarray opens: one uncompressed chunk to a map.

Zarr writes the metadata. Such a chunk is only the array's bytes, so those are handled directly,
which lets each be checksummed and spares a millisecond and two copies for every map.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from massdist.store.products import Bytes, Facts, Products
from massdist.store.schema import MAPS

Maps = dict[str, np.ndarray]


def _dtype(name: str) -> np.dtype:
    return np.dtype(MAPS[name].dtype).newbyteorder("<")


@lru_cache(maxsize=1024)
def _metadata(name: str, shape: tuple[int, ...]) -> dict[str, bytes]:
    """The files that describe a group with this one map in it."""
    import zarr

    files: dict[str, Any] = {}
    zarr.create_array(
        zarr.storage.MemoryStore(files), name=name, shape=shape, chunks=shape, dtype=_dtype(name),
        compressors=None, dimension_names=MAPS[name].dimensions, zarr_format=3,
        attributes={"long_name": MAPS[name].meaning},
    )  # fmt: skip
    return {path: buffer.to_bytes() for path, buffer in files.items()}


def _encode(maps: Mapping[str, np.ndarray]) -> Iterator[tuple[str, Bytes]]:
    metadata: dict[str, bytes] = {}
    for name, values in maps.items():
        metadata |= _metadata(name, values.shape)
        yield f"{name}/c/0/0", np.ascontiguousarray(values, _dtype(name)).data.cast("B")
    yield from metadata.items()


def save_maps(products: Products, key: str, facts: Facts, maps: Mapping[str, np.ndarray]) -> Facts:
    return products.save(key, facts | {"maps": list(maps)}, _encode(maps))


def load_maps(products: Products, key: str, names: Iterable[str] | None = None) -> Maps:
    """Those of `names` that the product holds, or all of its maps."""
    held = products.facts(key)["maps"]
    wanted = held if names is None else [name for name in dict.fromkeys(names) if name in held]
    files, maps = products.read(key, [f"{name}/" for name in wanted]), {}
    for name in wanted:
        shape = json.loads(files[f"{name}/zarr.json"])["shape"]
        maps[name] = np.frombuffer(files.pop(f"{name}/c/0/0"), _dtype(name)).reshape(shape).copy()
    return maps
