"""How long a channel message waited behind a stall of the daemon.

No message has a time stamp, and a frozen process cannot make one. But a real-time source sends one a slot, so

    arrival = min(when it was taken, max(the last arrival + a slot, when the socket was last seen empty))

A source that is faster than real time is taken sooner than a slot after the last, and so never seems to have waited.
"""

import math

_SHORTEST_SECONDS = 0.004
"""A wait that overruns by less is the system's usual jitter."""
_THAW_SECONDS = 0.02
"""ZeroMQ's own thread may have stood still too. For this long after a stall, an empty socket says nothing."""


class Arrivals:
    def __init__(self, slot_seconds: float | None) -> None:
        self._slot = slot_seconds or math.inf
        self.longest_wait = max(self._slot, _SHORTEST_SECONDS)
        """While slots are coming. A freeze shows only as a wait that has overrun."""
        self._last = self._empty = self._thawed = -math.inf
        self._awake = math.inf

    def waited(self, began: float, woken: float, timeout: float) -> None:
        """The daemon found no message at `began`, and waited for one."""
        if began > self._awake + self.longest_wait:
            self._thawed = began + _THAW_SECONDS
        if woken > began + timeout + _SHORTEST_SECONDS:
            self._empty = began if began > self._thawed else self._empty
            self._thawed = woken + _THAW_SECONDS
        elif woken > self._thawed:
            self._empty = woken
        self._awake = woken

    def queued(self, taken: float) -> float:
        """Seconds, for the next message."""
        if taken > self._awake + self.longest_wait:
            self._thawed = taken + _THAW_SECONDS
        self._last = min(taken, max(self._last + self._slot, self._empty)) if self._last > -math.inf else taken
        self._awake = taken
        return taken - self._last
