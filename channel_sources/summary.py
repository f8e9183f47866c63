"""What one pass over a source shows: its timing, and each link's range of gains."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from fadecast.channel_sources.source import SECOND, Sample, Source
from fadecast.controller.basics.arrays import Floats, Pair


@dataclass(frozen=True)
class Summary:
    """The arrays are (links, tones). `mean`, `least` and `most` leave out gains of 0, and are 0 if all are."""

    links: tuple[Pair, ...]
    slots: int
    seconds: float | None
    longest_gap: tuple[float, float] | None
    """When the longest time between two slots begins, and how long it is, in seconds."""
    heard: Floats
    """The share of the slots with a gain above 0."""
    mean: Floats
    least: Floats
    most: Floats
    typical: Floats
    """By link: the gain averaged in dB over the slots, so that no peak rules it, times the share of slots heard."""


def summarise(source: Source, samples: Iterable[Sample]) -> Summary:
    shape, timing = (len(source.links), source.tones), _Timing()
    heard, total, least, most = np.zeros(shape), np.zeros(shape), np.full(shape, np.inf), np.zeros(shape)
    logs, slots_heard = np.zeros(shape[0]), np.zeros(shape[0])
    for gains, slots in timing.runs(samples):
        positive, link_gains = gains > 0, gains.mean(axis=1)
        heard += positive if slots == 1 else slots * positive
        total += gains if slots == 1 else slots * gains
        np.minimum(least, np.where(positive, gains, np.inf), out=least)
        np.maximum(most, gains, out=most)
        slots_heard += slots * (link_gains > 0)
        logs += slots * np.log(np.where(link_gains > 0, link_gains, 1))
    return Summary(
        source.links,
        timing.slots,
        timing.now / SECOND if source.timed else None,
        (timing.gap_start / SECOND, timing.gap / SECOND) if source.timed and timing.gap else None,
        heard / timing.slots,
        total / np.maximum(heard, 1),
        np.where(heard > 0, least, 0),
        most,
        np.exp(logs / np.maximum(slots_heard, 1)) * slots_heard / timing.slots,
    )


class _Timing:
    slots = now = gap_start = gap = 0

    def runs(self, samples: Iterable[Sample]) -> Iterator[tuple[Floats, int]]:
        """Gains, and for how many slots they are held. A long gap is then cheap."""
        held, since = np.empty(0), 0
        for time, gains in samples:
            if gains is not held:
                if self.slots:
                    yield held, self.slots - since
                held, since = gains, self.slots
            if time - self.now > self.gap:
                self.gap_start, self.gap = self.now, time - self.now
            self.slots, self.now = self.slots + 1, time
        yield held, self.slots - since
