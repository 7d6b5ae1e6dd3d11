"""Files in, clean arrays out: catalogues, HEALPix maps, flat maps and masks."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from massdist.inputs.settings import InputSettings

if TYPE_CHECKING:
    from massdist.inputs.catalogue import Catalogue
    from massdist.inputs.chunk import Chunk
    from massdist.inputs.detect import describe, describe_mask
    from massdist.inputs.files import fingerprint
    from massdist.inputs.flat import FlatMap
    from massdist.inputs.healpix import HealpixMap
    from massdist.inputs.surveys import Calibration, calibration

__all__ = [
    "Calibration",
    "Catalogue",
    "Chunk",
    "FlatMap",
    "HealpixMap",
    "InputSettings",
    "calibration",
    "describe",
    "describe_mask",
    "fingerprint",
]

_MODULES = {
    "Calibration": "surveys",
    "Catalogue": "catalogue",
    "Chunk": "chunk",
    "FlatMap": "flat",
    "HealpixMap": "healpix",
    "calibration": "surveys",
    "describe": "detect",
    "describe_mask": "detect",
    "fingerprint": "files",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        # Checking settings should not cost the second that the readers' libraries take to load.
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
