"""The socket on which a bridge publishes."""

import logging
from contextlib import suppress

import zmq

from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon import wire
from fadecast.controller.daemon.complaints import Complaints
from fadecast.controller.daemon.settings import Settings
from fadecast.controller.daemon.sockets import Sockets, is_local

log = logging.getLogger(__name__)
_QUEUED_MESSAGES = 20_000


class Outlet:
    """It never waits for a reader. With `together`, what one reader has no room for is logged, and sent to none."""

    def __init__(self, endpoint: str, insecure: bool, together: bool = False) -> None:
        if not (insecure or is_local(wire.endpoint(endpoint))):
            raise InputError(f"--publish {endpoint} is beyond loopback, and is not encrypted; --insecure allows it")
        self._sockets = Sockets(Settings(publish=endpoint, insecure=True))
        options: dict[int, int] = {zmq.SNDHWM: _QUEUED_MESSAGES, zmq.XPUB_NODROP: together, zmq.XPUB_VERBOSE: 1}
        self._socket = self._sockets.bind("publish", zmq.XPUB, options | {zmq.MAXMSGSIZE: 1 << 16})
        self.endpoint = self._sockets.endpoints["publish"]
        self._dropped = Complaints("dropped a slot")

    def send(self, *frames: bytes) -> None:
        try:
            self._socket.send_multipart(frames, zmq.NOBLOCK)
        except zmq.Again:
            self._dropped.add(f"the reader of {self.endpoint} is {_QUEUED_MESSAGES:,} slots behind")

    def attend(self) -> None:
        """Log what has happened since the last call."""
        self._dropped.flush()
        with suppress(zmq.Again):
            if self._socket.recv(zmq.NOBLOCK)[:1] == b"\1":
                log.info("a reader has joined %s", self.endpoint)

    def close(self) -> None:
        self._sockets.close()
