"""The emulated air on a UDP port, in real time."""

import select
import socket
import struct
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import msgpack

from fadecast.adapters.experiment.conditions import MOST_ERROR_DB
from fadecast.adapters.node.addresses import Address, listening
from fadecast.adapters.node.air import Air
from fadecast.channel_sources.source import Source
from fadecast.controller.basics.arrays import Floats
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.scenario import Scenario

_SO_TIMESTAMPNS, _TIMESPEC = 35, struct.Struct("@ll")
"""Linux stamps each datagram as it arrives, so a node is not blamed when this process is held up."""
_IDLE_SECONDS = 0.1
_DATAGRAMS_AT_ONCE, _MOST_CATCH_UP_SLOTS = 256, 1000


class AirServer:
    """The source advances by a slot in each slot's time, and starts again at its end."""

    def __init__(self, scenario: Scenario, source: Source, address: Address, error_db: float, seed: int) -> None:
        if not 0 <= error_db <= MOST_ERROR_DB:
            raise InputError(f"--error-db is {error_db:g}; it must be from 0 to {MOST_ERROR_DB:g}")
        self.air = Air(scenario, source.links, error_db, seed)
        self._stream = _over_and_over(source)
        self._gains, self._slots, self._began = next(self._stream), 0, time.monotonic()
        self._socket = listening(address, "--listen")
        self.address = Address(address.host, self._socket.getsockname()[1])
        self._places: dict[str, Any] = {}
        if sys.platform == "linux":
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)

    def close(self) -> None:
        self._socket.close()

    def run(self, meanwhile: Callable[[], None] = lambda: None) -> None:
        """Until interrupted. `meanwhile` is called a few times a second."""
        air, chore_due = self.air, 0.0
        while True:
            if select.select([self._socket], [], [], min(max(air.due - time.time(), 0), _IDLE_SECONDS))[0]:
                self._receive()
            while time.time() >= air.due:
                for node, frame in air.carry(self._gains_now()):
                    with suppress(OSError, KeyError):  # That node has gone, or has never greeted.
                        self._socket.sendto(msgpack.packb(frame), self._places[node])
            if time.monotonic() >= chore_due:
                chore_due = time.monotonic() + 2 * _IDLE_SECONDS
                self._gains_now()
                meanwhile()

    def _receive(self) -> None:
        for _ in range(_DATAGRAMS_AT_ONCE):
            try:
                datagram, arrival, place = self._next_datagram()
            except OSError:
                return
            try:
                message = msgpack.unpackb(datagram)
            except (ValueError, TypeError):
                message = None
            if node := self.air.take(message, arrival):
                self._places[node] = place

    def _next_datagram(self) -> tuple[bytes, float, Any]:
        if sys.platform != "linux":
            datagram, place = self._socket.recvfrom(1 << 16)
            return datagram, time.time(), place
        datagram, stamps, _, place = self._socket.recvmsg(1 << 16, socket.CMSG_SPACE(_TIMESPEC.size))
        seconds, nanoseconds = _TIMESPEC.unpack(stamps[0][2]) if stamps else (time.time(), 0)
        return datagram, seconds + nanoseconds / 1e9, place

    def _gains_now(self) -> Floats:
        slots = int((time.monotonic() - self._began) / self.air.slot_seconds)
        for _ in range(min(slots - self._slots, _MOST_CATCH_UP_SLOTS)):
            self._gains = next(self._stream)
        self._slots = slots
        return self._gains


def _over_and_over(source: Source) -> Iterator[Floats]:
    while True:
        gains = None
        for gains in source:
            yield gains
        if gains is None:
            raise InputError("the source has no slots")
