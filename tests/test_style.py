"""Habits that keep the source quick to read, and that ruff does not check."""

import ast
from collections import Counter
from pathlib import Path

import massdist

NODES = [
    (path, node)
    for path in Path(massdist.__file__).parent.rglob("*.py")
    for node in ast.walk(ast.parse(path.read_text()))
]


def test_no_two_classes_share_a_name():
    homes = Counter(
        node.name
        for path, node in NODES
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in homes.items() if count > 1] == []


def test_no_call_has_seven_positional_arguments():
    calls = [
        (path.name, node.lineno)
        for path, node in NODES
        if isinstance(node, ast.Call) and len(node.args) >= 7
    ]
    assert calls == []
