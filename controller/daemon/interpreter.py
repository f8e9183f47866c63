"""Keeping Python's own pauses out of the slots."""

import contextlib
import gc
import sys
from collections.abc import Iterator

from fadecast.controller.compiler import entries_loaded

_SWITCH_SECONDS = 5e-5
"""A thread that saves the state or prepares a change must hand the interpreter back in far less than the usual 5 ms."""
_THRESHOLDS = 700, 1, 2**31 - 1
"""Python collects young objects in small batches, which slots alone never fill, and old ones never."""


@contextlib.contextmanager
def quick_interpreter() -> Iterator[None]:
    """Set aside all that start-up has made, so that even a full collection is quick."""
    gc.collect()
    gc.freeze()
    thresholds, interval = gc.get_threshold(), sys.getswitchinterval()
    gc.set_threshold(*_THRESHOLDS)
    sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        yield
    finally:
        sys.setswitchinterval(interval)
        gc.set_threshold(*thresholds)


class Collector:
    """Collects old garbage when the loop asks."""

    def __init__(self) -> None:
        self._entries = entries_loaded()

    def collect(self) -> None:
        """Compiling leaves too many objects to look through between slots. It is rare, so they too are set aside."""
        before, self._entries = self._entries, entries_loaded()
        if gc.get_threshold() != _THRESHOLDS:
            return
        if before == self._entries:
            gc.collect()
        else:
            gc.freeze()
