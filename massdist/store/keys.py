"""Hashes of values, which are the same in every process and on every machine."""

import dataclasses
import hashlib
import json
from functools import cache
from typing import Any

import numpy as np


@cache
def _compared_fields(kind: type) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(kind) if field.compare)


def _as_json(value: Any) -> Any:
    """Whatever has no known value is refused, as its text might hide some of it."""
    kind: type = type(value)
    if dataclasses.is_dataclass(kind):
        return {kind.__name__: [getattr(value, name) for name in _compared_fields(kind)]}
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        content = hashlib.sha256(np.ascontiguousarray(value).view(np.uint8).data).hexdigest()
        return {"array": [value.dtype, value.shape, content]}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.dtype):
        return {"dtype": value.descr}
    if isinstance(value, range):
        return {"range": [value.start, value.stop, value.step]}
    if isinstance(value, set | frozenset):
        return {"set": sorted(map(digest, value))}
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    raise TypeError(
        f"a {kind.__name__} cannot be part of a key. Use numbers, text, arrays, frozen data "
        "classes, or collections of those"
    )


_ENCODER = json.JSONEncoder(default=_as_json, check_circular=False)


def digest(*values: object) -> str:
    """Twenty hexadecimal digits. A data class's fields count unless they have `compare=False`."""
    return hashlib.sha256(_ENCODER.encode(values).encode()).hexdigest()[:20]


def product_key(kind: str, label: str, *dependencies: object) -> str:
    """`kind` is the product's folder, and `label` lets a person tell which patch it is of."""
    ending = digest(kind, label, dependencies)
    return f"{kind}/{label}-{ending}" if label else f"{kind}/{ending}"
