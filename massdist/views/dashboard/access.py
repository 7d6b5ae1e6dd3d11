"""Who may read the dashboard: by default, only a browser that asks for it by a loopback name."""

import ipaddress
import re
from collections.abc import Iterable
from dataclasses import dataclass
from urllib.parse import quote, unquote, urlsplit

from massdist.errors import InputError


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def _host_name(address: str) -> str:
    """From a URL, or a name with or without its port. It is empty if there is none."""
    try:
        return urlsplit(address if "//" in address else f"//{address}").hostname or ""
    except ValueError:
        return ""


@dataclass(frozen=True)
class Access:
    """The path under which a proxy serves the page, and the names by which it may."""

    prefix: str = ""
    hosts: frozenset[str] = frozenset()

    @staticmethod
    def of(prefix: str, hosts: Iterable[str]) -> "Access":
        """From the options, as the user wrote them."""
        if re.search(r"://|[?#{}]", prefix):
            raise InputError(f"--prefix {prefix}: give only the path, like /user/me/proxy/5006")
        names = {given: _host_name(given) for given in hosts}
        for given, name in names.items():
            if not re.fullmatch(r"[\w.:-]+", name):
                raise InputError(f"--allow-host {given}: give one name, like hub.example.org")
        path = "".join(f"/{part}" for part in prefix.split("/") if part)
        return Access(quote(unquote(path), safe="/@~"), frozenset(names.values()))

    def refusal(self, host: str, origin: str | None, *, private: bool) -> str | None:
        """Why a request with those headers is not served, if it is not.

        Otherwise another site's page could read the run, or point its own name at this machine.
        """
        name = _host_name(host)
        if private and not (is_loopback(name) or name in self.hosts):
            return _not_allowed(name)
        if origin is None or origin.partition("//")[2] == host:
            return None
        # A proxy may put its own address in Host, but the browser's Origin comes through.
        return None if _host_name(origin) in self.hosts else _not_allowed(_host_name(origin))


CLOSED = Access()


def _not_allowed(name: str) -> str:
    return (
        f'This dashboard does not answer to "{name}". If that is your own proxy, such as a '
        "JupyterHub, start the dashboard with --allow-host and that name. If the proxy passes on "
        "its own path, give that with --prefix."
    )
