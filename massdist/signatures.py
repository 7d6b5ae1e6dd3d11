"""Signatures that can be read in `help()`, which would spell NumPy's types out over many lines."""

import inspect
from typing import Any


def show_plain_signatures(public: Any) -> None:
    """Leave the types of a function, or of a class's methods, to its docstring and to editors."""
    members = vars(public).values() if inspect.isclass(public) else [public]
    for function in filter(inspect.isfunction, members):
        full = inspect.signature(function)
        bare = [each.replace(annotation=each.empty) for each in full.parameters.values()]
        function.__signature__ = inspect.Signature(bare)  # type: ignore[attr-defined]
