"""When each slot of `--clock` is due, and when it starts."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

_FIRST_SECONDS = 0.25
"""Until the first slot is due. Subscribers that were started before the daemon connect meanwhile."""
_SPARE = 0.25
"""The share of a slot that must be left before its start, or else it is skipped."""
_STEP_SECONDS = 2e-4
"""The system clock has been set if it moves this far against the steady one."""


class Tick(NamedTuple):
    label: int
    starts: float
    """In Unix seconds."""
    due: float
    """On the steady clock."""
    skipped: int
    """The slots just before this one."""


class Clock:
    """Slots start at whole multiples of their length in Unix time, so no error adds up.

    A steady clock sets the pace. If the system clock is stepped, the labels go on, and `starts` follows the step.
    """

    def __init__(
        self,
        seconds: float,
        lead: int,
        label: int,
        steady: Callable[[], float] = time.perf_counter,
        unix: Callable[[], float] = time.time,
    ) -> None:
        self.seconds, self.lead = seconds, lead
        self.label = label
        """Of the next slot."""
        self._steady, self._unix = steady, unix
        self._offset = unix() - steady()
        self._number = self._first_due_after(steady() + _FIRST_SECONDS)
        """The next slot starts this many slots after 1970."""

    @property
    def due(self) -> float:
        """When to decide the next slot, on the steady clock."""
        return (self._number - self.lead) * self.seconds - self._offset

    def tick(self) -> Tick:
        """The earliest slot that there is still time for. Call it once `due` has come."""
        before, unix, now = self._steady(), self._unix(), self._steady()
        skipped = max(math.ceil((now - self.due) / self.seconds - self.lead + _SPARE), 0)
        self._number, self.label = self._number + skipped, self.label + skipped
        due = self.due
        if not before - _STEP_SECONDS < unix - self._offset < now + _STEP_SECONDS:
            self._offset = unix - (before + now) / 2
            self._number = self._first_due_after(due)
        tick = Tick(self.label, self._number * self.seconds, due, skipped)
        self._number, self.label = self._number + 1, self.label + 1
        return tick

    def _first_due_after(self, steady: float) -> int:
        return math.ceil((steady + self._offset) / self.seconds) + self.lead
