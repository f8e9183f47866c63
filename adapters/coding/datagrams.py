"""Datagrams as a stream of packets. They follow each other with no gap, and may span any number of packets.

    packet:   bytes in use (2) | where its first datagram starts, or 0xFFFF (2) | those bytes | zeros
    datagram: length (2) | number (4) | time of arrival at the source (4) | its bytes

Integers are little-endian. The number and the time wrap round, and the time is in ticks of 0.1 ms.
"""

import struct
from collections import deque
from collections.abc import Callable

_PACKET, _DATAGRAM = struct.Struct("<HH"), struct.Struct("<HII")
_NO_START, _WRAP = 0xFFFF, 1 << 32
_TICK_SECONDS = 1e-4
HEADER_BYTES = _PACKET.size


def seconds_since(stamp: int, now: float) -> float:
    """Negative if the source's clock is ahead."""
    return ((round(now / _TICK_SECONDS) - stamp + _WRAP // 2) % _WRAP - _WRAP // 2) * _TICK_SECONDS


class Cutter:
    """The source's side. A datagram is *queued*, then *admitted*, and at last cut into packets when they are sent.

    Cutting late lets later datagrams fill what would be padding.
    """

    def __init__(self, packet_bytes: int) -> None:
        self.queued_bytes = 0
        self._room = packet_bytes - HEADER_BYTES
        self._queue: deque[bytes] = deque()
        self._number = self._cut = 0
        self._uncut = bytearray()
        self._starts: deque[int] = deque()
        self._offset = 0
        """Of `_uncut` in the whole stream, which `_starts` count from."""

    @property
    def admitted(self) -> int:
        """Packets."""
        return self._packets(0)

    @property
    def queued(self) -> int:
        """How many more packets the whole queue needs."""
        return self._packets(self.queued_bytes) - self.admitted

    @property
    def next_needs(self) -> int | None:
        """How many more packets the oldest queued datagram needs, or None if there is none."""
        return self._packets(len(self._queue[0])) - self.admitted if self._queue else None

    def put(self, datagram: bytes, now: float) -> None:
        record = _DATAGRAM.pack(len(datagram), self._number, round(now / _TICK_SECONDS) % _WRAP) + datagram
        self._number = (self._number + 1) % _WRAP
        self._queue.append(record)
        self.queued_bytes += len(record)

    def drop_older(self, seconds: float, now: float) -> int:
        """Returns how many datagrams left the queue."""
        before = len(self._queue)
        while self._queue and seconds_since(_DATAGRAM.unpack_from(self._queue[0])[2], now) > seconds:
            self.queued_bytes -= len(self._queue.popleft())
        return before - len(self._queue)

    def admit_next(self) -> None:
        self._starts.append(self._offset + len(self._uncut))
        self._uncut += (record := self._queue.popleft())
        self.queued_bytes -= len(record)

    def packet(self, index: int) -> bytes:
        """Cut the next admitted packet, without its padding."""
        assert index == self._cut
        body = self._uncut[: self._room]
        del self._uncut[: self._room]
        end, first = self._offset + len(body), _NO_START
        while self._starts and self._starts[0] < end:
            first = min(first, self._starts.popleft() - self._offset)
        self._offset, self._cut = end, index + 1
        return _PACKET.pack(len(body), first) + body

    def _packets(self, more_bytes: int) -> int:
        return self._cut - (len(self._uncut) + more_bytes) // -self._room


class Reassembler:
    """A sink's side. `put_out` gets each whole datagram, its time at the source, and how many were missed before it."""

    def __init__(self, packet_bytes: int, put_out: Callable[[bytes, int, int], None]) -> None:
        self.packets = 0
        self._size, self._put_out = packet_bytes, put_out
        self._pending = bytearray()
        self._in_step, self._number = False, 0

    def skip_to(self, packet: int) -> None:
        self.packets, self._pending, self._in_step = packet, bytearray(), False

    def take(self, payloads: bytes) -> None:
        pending = self._pending
        for at in range(0, len(payloads), self._size):
            used, first = _PACKET.unpack_from(payloads, at)
            if self._in_step or first != _NO_START:
                body = at + HEADER_BYTES
                pending += payloads[body if self._in_step else body + first : body + used]
                self._in_step = True
            self.packets += 1
        while len(pending) >= _DATAGRAM.size:
            length, number, stamp = _DATAGRAM.unpack_from(pending)
            if len(pending) < (end := _DATAGRAM.size + length):
                break
            self._put_out(bytes(pending[_DATAGRAM.size : end]), stamp, (number - self._number) % _WRAP)
            self._number = number + 1
            del pending[:end]
