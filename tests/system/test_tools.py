"""The servers of the system tests must not lose their ports to one another."""

import socket

import pytest

from tests.system.tools import CHECKOUT, finished, reserved_port, wait_for_server

pytestmark = pytest.mark.system


def test_a_reserved_port_goes_to_nobody_else(spawn):
    port = reserved_port()
    script = "from tests.system.tools import reserved_port; print(reserved_port())"
    assert port not in (reserved_port(), int(finished(spawn("python", "-c", script, cwd=CHECKOUT))))
    for _ in range(200):
        with socket.create_server(("127.0.0.1", 0)) as other:
            assert other.getsockname()[1] > port


def test_a_server_that_ends_is_reported_in_its_own_words(spawn):
    with pytest.raises(AssertionError, match=r"the server ended:\s+no licence"):
        wait_for_server(spawn("echo", "no licence"), reserved_port())
