"""Several hosts on this machine: network namespaces on one switch, with no way out of it."""

import os
import subprocess
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.system.tools import skip_without_mounts, succeeds

# Each host's own disk hides the one that the tests use, and holds its home and its scratch files.
ON_OWN_DISK = 'mount -t tmpfs tmpfs "$0" && cd "$0" && HOME="$0" TMPDIR="$0" exec "$@"'


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True)


@dataclass(frozen=True)
class Host:
    name: str
    address: str
    switch: str
    port: str
    disk: Path

    def on_network(self, *command):
        """The command, with this host's address but the tests' own files."""
        return "ip", "netns", "exec", self.name, *command

    def running(self, *command):
        """The command, with this host's address and a disk of its own."""
        return self.on_network("unshare", "--mount", "sh", "-c", ON_OWN_DISK, self.disk, *command)

    def disk_of(self, process):
        """A way into that disk, for the test alone."""
        return Path(f"/proc/{process.pid}/root{self.disk}")

    @contextmanager
    def cut_off(self):
        """Packets vanish, and neither side is told."""
        ip("-n", self.switch, "link", "set", self.port, "nomaster")
        yield
        ip("-n", self.switch, "link", "set", self.port, "master", "bridge0")


@contextmanager
def network(names, disk):
    """Gives a `Host` for each name. The test is skipped where namespaces cannot be made."""
    skip_without_mounts()
    switch = f"massdist-{os.getpid()}-switch"
    if not succeeds("ip", "netns", "add", switch):
        pytest.skip("needs the right to make network namespaces, and iproute2")
    with ExitStack() as stack:
        stack.callback(ip, "netns", "delete", switch)
        if not succeeds("ip", "-n", switch, "link", "add", "bridge0", "up", "type", "bridge"):
            pytest.skip("needs the right to make network namespaces, and a kernel with bridges")
        hosts = []
        for number, name in enumerate(names, 1):
            own, port = f"massdist-{os.getpid()}-{name}", f"port{number}"
            ip("netns", "add", own)
            stack.callback(ip, "netns", "delete", own)
            ip("-n", switch, "link", "add", port, "type", "veth", "peer", "eth0", "netns", own)
            ip("-n", switch, "link", "set", port, "master", "bridge0", "up")
            ip("-n", own, "address", "add", f"10.77.0.{number}/24", "dev", "eth0")
            for link in ("eth0", "lo"):
                ip("-n", own, "link", "set", link, "up")
            hosts.append(Host(own, f"10.77.0.{number}", switch, port, disk))
        yield hosts
