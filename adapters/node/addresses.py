"""UDP addresses as the user gives them, and sockets on them."""

import ipaddress
import re
import socket
import struct
from contextlib import suppress
from typing import Any, NamedTuple

from fadecast.controller.basics.errors import InputError

LARGEST_DATAGRAM = 65_507
_BUFFER_BYTES = 4 << 20
"""Asked of the system, which may allow less."""


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"udp://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"

    @classmethod
    def parse(cls, text: str, flag: str) -> "Address":
        """From `udp://HOST:PORT`, `HOST:PORT`, or a port on loopback."""
        match = re.fullmatch(r"(?:udp://)?(?:(?:([\w.-]+)|\[([\w:.%]+)\]):)?([0-9]{1,5})", text.strip())
        if not match or int(match[3]) > 65535:
            raise InputError(f"{flag} {text!r:.80} is not a UDP address; write udp://HOST:PORT")
        host = match[1] or match[2]
        return cls("127.0.0.1" if host in (None, "localhost") else host, int(match[3]))


def named_addresses(texts: tuple[str, ...], flag: str, name: str = "SESSION") -> dict[str, Address]:
    """From flags of the form NAME=ADDRESS."""
    found: dict[str, Address] = {}
    for key, _, address in (text.rpartition("=") for text in texts):
        if not key:
            raise InputError(f"{flag} {address!r:.80} should be {name}=udp://HOST:PORT")
        if key in found:
            raise InputError(f"{flag} is given twice for {key!r}")
        found[key] = Address.parse(address, flag)
    return found


def listening(address: Address, flag: str) -> socket.socket:
    """Bound to the address, and to no other. An IPv4 multicast group is joined."""
    opened, place = _open(address, flag)
    try:
        opened.bind(place)
        if opened.family == socket.AF_INET and ipaddress.ip_address(place[0]).is_multicast:
            group = struct.pack("4sI", socket.inet_aton(place[0]), socket.INADDR_ANY)
            opened.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group)
    except OSError as error:
        opened.close()
        raise InputError(f"{flag} {address}: {error.strerror}") from None
    return opened


def connected(address: Address, flag: str) -> socket.socket:
    """It sends to the address, and takes datagrams from no other."""
    if not address.port:
        raise InputError(f"{flag} {address}: nothing can be sent to port 0")
    opened, place = _open(address, flag)
    try:
        opened.connect(place)
    except OSError as error:
        opened.close()
        raise InputError(f"{flag} {address}: {error.strerror}") from None
    return opened


def send(to: socket.socket, datagram: bytes) -> bool:
    """Whether it went. The refusal of an earlier datagram is reported in place of sending, so that is tried again."""
    for _ in range(2):
        with suppress(OSError):
            to.send(datagram)
            return True
    return False


def _open(address: Address, flag: str) -> tuple[socket.socket, Any]:
    try:
        family, kind, _, _, place = socket.getaddrinfo(*address, type=socket.SOCK_DGRAM)[0]
        opened = socket.socket(family, kind)
    except (OSError, UnicodeError) as error:
        raise InputError(f"{flag} {address}: {getattr(error, 'strerror', error)}") from None
    opened.setblocking(False)
    for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
        with suppress(OSError):
            opened.setsockopt(socket.SOL_SOCKET, option, _BUFFER_BYTES)
    return opened, place
