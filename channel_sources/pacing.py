"""Releasing slots on time."""

import time
from collections.abc import Callable, Iterable, Iterator

from fadecast.channel_sources.source import SECOND, Sample
from fadecast.controller.basics.arrays import Floats

LONGEST_SLEEP = 0.2
"""A signal that lands on another thread does not end a sleep, so Ctrl-C is looked for this often."""


def paced(
    samples: Iterable[Sample],
    rate_hz: float | None = None,
    speed: float | None = None,
    clock: Callable[[], float] = time.monotonic,
    sleep: Callable[[float], None] = time.sleep,
) -> Iterator[Floats]:
    """The gains at `rate_hz`, or at `speed` times their own pace, or else at once.

    Every slot is due at a time counted from when the first was taken, so a late one delays no other.
    """
    origin = 0.0
    for slot, (recorded, gains) in enumerate(samples):
        due = slot / rate_hz if rate_hz else recorded / SECOND / speed if speed else 0.0
        while slot and due and (early := origin + due - clock()) > 0:
            sleep(min(early, LONGEST_SLEEP))
        yield gains
        if not slot:
            origin = clock()
