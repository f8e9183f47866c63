"""A ZeroMQ socket that connects to one peer, and knows how its connection is doing."""

import socket
from contextlib import suppress
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from fadecast.adapters.client.waiting import Deadline, Wait
from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon import wire
from fadecast.controller.daemon.security import ClientKeys

TIMEOUT = 30.0
"""Seconds that a client waits by default."""
_REDIAL_SECONDS = 0.5
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
_EVENTS = (
    zmq.EVENT_CONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_MONITOR_STOPPED | _REFUSALS
)
# ZeroMQ's own heartbeats queue behind the data, so they would cut off a peer that is only being held back.
_KEEPALIVE = {"tcp_keepalive": 1, "tcp_keepalive_idle": 5, "tcp_keepalive_intvl": 2, "tcp_keepalive_cnt": 3}


class Line:
    """Reconnects by itself. `options` are socket options. With its own context, closing waits for no other."""

    def __init__(self, kind: int, endpoint: str, keys: ClientKeys | None, **options: int) -> None:
        self.endpoint = wire.endpoint(endpoint)
        self.up = False
        self.drops = 0
        """How many times a working connection has ended."""
        self.released = False
        """Whether the socket is closed, and ZeroMQ has let go of all that it held."""
        self._keys, self._refused, self._descriptor = keys, False, -1
        self._redial: Deadline | None = None
        if self.endpoint.startswith("tcp://") and "*" in self.endpoint:
            raise InputError(f"cannot connect to {endpoint}: name the host and the port, without '*'")
        self._context = zmq.Context()
        self.socket: zmq.Socket[bytes] = self._context.socket(kind)
        self._monitor = self._watch()
        try:
            for name, value in (_KEEPALIVE | {"linger": 0, "ipv6": int("[" in self.endpoint)} | options).items():
                setattr(self.socket, name, value)
            if keys:
                keys.apply(self.socket)
            self.socket.connect(self.endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot connect to {endpoint}: {error.strerror}") from None

    def _watch(self) -> "zmq.Socket[bytes]":
        monitor = self._context.socket(zmq.PAIR)
        monitor.linger = monitor.rcvhwm = 0  # A full queue of events would stop ZeroMQ's own thread.
        self.socket.monitor("inproc://events", _EVENTS)
        monitor.connect("inproc://events")
        return monitor

    def update(self) -> None:
        """Catch up with what has happened to the connection, and try again if ZeroMQ may have given up."""
        while zmq.zmq_poll([(self._monitor, zmq.POLLIN)], 0):
            event = recv_monitor_message(self._monitor)
            if event["event"] == zmq.EVENT_CONNECTED:
                self._descriptor, self._redial = int(event["value"]), None
            elif event["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.up, self._refused = True, False
            elif event["event"] == zmq.EVENT_DISCONNECTED:
                self.drops += self.up
                self._refused, self.up = not self.up, False
                self._redial = Deadline(_REDIAL_SECONDS)
            elif event["event"] == zmq.EVENT_MONITOR_STOPPED:
                self.released = True
            else:
                self._refused = True
        # ZeroMQ gives up for good after a refusal or any other protocol error. Disconnecting would drop what is unread.
        if self._redial and self._redial.passed and not self.socket.closed and not self.socket.poll(0):
            self._redial = None
            with suppress(zmq.ZMQError):  # It may have forgotten the endpoint already.
                self.socket.disconnect(self.endpoint)
            self.socket.connect(self.endpoint)

    def wait(self, deadline: Deadline, flags: int = 0) -> Wait:
        """For the socket to be ready in the ways of `flags`, or for news of the connection."""
        ready: list[tuple[Any, int]] = [(self.socket, flags)] if flags else []
        return deadline.wait(*ready, (self._monitor, zmq.POLLIN))

    def trouble(self) -> str:
        """The likely reason why there is no connection."""
        if self._refused:
            keys = "does not accept this key on that socket" if self._keys else "needs a key"
            return f"{self.endpoint} refuses the connection: it {keys}, or it is another kind of socket"
        if self.drops:
            return f"the daemon at {self.endpoint} has gone"
        return f"nothing answers at {self.endpoint}; is `fadecast serve` running?"

    def hold(self) -> socket.socket | None:
        """A second handle on the present connection, which keeps it open after ZeroMQ has closed its own."""
        self.update()
        drops = self.drops
        try:
            held = socket.socket(fileno=socket.dup(self._descriptor)) if self.up else None
        except OSError:
            return None
        self.update()
        if held and self.drops != drops:  # The number may have passed to some other file.
            held.close()
            return None
        return held

    def close(self) -> None:
        self._context.destroy(linger=0)
