"""The names and addresses by which pif's web servers are reached."""

import ipaddress
from collections.abc import Iterable
from urllib.parse import urlsplit


class HostNames:
    """These are the names that a server answers to, besides any address.

    Another site can point its own name at this machine (DNS rebinding), but cannot do that with an address.
    """

    def __init__(self, host: str, allowed_hosts: Iterable[str]) -> None:
        self._names = {name.lower() for name in ("localhost", host, *allowed_hosts)}

    def allow(self, host_header: str) -> bool:
        try:
            name = urlsplit(f"//{host_header}").hostname or ""
            return name in self._names or bool(ipaddress.ip_address(name))
        except ValueError:
            return False


def local_url(host: str, port: int) -> str:
    """Returns the URL at which this machine reaches a server that listens on `host`."""
    shown_host = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(host, f"[{host}]" if ":" in host else host)
    return f"http://{shown_host}:{port}/"
