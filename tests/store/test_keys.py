"""A key holds the whole value of what a product depends on."""

import subprocess
import sys
from dataclasses import dataclass, field

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from massdist.engine.tasks import Task
from massdist.store.keys import digest


@dataclass(frozen=True)
class Sum(Task):
    kind, version = "sum", 1

    values: object = field(repr=False)
    remark: str = field(default="", compare=False)


@given(st.integers(0, 9999))
def test_long_arrays_that_differ_anywhere_have_different_keys(place):
    values, changed = np.ones(10_000), np.ones(10_000)
    changed[place] = np.nextafter(1, 2)
    assert Sum(values).key("") != Sum(changed).key("")
    assert Sum({"inner": [Sum(values)]}).key("") != Sum({"inner": [Sum(changed)]}).key("")


def test_a_key_follows_the_value_and_not_how_it_is_held():
    values = np.arange(12.0).reshape(3, 4)
    assert Sum(values).key("") == Sum(np.asfortranarray(values), remark="another").key("")
    assert digest(np.float64(0.1), np.int32(3)) == digest(0.1, 3)
    unlike = [values, values.reshape(4, 3), values.view("i8"), values.tolist(), "1", 1, range(1)]
    assert len(set(map(digest, unlike))) == len(unlike)


def test_a_key_is_the_same_in_another_process():
    script = "from massdist.store.keys import digest; print(digest({'a', 'b', 'c', 'd'}, 0.1))"
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert printed.stdout.strip() == digest({"d", "c", "b", "a"}, 0.1)


@pytest.mark.parametrize("unknown", [object(), print, np.array([None])])
def test_what_has_no_known_value_is_refused(unknown):
    with pytest.raises(TypeError, match="cannot be part of a key"):
        Sum(unknown).key("")
