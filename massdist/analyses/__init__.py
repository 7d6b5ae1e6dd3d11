"""One module or package for each question that a run answers. The stages know only this list.

A package has its tables in `schema.py` and its `Analysis` in `analysis.py`, so that opening a run
loads none of the algorithms. A single module may hold both.
"""

from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from massdist.store.schema import Table

if TYPE_CHECKING:
    from massdist.analyses.base import Analysis

MODULES = [
    "maps",
    "matches",
    "detections",
    "checks",
    "samples",
    "field",
    "hpd_counts",
    "locations",
    "halos",
    "redshifts",
    "statistics",
    "sphere",
    "mocks",
    "calibration",
    "selection",
    "constraints",
]


@cache
def _defined(modules: tuple[str, ...], part: str, kind: type) -> list[Any]:
    """Each value of that `kind` in those modules, or in the packages' module called `part`."""
    found = []
    for name in modules:
        module = import_module(f"{__name__}.{name}")
        if hasattr(module, "__path__") and find_spec(inner := f"{module.__name__}.{part}"):
            module = import_module(inner)
        found += [value for value in vars(module).values() if isinstance(value, kind)]
    return list(dict.fromkeys(found))


def declared_tables() -> list[Table]:
    """The tables of every analysis."""
    return _defined(tuple(MODULES), "schema", Table)


def all_analyses() -> "list[Analysis[Any]]":
    """In the order of the list."""
    from massdist.analyses.base import Analysis

    return _defined(tuple(MODULES), "analysis", Analysis)
