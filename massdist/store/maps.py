"""Maps as Zarr groups that xarray opens: one uncompressed chunk to a map.

Such a chunk is only the array's bytes, so the files are written directly. That lets each be
checksummed, and spares every process the loading of Zarr, with which the tests read them.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache

import numpy as np

from massdist.store.map_schema import Map, map_entry
from massdist.store.products import Bytes, Facts, Products

Maps = dict[str, np.ndarray]


def _entry(name: str) -> Map:
    entry = map_entry(name)
    assert entry is not None, name
    return entry


def _dtype(name: str) -> np.dtype:
    return np.dtype(_entry(name).dtype).newbyteorder("<")


@lru_cache(maxsize=1024)
def _metadata(name: str, shape: tuple[int, ...]) -> dict[str, bytes]:
    """The files that describe a group with this one map in it."""
    entry, dtype = _entry(name), _dtype(name)
    array = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": shape}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}],
        "fill_value": dtype.type(0).item(),
        "dimension_names": entry.dimensions,
        "attributes": {"long_name": entry.meaning},
    }
    group = {"zarr_format": 3, "node_type": "group", "attributes": {}}
    return {
        "zarr.json": json.dumps(group).encode(),
        f"{name}/zarr.json": json.dumps(array).encode(),
    }


def _encode(maps: Mapping[str, np.ndarray]) -> Iterator[tuple[str, Bytes]]:
    metadata: dict[str, bytes] = {}
    for name, values in maps.items():
        metadata |= _metadata(name, values.shape)
        yield (
            f"{name}/c{'/0' * values.ndim}",
            np.ascontiguousarray(values, _dtype(name)).data.cast("B"),
        )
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
        chunk = files.pop(f"{name}/c{'/0' * len(shape)}")
        maps[name] = np.frombuffer(chunk, _dtype(name)).reshape(shape).copy()
    return maps
