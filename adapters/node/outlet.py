"""Putting a sink's datagrams out at a pace that the application's socket can take.

When a gap is filled, all that waited behind it is decoded at once. Sent at once, it would overflow a usual socket.
"""

from collections import deque
from collections.abc import Callable

_BYTES_A_DATAGRAM = 512
"""About what a socket's buffer needs for a datagram, beside its bytes."""
STEP_SECONDS = 0.005
"""How often to call `flush` while datagrams wait."""
_BURST_BYTES = 32 << 10
_LEAST_BYTES_A_SECOND, _CLEARING_SECONDS = 3e6, 1.0
"""The pace is this, and as much again as would clear the queue in this time. So it keeps up with any stream."""


class Outlet:
    def __init__(self, send: Callable[[bytes], object]) -> None:
        self.waiting: deque[bytes] = deque()
        self._send, self._queued = send, 0
        self._credit, self._then = float(_BURST_BYTES), 0.0

    def put(self, datagram: bytes) -> None:
        self.waiting.append(datagram)
        self._queued += len(datagram) + _BYTES_A_DATAGRAM

    def flush(self, now: float) -> None:
        """Send what the pace allows. `now` is on a steady clock."""
        pace = _LEAST_BYTES_A_SECOND + self._queued / _CLEARING_SECONDS
        self._credit, self._then = (
            min(self._credit + pace * (now - self._then), _BURST_BYTES + pace * STEP_SECONDS),
            now,
        )
        while self.waiting and self._credit > 0:
            self._send(datagram := self.waiting.popleft())
            self._credit -= (cost := len(datagram) + _BYTES_A_DATAGRAM)
            self._queued -= cost
