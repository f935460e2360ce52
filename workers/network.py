"""Addresses for Ray's nodes, found without asking any other host."""

import socket
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

import psutil

from smclab.addresses import is_loopback
from smclab.errors import InputError, shown

FIELD = "--ray-address"


def host_and_port(address: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.port and parts.netloc == address:
            return parts.hostname, parts.port
    raise InputError(FIELD, f"must be the head's HOST:PORT, as head:6379, not {shown(address)}")


def address_towards(head: str) -> str:
    """This machine's, as the head sees it. Raises InputError if nothing listens there."""
    try:
        with socket.create_connection(host_and_port(head), timeout=5) as connection:
            return str(connection.getsockname()[0])
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(FIELD, f"nothing answers at {head} ({cause})") from None


def _default_interfaces() -> list[str]:
    with suppress(OSError):
        routes = map(str.split, Path("/proc/net/route").read_text().splitlines())
        return [name for name, destination, *_ in routes if destination == "00000000"]
    return []


def own_address() -> str:
    """One that other machines can reach, if there is any. Debian names its host 127.0.1.1."""
    with suppress(OSError):
        if not is_loopback(named := socket.gethostbyname(socket.gethostname())):
            return named
    addresses, states = psutil.net_if_addrs(), psutil.net_if_stats()
    for name in [*_default_interfaces(), *addresses]:
        for found in addresses.get(name, ()) if name in states and states[name].isup else ():
            if found.family == socket.AF_INET and not is_loopback(found.address):
                return found.address
    return "127.0.0.1"
