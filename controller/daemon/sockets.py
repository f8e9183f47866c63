"""Binding the daemon's sockets, and deciding who may connect to them."""

import ipaddress
import socket as native
from collections.abc import Callable
from pathlib import Path
from typing import Any

import zmq

from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon import wire
from fadecast.controller.daemon.access import Access
from fadecast.controller.daemon.complaints import Complaints
from fadecast.controller.daemon.security import SERVER, read_pair
from fadecast.controller.daemon.settings import Settings

Socket = zmq.Socket[bytes]
_LINGER_MS = 500
_HANDSHAKE_MS = 5000
"""A client that met a temporary failure is hung up on after this long, and then tries again."""
# ZeroMQ's own heartbeats queue behind data, so they would hang up on a peer that is merely being held back.
_KEEPALIVE: dict[int, int] = {
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 10,
    zmq.TCP_KEEPALIVE_INTVL: 5,
    zmq.TCP_KEEPALIVE_CNT: 4,
}


def is_local(endpoint: str) -> bool:
    """Whether only this machine can reach it."""
    transport, _, address = endpoint.partition("://")
    host = address.rpartition(":")[0].strip("[]")
    try:
        return transport == "ipc" or host in ("localhost", "lo", "lo0") or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def checked_endpoints(settings: Settings) -> dict[str, str]:
    """The endpoints by name, in full, unless one is malformed or would be open to the network unasked."""
    endpoints = {name: wire.endpoint(getattr(settings, name)) for name in ("channels", "publish", "control")}
    for name, endpoint in endpoints.items():
        if not (is_local(endpoint) or settings.keys or settings.insecure):
            raise InputError(
                f"--{name} {endpoint} is beyond loopback, where anyone could read and steer the network; "
                "give --keys (see `fadecast keys`), or --insecure to allow it"
            )
    return endpoints


class Sockets:
    """Owns the ZeroMQ context and all that is bound in it."""

    def __init__(self, settings: Settings, stop: Callable[[], None] = lambda: None) -> None:
        """`stop` is called, from another thread, once keys are no longer being checked."""
        self.endpoints = checked_endpoints(settings)
        self.denied = Complaints("denied a client")
        self._options: dict[int, Any] = {zmq.LINGER: _LINGER_MS, zmq.MAXMSGSIZE: wire.GAINS_BYTES, **_KEEPALIVE}
        if settings.keys:
            self._options[zmq.HANDSHAKE_IVL] = _HANDSHAKE_MS
            _, secret = read_pair(settings.keys / f"{SERVER}.key_secret")
            self._options |= {zmq.CURVE_SERVER: 1, zmq.CURVE_SECRETKEY: secret}
        self._context: zmq.Context[Socket] = zmq.Context()
        self._bound: list[Socket] = []
        self.access = Access(self._context, settings.keys, self.denied, stop) if settings.keys else None

    def bind(self, name: str, kind: int, options: dict[int, int]) -> Socket:
        endpoint = self.endpoints[name]
        self._bound.append(socket := self._context.socket(kind))
        for option, value in (self._options | {zmq.IPV6: int("[" in endpoint)} | options).items():
            socket.set(option, value)
        # Without a domain, ZeroMQ takes unknown bytes for its oldest protocol, be they a web page's HTTP request.
        socket.zap_domain = name.encode()
        if endpoint.startswith("ipc://"):
            _check_vacant(name, Path(endpoint.removeprefix("ipc://")))
        try:
            socket.bind(endpoint)
        except zmq.ZMQError as error:
            hint = "; is another daemon running? The port * picks a free one" if error.errno == zmq.EADDRINUSE else ""
            raise InputError(f"--{name} {endpoint}: {zmq.strerror(error.errno or 0)}{hint}") from None
        self.endpoints[name] = socket.get_string(zmq.LAST_ENDPOINT)
        return socket

    def close(self) -> None:
        for socket in self._bound:
            socket.close()
        self._context.term()
        if self.access:
            self.access.join()


def _check_vacant(name: str, path: Path) -> None:
    """ZeroMQ deletes whatever is at an ipc path, be it a user's file or a running daemon's socket."""
    if path.is_socket():
        with native.socket(native.AF_UNIX) as probe:
            if probe.connect_ex(str(path)) == 0:
                raise InputError(f"--{name} ipc://{path} is in use; is another daemon running?")
    elif path.exists():
        raise InputError(f"--{name} ipc://{path} names a file that is not a socket")
