"""Dark-matter maps, peaks and cluster masses from weak-lensing shear, with uncertainties.

`run` analyses a catalogue or a map into a folder, and `open_run` reads such a folder. The other
functions work on arrays in memory, or draw figures. Their examples assume these imports::

    import numpy as np
    import massdist as md

The names here are the public API. Every submodule is private.
"""

import re
from importlib import import_module
from pathlib import Path
from typing import Any

__version__ = "0.1.0"

# Each name is imported on first use, so that `massdist --help` need not load NumPy.
_STUB = Path(__file__).with_suffix(".pyi").read_text(encoding="utf-8")
_HOMES = {name: module for module, name in re.findall(r"from (\S+) import \(?\s*(\w+)", _STUB)}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'massdist' has no attribute {name!r}")
    from massdist.signatures import show_plain_signatures

    globals()[name] = value = getattr(import_module(_HOMES[name]), name)
    show_plain_signatures(value)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
